"""`simulate`: one trajectory."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from episweep.model.loading import ModelLike, load_model
from episweep.model.system import HORIZON, System
from episweep.places import Place, argument
from episweep.solve.evaluator import Evaluator
from episweep.solve.status import raise_unless_ok
from episweep.solve.tasks import FORWARD_TOLERANCE, checked_times, make_task

DEFAULT_POINTS = 201


def simulate(
    model: ModelLike,
    values: Mapping[str, float] | None = None,
    *,
    times: Any = None,
    tolerance: float = FORWARD_TOLERANCE,
) -> pd.DataFrame:
    """The states at `times`, which may pass the horizon; by default at 201 even times up to it."""
    loaded = load_model(model)
    task = make_task(loaded, (), values, {"end": HORIZON}, {"tolerance": tolerance}, Place())
    given = dict(task.values)
    if times is None:
        # A missing horizon is reported by the evaluator.
        times = np.linspace(0, System(loaded).resolve(given).get(HORIZON, 0), DEFAULT_POINTS)
    else:
        times = checked_times(times, argument("times"))
        given[HORIZON] = times.max(initial=0) or 1e-30
    results = Evaluator(replace(task, values=tuple(given.items()), times=tuple(times.tolist())))({}, 1)
    raise_unless_ok(results.status[0], f"The simulation of {loaded.name}")
    return pd.DataFrame({"t": times, **dict(zip(loaded.states, results.paths[..., 0].T, strict=True))})
