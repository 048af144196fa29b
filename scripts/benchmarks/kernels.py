"""The vector kernels against scalar Numba, and against the core's peak rate."""

import itertools
from functools import partial

import episweep as es
import numpy as np
import pandas as pd
from episweep.model.algebra.graph import ancestry
from episweep.model.derived.system import System

from scripts.benchmarks import scalar
from scripts.benchmarks.peak import peak_flops
from scripts.benchmarks.timing import best_times, duration, one_core, table, times
from scripts.checks.translation import Scope
from scripts.checks.workloads import OBJECTIVE, TWO_DOSE_RANGES, seir_weights


def parameter_rows(model: es.Model, design: pd.DataFrame, names: tuple[str, ...]) -> np.ndarray:
    scope = Scope(model, np, {name: design[name].to_numpy() for name in design})
    return np.column_stack([np.broadcast_to(scope.name(name), len(design)) for name in names])


def rk4() -> list[list[str]]:
    model, design, steps = es.load_model("measles-two-dose"), es.latin_hypercube(TWO_DOSE_RANGES, 8192, seed=1), 1000
    outputs = {f"final_{state}": f"final({state})" for state in model.states}
    ours = partial(es.evaluate, model, design, outputs, steps=steps, threads=1)
    start = tuple(Scope(model, np, {}).initial())
    theirs = partial(
        scalar.two_dose_rk4, start, parameter_rows(model, design, scalar.TWO_DOSE_PARAMETERS), 100.0, steps
    )
    np.testing.assert_allclose(ours()[list(outputs)], theirs(), rtol=1e-10)
    vector, by_hand = (time / len(design) / steps for time in best_times([ours, theirs]))
    # Four evaluations, and 13 operations a state to combine them.
    flops = 4 * sum(bool(node.varies and node.args) for node in ancestry(System(model).rates)) + 13 * len(start)
    share = flops / vector / (peak := peak_flops())
    return [
        [
            "`measles-two-dose`, an RK4 step",
            duration(vector),
            duration(by_hand),
            times(by_hand / vector),
        ],
        [
            f"the same: {flops} operations a step",
            f"{flops / vector / 1e9:.1f} GFLOP/s",
            f"peak: {peak / 1e9:.1f} GFLOP/s",
            f"{share:.0%}",
        ],
    ]


def sweep() -> list[list[str]]:
    """The textbook sweep as printed, and with the fastest relaxation and stopping rule that reach 1e-4 on every row."""
    model, design, steps = es.load_model("measles-seir"), seir_weights(2048), 100
    truth = es.evaluate(model, design, OBJECTIVE, optimal=True, steps=steps, tolerance=1e-9)["cost"].to_numpy()
    ours = partial(es.evaluate, model, design, OBJECTIVE, optimal=True, steps=steps, threads=1)
    assert np.abs(ours()["cost"].to_numpy() / truth - 1).max() <= 1e-4
    rows = parameter_rows(model, design, scalar.SEIR_PARAMETERS)
    tunings = itertools.product((0.3, 0.5, 0.6, 0.7, 0.8, 0.9), (1e-1, 3e-2, 1e-2, 3e-3, 1e-3))
    candidates = [partial(scalar.seir_textbook_sweep, rows, steps, *tuning) for tuning in tunings]
    accurate = [work for work in candidates if np.abs(work() / truth - 1).max() <= 1e-4]
    peers = {
        "as printed": partial(scalar.seir_textbook_sweep, rows, steps, 0.5, 1e-3),
        "tuned": accurate[np.argmin(best_times(accurate, 2))],
    }
    vector, *by_hand = (time / len(design) for time in best_times([ours, *peers.values()]))
    return [
        [
            f"`measles-seir` on {steps} steps; the sweep {label} (relaxation {peer.args[2]}, stop at {peer.args[3]})",
            duration(vector),
            duration(time),
            times(time / vector),
        ]
        for (label, peer), time in zip(peers.items(), by_hand, strict=True)
    ]


if __name__ == "__main__":
    one_core()
    table("Against scalar Numba", ["work", "episweep", "scalar Numba", "ratio"], [*rk4(), *sweep()])
