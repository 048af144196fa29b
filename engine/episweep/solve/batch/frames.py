"""Results as pandas tables. Its usual constructor would take longer than a few rows do to solve."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from episweep.solve.batch.driver import Results
from episweep.solve.batch.schema import status_array
from episweep.solve.batch.task import Task
from episweep.solve.rows import anywhere
from episweep.stats.frames import FEW_ROWS

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # before pandas 3
    create_dataframe_from_blocks = None


def sample_frame(task: Task, inputs: Mapping[str, Any], results: Results) -> pd.DataFrame:
    count, names = len(results.status), ("sample", *task.inputs, *task.result_columns, "status")
    if count <= FEW_ROWS and create_dataframe_from_blocks and not task.optimal and not anywhere(results.status):
        places, numbers = np.arange(len(names)), np.array([*inputs.values(), *results.values])
        blocks = [(np.arange(count)[None], places[:1]), (numbers, places[1:-1]), (_all_ok(count).copy(), places[-1:])]
        return create_dataframe_from_blocks(blocks, pd.RangeIndex.from_range(range(count)), _labels(names).view())
    columns = [np.arange(count), *inputs.values(), *results.values, status_array(results.status).to_pandas()]
    table = dict(zip(names, columns, strict=True))
    if task.optimal:
        table["sweeps"] = np.nan_to_num(table["sweeps"]).astype(np.int64)
    return pd.DataFrame(table, copy=False)


def trajectory_frame(task: Task, results: Results) -> pd.DataFrame:
    """Of the first row."""
    numbers = np.concatenate([results.times[None], results.paths[..., 0].T])
    labels = _labels(("t", *task.path_columns)).view()
    if not create_dataframe_from_blocks:
        return pd.DataFrame(numbers.T, columns=labels, copy=False)
    index = pd.RangeIndex.from_range(range(len(results.times)))
    return create_dataframe_from_blocks([(numbers, np.arange(len(numbers)))], index, labels)


@lru_cache(maxsize=64)
def _labels(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


@lru_cache(maxsize=64)
def _all_ok(count: int) -> Any:
    column = status_array(np.zeros(count, np.int8)).to_pandas()
    return column.to_numpy()[None] if column.dtype == object else column.array
