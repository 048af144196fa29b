"""The cost of one small call: against SciPy, and against release 0.1, which runs by turns in a process of its own."""

import io
import itertools
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import episweep as es
import numpy as np
from scipy.integrate import solve_ivp

from scripts.benchmarks.timing import best_times, duration, one_core, seconds, table, times
from scripts.checks.rivals.families import family
from scripts.checks.workloads import OBJECTIVE, seir_weights

FIRST_RELEASE, ERROR, _TURNS, _CALLS = "0ea9770", 1e-6, 7, 50
SIR = {
    "horizon": 160,
    "states": {"S": 999, "I": 1, "R": 0},
    "parameters": {"beta": 0.3, "gamma": 0.1},
    "equations": {"S": "-beta*S*I/1000", "I": "beta*S*I/1000 - gamma*I", "R": "gamma*I"},
}
_NEW_MODEL = "first `optimize` of a new model"


def against_scipy() -> list[list[str]]:
    """201 times, with other values in each call. Each method gets the loosest tolerance that reaches the error."""
    model, betas = es.Model.from_dict(SIR), np.linspace(0.28, 0.32, _CALLS)

    def rates(t: float, x: np.ndarray, beta: float) -> list[float]:
        cases = beta * x[0] * x[1] / 1000
        return [-cases, cases - 0.1 * x[1], 0.1 * x[1]]

    def scipy(method: str, tolerance: float) -> list[np.ndarray]:
        options = {"t_eval": np.linspace(0, 160, 201), "rtol": tolerance, "atol": tolerance}
        return [solve_ivp(rates, (0, 160), [999, 1, 0], method, args=(beta,), **options).y.T for beta in betas]

    def ours() -> list[Any]:
        return [es.simulate(model, {"beta": beta}) for beta in betas]

    def is_accurate(paths: Any) -> bool:
        return bool((np.abs(paths - truth) / (truth + 1)).max() <= ERROR)

    truth, peers = np.array(scipy("DOP853", 1e-13)), {}
    assert is_accurate(np.array(ours())[..., 1:])
    for method in ("RK45", "DOP853", "LSODA"):
        works = (partial(scipy, method, 10**-digits) for digits in np.arange(5, 12, 0.5))
        peers[method] = next(work for work in works if is_accurate(work()))
    own, *theirs = np.divide(best_times([ours, *peers.values()]), _CALLS)
    return [
        [method, duration(time), duration(own), times(time / own)] for method, time in zip(peers, theirs, strict=True)
    ]


def _new_model(stages: int) -> es.Model:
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


def _works() -> dict[str, tuple[Callable[[], Any], int]]:
    """Each with the calls or rows that it is of."""
    model, few = es.Model.from_dict(SIR), es.latin_hypercube({"beta": [0.2, 0.4], "gamma": [0.05, 0.15]}, 8, seed=1)
    optima = partial(es.evaluate, "measles-seir", seir_weights(20_000), OBJECTIVE, optimal=True, threads=1)
    lockdown, rows, _ = family("lockdown")
    return {
        "`evaluate` of 8 rows": (
            lambda: [es.evaluate(model, few, {"top": "peak(I)", "end": "final(R)"}) for _ in range(_CALLS)],
            _CALLS,
        ),
        "an optimum of `measles-seir`": (optima, 20_000),
        "the same with `starts=1`": (partial(optima, starts=1), 20_000),
        "an optimum of the lockdown rows": (partial(es.evaluate, lockdown, rows[:64], OBJECTIVE, optimal=True), 64),
    }


def _serve() -> None:
    works = _works()
    for label in map(str.strip, sys.stdin):
        work, count = works[label]
        print(seconds(work) / count, flush=True)


def _first_optimize(stages: int) -> None:
    print(seconds(partial(es.optimize, _new_model(stages))))


def against_first_release(folder: Path) -> list[list[str]]:
    """A new model has a size that no other has had, in a cache that the built-in control problems have used."""
    archive = subprocess.run(["git", "archive", FIRST_RELEASE, "engine"], capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    sources, own = (folder / "engine", Path(es.__file__).parents[1]), [sys.executable, "-m", __spec__.name]
    sides = [os.environ | {"PYTHONPATH": str(source), "EPISWEEP_CACHE": str(folder / "cache")} for source in sources]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    taken = {label: [] for label in (*_works(), _NEW_MODEL)}
    with (
        subprocess.Popen([*own, "serve"], env=sides[0], **pipes) as old,
        subprocess.Popen([*own, "serve"], env=sides[1], **pipes) as new,
    ):
        for label, _, process in itertools.product(_works(), range(_TURNS), (old, new)):
            print(label, file=process.stdin, flush=True)
            taken[label].append(float(process.stdout.readline()))
    for side, name in itertools.product(sides, ("measles-seir", "differential-susceptibility")):
        subprocess.run([sys.executable, "-m", "episweep", "optimize", name], env=side, check=True, capture_output=True)
    for stages, side in itertools.product((3, 4, 5), sides):
        taken[_NEW_MODEL].append(float(subprocess.check_output([*own, str(stages)], env=side)))
    best = {label: np.reshape(each, (-1, 2)).min(axis=0) for label, each in taken.items()}
    return [[label, duration(before), duration(now), times(before / now)] for label, (before, now) in best.items()]


if __name__ == "__main__":
    one_core()
    if sys.argv[1:] == ["serve"]:
        _serve()
    elif sys.argv[1:]:
        _first_optimize(int(sys.argv[1]))
    else:
        table("One `simulate`", ["`solve_ivp` with", "its time", "episweep", "episweep is faster"], against_scipy())
        with tempfile.TemporaryDirectory() as scratch:
            rows = against_first_release(Path(scratch))
        table("Against release 0.1", ["work", "0.1", es.__version__, "faster"], rows)
