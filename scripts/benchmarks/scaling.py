"""How time and memory follow threads, rows, steps and states."""

import tracemalloc
from functools import partial

import episweep as es
from episweep.model.algebra.graph import ancestry
from episweep.model.derived.system import System

from scripts.benchmarks.timing import best_times, duration, one_core, table, times
from scripts.checks.workloads import OBJECTIVE, TWO_DOSE_RANGES, age_structured, seir_weights


def forward(rows: int, **options: float) -> partial:
    design = es.latin_hypercube(TWO_DOSE_RANGES, rows, seed=1)
    return partial(es.evaluate, "measles-two-dose", design, {"rash": "final(I)"}, **{"threads": 1, **options})


def optimal(rows: int, **options: float) -> partial:
    return partial(
        es.evaluate, "measles-seir", seir_weights(rows), OBJECTIVE, optimal=True, **{"threads": 1, **options}
    )


def threads() -> None:
    rows = []
    for label, work, count in (
        ("`measles-two-dose`, forward", forward, 1_000_000),
        ("`measles-seir`, optimal", optimal, 100_000),
    ):
        one, two = best_times([work(count), work(count, threads=2)], 5)
        rows.append([f"{label}, {count:,} rows", duration(one), duration(two), times(one / two)])
    table("Threads", ["work", "one thread", "two threads", "ratio"], rows)


def tenfold() -> None:
    cases = {
        "forward, 100,000 to 1,000,000 rows": (forward(100_000), forward(1_000_000)),
        "forward, 200 to 2,000 steps": (forward(20_000, steps=200), forward(20_000, steps=2000)),
        "optimal, 10,000 to 100,000 rows": (optimal(10_000), optimal(100_000)),
        "optimal, 200 to 2,000 steps": (optimal(2_000, steps=200), optimal(2_000, steps=2000)),
    }
    rows = []
    for label, works in cases.items():
        small, large = best_times(works, 3)
        memory = " to ".join(f"{working_memory(work) / 1e6:.0f}" for work in works)
        rows.append([label, duration(small), duration(large), f"{large / small:.1f}×", f"{memory} MB"])
    table("Ten times the work", ["work", "before", "after", "growth", "memory beyond the result"], rows)


def working_memory(work: partial) -> int:
    tracemalloc.start()
    result = work()
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del result
    return peak - kept


def states() -> None:
    design, rows = es.latin_hypercube({"beta": [0.3, 0.6], "gamma": [0.1, 0.2]}, 4096, seed=1), []
    for groups in (1, 3, 10):
        model = age_structured(groups)
        system = System(model)
        flops = (
            4 * sum(bool(node.varies and node.args) for node in ancestry(system.held(system.rates))) + 13 * 4 * groups
        )
        run = partial(es.evaluate, model, design, {"end": "final(I0)"}, threads=1)
        control = partial(es.evaluate, model, design[:256], OBJECTIVE, optimal=True, threads=1)
        fixed, adaptive, optimum = best_times([partial(run, steps=500), run, control], 3)
        step = fixed / len(design) / 500
        rows.append(
            [
                4 * groups,
                flops,
                duration(step),
                f"{flops / step / 1e9:.0f}",
                duration(adaptive / len(design)),
                duration(optimum / 256),
            ]
        )
    table(
        "States, in an age-structured SEIR model",
        ["states", "operations a step", "RK4 step", "GFLOP/s", "a row to 1e-6", "an optimum"],
        rows,
    )


if __name__ == "__main__":
    threads()
    one_core()
    tenfold()
    states()
