"""Timing and printing."""

import itertools
import multiprocessing
import os
import time
from collections.abc import Callable, Iterable, Sequence
from multiprocessing.connection import Connection
from typing import Any

import numpy as np


def one_core() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best_times(works: Sequence[Callable[[], Any]], repeats: int = 7) -> list[float]:
    """After a warm-up. The contenders take turns, so that a slow spell of the machine hits them alike."""
    for work in works:
        work()
    rounds = [[seconds(work) for work in works] for _ in range(repeats)]
    return [min(each) for each in zip(*rounds, strict=True)]


def duration(time: float) -> str:
    if time == 0:
        return "none"
    time = float(f"{time:.3g}")
    unit, scale = next((pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if time >= pair[1]), ("ns", 1e-9))
    return f"{time / scale:.3g} {unit}"


def times(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"


def timed_rows(solve: Callable[[Any], float], rows: Sequence[Any], patience: float = 3) -> np.ndarray:
    """The result and the seconds for each row. In a child process, since fatrop can loop for ever on a NaN."""
    results: list[tuple[float, float]] = []
    while len(results) < len(rows):
        ours, theirs = multiprocessing.Pipe()
        child = multiprocessing.get_context("fork").Process(target=_serve, args=(solve, rows[len(results) :], theirs))
        child.start()
        while len(results) < len(rows) and ours.poll(patience):
            results.append(ours.recv())
        results += [(np.nan, np.nan)] * (len(results) < len(rows))
        child.kill()
        child.join()
    return np.array(results).T


def _serve(solve: Callable[[Any], float], rows: Sequence[Any], pipe: Connection) -> None:
    for row in rows:
        began = time.perf_counter()
        result = solve(row)
        pipe.send((result, time.perf_counter() - began))


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n### {title}\n")
    for row in itertools.chain((header, ["---"] * len(header)), rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)
