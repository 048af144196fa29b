"""The control suite: four of the built-in models, and those of `control.toml`."""

import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import episweep as es
import numpy as np
import pandas as pd

from scripts.checks.translation import Scope
from scripts.checks.workloads import CONTROL_CASES, seir_weights, wide_design

ROWS = 2_000


@dataclass(frozen=True)
class Problem:
    """The last three are advice for a direct method, as in `ControlCase`."""

    name: str
    model: es.Model
    design: pd.DataFrame
    gradings: tuple[float, ...] = (1, 2)
    logs: tuple[str, ...] = ()
    start: float = 0.5


def problems() -> Iterator[Problem]:
    for name in (
        "measles-seir",
        "measles-two-dose-control",
        "measles-isolation-control",
        "differential-susceptibility",
    ):
        design = seir_weights(10 * ROWS) if name == "measles-seir" else wide_design(name, ROWS, 10, transmission=1)
        case = CONTROL_CASES[name]
        yield Problem(f"`{name}`", es.load_model(name), design, tuple({case.grading, 2}), case.logs, case.start)
    for name, content in tomllib.loads(Path(__file__).with_name("control.toml").read_text("utf-8")).items():
        factors, start = content.pop("vary"), content.pop("effort", Problem.start)
        model = es.Model.from_dict(content)
        scope = Scope(model, np, {"horizon": content["horizon"]})
        ranges = {
            key: {"distribution": "loguniform", "low": scope.name(key) / factor, "high": scope.name(key) * factor}
            for key, factor in factors.items()
        }
        yield Problem(name, model, es.latin_hypercube(ranges, ROWS, seed=1), start=start)
