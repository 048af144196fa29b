"""Checks on tables that users pass in."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from episweep.errors import quoted
from episweep.places import Place


def numeric_frame(table: Any, place: Place) -> pd.DataFrame:
    """`table` with columns of floats, a missing value as NaN, and rows numbered from 0."""
    if isinstance(table, pd.Series):
        table = table.to_frame("output" if table.name is None else table.name)
    if isinstance(table, Mapping | list):
        try:
            table = pd.DataFrame(table)
        except (TypeError, ValueError):
            raise place.error("must have columns that are lists of one length.") from None
    if not isinstance(table, pd.DataFrame):
        raise place.error(f"must be a DataFrame with named columns, not a {type(table).__name__}.")
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise place.error(f"has two columns named {quoted(twice)}. Rename or drop one.")
    table = table.reset_index(drop=True)
    return pd.DataFrame({name: _floats(table[name], place) for name in table}, index=table.index, copy=False)


def _floats(column: pd.Series, place: Place) -> pd.Series:
    if column.dtype.kind in "cmM":
        raise place.error(f"has {column.dtype} values in column {quoted(column.name)}. Use real numbers.")
    if column.dtype.kind not in "fiub":
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        if len(bad := np.flatnonzero(numbers.isna() & column.notna())):
            raise place.error(
                f"has {quoted(column.iloc[bad[0]])} in column {quoted(column.name)}, row {bad[0]}, which is not a "
                "number. Correct it, or drop the column."
            )
        column = column.astype(object).where(column.notna(), np.nan)
    return column.astype(np.float64)
