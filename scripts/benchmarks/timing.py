"""Timing and printing."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any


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
    return [min(times) for times in zip(*rounds, strict=True)]


def duration(time: float) -> str:
    if time == 0:
        return "none"
    unit, scale = next((pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if time >= pair[1]), ("ns", 1e-9))
    return f"{time / scale:.3g} {unit}"


def verdict(measured: float, target: float, at_least: bool = True) -> str:
    return "met" if (measured >= target if at_least else measured <= target) else "**missed**"


def speedup(ratio: float, target: float) -> list[str]:
    return [f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×", f"{target:,g}×, {verdict(ratio, target)}"]


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)
