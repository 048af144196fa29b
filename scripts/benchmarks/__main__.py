"""Runs each section in a process of its own, so that no library's threads or memory affect another's."""

import os
import platform
import subprocess
import sys

from episweep.kernels import host

SECTIONS = (
    "kernels",
    "forward",
    "control",
    "calls",
    "policies",
    "thresholds",
    "fitting",
    "statistics",
    "scaling",
    "large",
    "waiting",
    "studies",
    "sweeps",
)
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}

chosen = sys.argv[1:] or SECTIONS
if unknown := set(chosen) - set(SECTIONS):
    sys.exit(f"Unknown section {', '.join(unknown)}. Choose from: {', '.join(SECTIONS)}.")
print(f"{host.processor()[0]}, {host.lane_width()} lanes, Python {platform.python_version()}", flush=True)
codes = [
    subprocess.call([sys.executable, "-m", f"scripts.benchmarks.{name}"], env=os.environ | _ONE_THREAD)
    for name in chosen
]
sys.exit(max(map(abs, codes)))
