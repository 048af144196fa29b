"""What a user waits for: start-up, and compiling with an empty cache."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from scripts.benchmarks.timing import best_times, duration, seconds, table

_LARGE = "from scripts.checks.workloads import *; m = age_structured(10); es.simulate(m); es.optimize(m)"


def python(*arguments: str, **environment: str) -> None:
    subprocess.run([sys.executable, *arguments], env=os.environ | environment, check=True, capture_output=True)


def cold(*arguments: str) -> float:
    """The better of two runs, less what the same command takes once compiled."""
    compiles = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as cache:
            work = partial(python, *arguments, EPISWEEP_CACHE=cache)
            compiles.append(seconds(work) - seconds(work))
    return min(compiles)


def started(*arguments: str) -> float:
    return best_times([partial(python, "-m", "episweep", *arguments)])[0]


if __name__ == "__main__":
    waits = {
        "`episweep --help`": started("--help"),
        "`episweep optimize measles-seir`, compiled": started("optimize", "measles-seir"),
    }
    for command, name in (("simulate", "measles-two-dose"), ("optimize", "measles-seir")):
        waits[f"compiling for `{command} {name}`"] = cold("-m", "episweep", command, name)
    waits["compiling 40 states, to simulate and optimise"] = cold("-c", _LARGE)
    table("Waiting", ["for", "time"], ([label, duration(time)] for label, time in waits.items()))
