"""What a user waits for from `episweep run`, in units of importing the libraries that any such program needs."""

import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from scripts.benchmarks.timing import best_times, duration, table
from scripts.checks.workloads import TWO_DOSE_RANGES

_UNIT = "import numpy, pandas, pyarrow.parquet, matplotlib.figure, scipy.special"
_SWEEP = """model = "measles-two-dose"
[sweeps.s]
samples = {rows}
outputs = {{ {outputs} }}
sensitivity = "prcc"
[sweeps.s.vary]
""" + "".join(f"{name} = {ends}\n" for name, ends in TWO_DOSE_RANGES.items())
_TWO_DOSE = (Path(__file__).parents[2] / "analyses" / "measles-two-dose.toml").read_text()
# The study, and whether its results are removed first.
_RUNS = {
    "one sweep of 1,000 R0s with PRCC and report": (_SWEEP.format(rows=1000, outputs='R0 = "r0()"'), True),
    "`analyses/measles-two-dose.toml`": (_TWO_DOSE, True),
    "the same again, nothing changed": (_TWO_DOSE, False),
    "a million forward rows with PRCC and report": (_SWEEP.format(rows=10**6, outputs='I_end = "final(I)"'), True),
}


def python(*arguments: str, folder: str | None = None) -> None:
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)


def run(folder: str, study: str, afresh: bool) -> None:
    if afresh:
        shutil.rmtree(Path(folder, "results"), ignore_errors=True)
    Path(folder, "study.toml").write_text(study)
    python("-m", "episweep", "run", "study.toml", folder=folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        works = [partial(run, scratch, study, afresh) for study, afresh in _RUNS.values()]
        unit, *times = best_times([partial(python, "-c", _UNIT), *works], 3)
    rows = [[label, duration(time), f"{time / unit:.3g}"] for label, time in zip(_RUNS, times, strict=True)]
    table(f"Studies, in units of {duration(unit)}", ["run, with warm kernels", "time", "units"], rows)
