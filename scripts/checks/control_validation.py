"""Wide sweeps of every built-in control model: how many rows are ok, and whether a direct method beats them."""

import itertools
import sys
from collections.abc import Iterator
from functools import cache

import episweep as es
import numpy as np
import pandas as pd

from scripts.checks.direct import Direct
from scripts.checks.workloads import CONTROL_CASES, OBJECTIVE, wide_design

LEAST_OK, MOST_EXCESS, MOST_SWEEPS = 0.999, 2e-4, 40


def excess_over_direct(name: str, rows: pd.DataFrame, objectives: pd.Series, intervals: int) -> Iterator[float]:
    """How much worse each objective is than the true cost of IPOPT's controls; NaN where IPOPT fails."""
    model, case = es.load_model(name), CONTROL_CASES[name]

    @cache
    def transcription(logs: tuple[str, ...]) -> Direct:
        return Direct(model, list(rows), case.mesh(model, intervals), substeps=case.substeps, logs=logs)

    for row, ours in zip(rows.to_dict("records"), objectives, strict=True):
        for start, logs in itertools.product((case.start, 0.0, 0.2), dict.fromkeys([case.logs, ()])):
            objective, controls = transcription(logs).solve(row, start)
            if np.isfinite(objective):
                yield ours / transcription(logs).true_objective(row, controls) - 1
                break
        else:
            yield np.nan


def main() -> int:
    print("| model | ok of 2,000 | sweeps at nominal values | rows compared | worst excess over IPOPT | best |")
    print("| --- | --- | --- | --- | --- | --- |")
    passed = True
    for name in sys.argv[1:] or CONTROL_CASES:
        design = wide_design(name, 2000)
        results = es.evaluate(name, design, OBJECTIVE, optimal=True)
        ok = results[results["status"] == "ok"]
        first = ok.head(20)
        excess = pd.Series(excess_over_direct(name, first[list(design)], first["cost"], CONTROL_CASES[name].intervals))
        sweeps = es.evaluate(name, pd.DataFrame(index=[0]), OBJECTIVE, optimal=True)["sweeps"][0]
        print(
            f"| `{name}` | {len(ok):,} | {sweeps} | {excess.count()} | {excess.max():.1e} | {excess.min():.1e} |",
            flush=True,
        )
        passed &= (
            len(ok) >= LEAST_OK * len(design)
            and excess.count() == 20
            and excess.max() <= MOST_EXCESS
            and sweeps <= MOST_SWEEPS
        )
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
