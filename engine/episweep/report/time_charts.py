"""Figures against time."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from episweep.notation import figure_label, plain_label
from episweep.report.canvas import BLUE, GREY, legend_below, line_style, panels

_MOST_PARAMETERS = 8


def _label(column: str) -> str:
    if column.startswith("adjoint_"):
        return f"adjoint of {figure_label(column.removeprefix('adjoint_'))}"
    return figure_label(column)


def _time_axis(axes: Any, unit: str, until: float) -> None:
    axes.set_xlabel(f"time ({plain_label(unit)})" if unit else "time")
    if until > 0:
        axes.set_xlim(0, until)


def paths(
    table: pd.DataFrame,
    columns: list[str],
    cases: list[str],
    unit: str,
    until: float | None = None,
    log: bool = False,
    level: float | None = None,
    limits: dict[str, list[float]] | None = None,
) -> Figure:
    """A panel for each column and a line for each of `cases`, which keeps its style from figure to figure."""
    figure, axes = panels(len(columns))
    styles = {case: line_style(index) for index, case in enumerate(table["case"].unique())}
    handles = {}
    for panel, column in zip(axes, columns, strict=True):
        for case in cases:
            rows = table[table["case"] == case]
            rows = rows.iloc[: rows["t"].searchsorted(until) + 1] if until else rows
            if rows[column].notna().any():
                [handles[case]] = panel.plot(rows["t"], rows[column], **styles[case])
        panel.set_ylabel(_label(column))
        _time_axis(panel, unit, until or table["t"].max())
        shown = table.loc[table["case"].isin(cases), column]
        if log and shown.max() > 0:
            panel.set_yscale("log", nonpositive="mask")
            panel.set_ylim(max(shown[shown > 0].min(), 1e-8 * shown.max()) / 2, 2 * shown.max())
        if level is not None:
            panel.axhline(level, color=GREY, linewidth=0.8, zorder=0)
        if limits and column in limits and shown.max() - shown.min() < 1e-9:
            low, high = limits[column]
            panel.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low) + 1e-9)
    if len(handles) > 1:
        legend_below(
            figure,
            [handles[case] for case in cases if case in handles],
            [plain_label(c) for c in cases if c in handles],
        )
    return figure


def bands(table: pd.DataFrame, unit: str) -> Figure:
    variables = list(table["variable"].unique())
    figure, axes = panels(len(variables))
    for panel, variable in zip(axes, variables, strict=True):
        rows = table[table["variable"] == variable]
        outer = panel.fill_between(rows["t"], rows["q2.5"], rows["q97.5"], color=BLUE, alpha=0.15, linewidth=0)
        inner = panel.fill_between(rows["t"], rows["q25"], rows["q75"], color=BLUE, alpha=0.35, linewidth=0)
        [median] = panel.plot(rows["t"], rows["median"], color=BLUE)
        panel.set_ylabel(_label(variable))
        _time_axis(panel, unit, rows["t"].max())
    legend_below(figure, [median, inner, outer], ["median", "middle 50%", "middle 95%"])
    return figure


def prcc_over_time(table: pd.DataFrame, unit: str) -> Figure:
    """The strongest parameters get a line of their own; the rest are grey."""
    variables = list(table["output"].unique())
    figure, axes = panels(len(variables), 2.6, sharey=True)
    strongest = set(table["prcc"].abs().groupby(table["parameter"]).mean().nlargest(_MOST_PARAMETERS).index)
    named = [name for name in table["parameter"].unique() if name in strongest]
    handles = {}
    for panel, variable in zip(axes, variables, strict=True):
        panel.axhline(0, color="black", linewidth=0.5)
        for name, rows in table[table["output"] == variable].groupby("parameter", sort=False):
            style = (
                line_style(named.index(name)) if name in named else {"color": "#cccccc", "linewidth": 0.7, "zorder": 0}
            )
            [handles[figure_label(name) if name in named else "others"]] = panel.plot(rows["t"], rows["prcc"], **style)
        panel.set(ylabel=f"PRCC of {_label(variable)}", ylim=(-1.03, 1.03))
        _time_axis(panel, unit, table["t"].max())
    legend_below(figure, list(handles.values()), list(handles))
    return figure
