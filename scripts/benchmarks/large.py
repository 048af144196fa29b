"""Large models, each in a process of its own with an empty cache: the wait before the first row, and a row's cost."""

import json
import os
import resource
import subprocess
import sys
import tempfile
from functools import partial

import episweep as es
import numpy as np
from episweep.model.algebra.graph import ancestry
from episweep.model.derived.system import shared_system

from scripts.benchmarks.timing import best_times, duration, one_core, seconds, table
from scripts.checks.workloads import patches

_SIZES = {"neighbours": (12, 16, 75, 300, 1250), "all": (16, 75, 100)}
_ROWS = 256


def measured(count: int, contacts: str) -> list:
    content, models = patches(count, contacts), []
    es.r0("measles-seir")
    r0 = seconds(lambda: models.append(es.Model.from_dict(content)) or es.r0(models[0]))
    work = partial(es.evaluate, models[0], {"beta": np.linspace(0.3, 0.5, _ROWS)}, {"all": "final(sum(R))"}, threads=1)
    first, later = seconds(work), best_times([work], 3)[0]
    operations = sum(bool(node.varies and node.args) for node in ancestry(shared_system(models[0]).rates))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    costs = (duration(time) for time in (later / _ROWS, later / _ROWS / operations))
    return [
        contacts,
        f"{4 * count:,}",
        f"{operations:,}",
        duration(r0),
        duration(first - later),
        f"{memory} MiB",
        *costs,
    ]


def in_new_process(count: int, contacts: str) -> list:
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", __spec__.name, str(count), contacts]
        return json.loads(subprocess.check_output(command, env=os.environ | {"EPISWEEP_CACHE": cache}))


if __name__ == "__main__":
    one_core()
    if sys.argv[1:]:
        print(json.dumps(measured(int(sys.argv[1]), sys.argv[2])))
    else:
        header = [
            "contacts",
            "states",
            "operations",
            "load and `r0`",
            "compile",
            "memory",
            "a row",
            "for each operation",
        ]
        table("Large models", header, (in_new_process(n, kind) for kind, sizes in _SIZES.items() for n in sizes))
