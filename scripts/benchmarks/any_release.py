"""Work that any release can do, timed on request. It imports nothing that needs more of episweep than is public.

With a number of stages it prints the seconds of a first `optimize`; without, those of each work named on its input.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import episweep as es

from scripts.benchmarks.timing import seconds
from scripts.checks.rivals.families import family
from scripts.checks.workloads import seir_weights

CALLS, _OPTIMA, _LOCKDOWNS = 50, 20_000, 64
SIR = {
    "horizon": 160,
    "states": {"S": 999, "I": 1, "R": 0},
    "parameters": {"beta": 0.3, "gamma": 0.1},
    "equations": {"S": "-beta*S*I/1000", "I": "beta*S*I/1000 - gamma*I", "R": "gamma*I"},
}


def works() -> dict[str, tuple[Callable[[], Any], int]]:
    """Each with the calls or rows that it is of."""
    model, few = es.Model.from_dict(SIR), es.latin_hypercube({"beta": [0.2, 0.4], "gamma": [0.05, 0.15]}, 8, seed=1)
    weights = seir_weights(_OPTIMA)
    optima = partial(es.evaluate, outputs={"J": "objective()"}, optimal=True, threads=1)
    lockdown, rows, _ = family("lockdown")
    return {
        "`evaluate` of 8 rows": (
            lambda: [es.evaluate(model, few, {"top": "peak(I)", "end": "final(R)"}) for _ in range(CALLS)],
            CALLS,
        ),
        "an optimum of `measles-seir`": (partial(optima, "measles-seir", weights), _OPTIMA),
        "the same with `starts=1`": (partial(optima, "measles-seir", weights, starts=1), _OPTIMA),
        "an optimum of the lockdown rows": (partial(optima, lockdown, rows[:_LOCKDOWNS]), _LOCKDOWNS),
    }


def _staged_model(stages: int) -> es.Model:
    chain = {f"E{i}": f"{f'E{i - 1}' if i else 'beta*S*I'} - E{i}" for i in range(stages)}
    return es.Model.from_dict(
        {
            "horizon": 100,
            "states": {"S": 0.99, "I": 0.01} | dict.fromkeys(chain, 0.001),
            "parameters": {"beta": 0.4, "gamma": 0.1, "B": 50},
            "controls": {"u": [0, 0.05]},
            "equations": {"S": "-beta*S*I - u*S", "I": f"E{stages - 1} - gamma*I"} | chain,
            "objective": {"running": "I + B*u^2"},
        }
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        print(seconds(partial(es.optimize, _staged_model(int(sys.argv[1])))))
    else:
        offered = works()
        for work, count in (offered[label.strip()] for label in sys.stdin):
            print(seconds(work) / count, flush=True)
