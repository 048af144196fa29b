"""PRCC against pingouin, and a million values of R0 against the closed form."""

from functools import partial

import episweep as es
import numpy as np
import pandas as pd
import pingouin

from scripts.benchmarks.timing import best_times, duration, one_core, table, times
from scripts.checks.published import two_dose_r0
from scripts.checks.workloads import TWO_DOSE_RANGES


def prcc() -> list[str]:
    random = np.random.default_rng(1)
    inputs = pd.DataFrame(random.uniform(size=(100_000, 20))).add_prefix("x")
    output = pd.DataFrame({"y": inputs @ np.linspace(-1, 1, 20) + random.normal(size=len(inputs))})
    both = inputs.join(output)

    def theirs() -> list[float]:
        others = {name: list(inputs.columns.drop(name)) for name in inputs}
        return [pingouin.partial_corr(both, name, "y", others[name], method="spearman")["r"].iloc[0] for name in inputs]

    ours = partial(es.prcc, inputs, output)
    np.testing.assert_allclose(ours().table["prcc"], theirs(), atol=1e-10)
    own, peer = best_times([ours, theirs], 3)
    return ["PRCC, 100,000 rows, 20 parameters", duration(own), f"pingouin: {duration(peer)}", times(peer / own)]


def r0() -> list[str]:
    design = es.latin_hypercube(TWO_DOSE_RANGES, 1_000_000, seed=1)
    ours = partial(es.evaluate, "measles-two-dose", design, {"R0": "r0()"}, threads=1)
    theirs = partial(two_dose_r0, **{name: design[name].to_numpy() for name in design})
    np.testing.assert_allclose(ours()["R0"], theirs(), rtol=1e-12)
    own, peer = best_times([ours, theirs])
    return ["`r0()`, a million rows", duration(own), f"closed form: {duration(peer)}", times(peer / own)]


if __name__ == "__main__":
    one_core()
    table("Statistics", ["work", "episweep", "peer", "episweep is faster"], [prcc(), r0()])
