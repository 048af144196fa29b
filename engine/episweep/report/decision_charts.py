"""Figures of thresholds, cost weights and strategies."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure

from episweep.notation import figure_label, plain_label
from episweep.report.canvas import BLUE, GREY, ORANGE, canvas, legend_below, spans_decades


def threshold(table: pd.DataFrame, name: str, root: float | None) -> Figure:
    figure = canvas(3.2, 5.2)
    axes = figure.subplots()
    axes.plot(table["value"], table["R0"], color=BLUE)
    axes.axhline(1, color=GREY, linewidth=0.8)
    axes.set(xlabel=figure_label(name), ylabel="$R_0$", yscale="log" if spans_decades(table["R0"], 1.2) else "linear")
    axes.margins(x=0)
    if root is not None:
        [marker] = axes.plot(root, 1, "o", color=ORANGE, clip_on=False)
        axes.axvline(root, color=ORANGE, linewidth=0.8, linestyle=":")
        axes.legend([marker], [f"$R_0$ = 1 at {figure_label(name)} = {root:.4g}"], frameon=True, edgecolor="white")
    return figure


def heat_map(table: pd.DataFrame, x: str, y: str, output: str, centre: float | None, averaged: bool) -> Figure:
    cells = table.pivot(index="y", columns="x", values="value")
    values = np.ma.masked_invalid(cells.to_numpy())
    figure = canvas(3.9, 5.2)
    axes = figure.subplots()
    norm: Any = LogNorm() if spans_decades(values.filled(np.nan), 1.5) else Normalize()
    colours = {"cmap": "viridis", "norm": norm} if centre is None else {"cmap": "PuOr", "norm": CenteredNorm(centre)}
    edges = []
    for scale, points in ((axes.set_xscale, cells.columns.to_numpy()), (axes.set_yscale, cells.index.to_numpy())):
        log = spans_decades(points, 1)
        scale("log" if log else "linear")
        edges.append(np.exp(_edges(np.log(points))) if log else _edges(points))
    mesh = axes.pcolormesh(edges[0], edges[1], values, rasterized=True, **colours)
    bar = figure.colorbar(mesh, label=("mean " if averaged else "") + figure_label(output))
    if centre is not None and min(values.shape) > 1 and values.min() < centre < values.max():
        bar.add_lines(axes.contour(cells.columns, cells.index, values, [centre], colors="black", linewidths=1))
    axes.set(xlabel=figure_label(x), ylabel=figure_label(y), facecolor="#dddddd")
    return figure


def _edges(points: np.ndarray) -> np.ndarray:
    if len(points) == 1:
        return points[0] + np.array([-0.5, 0.5])
    middles = (points[1:] + points[:-1]) / 2
    return np.r_[2 * points[0] - middles[0], middles, 2 * points[-1] - middles[-1]]


def cost_effectiveness(table: pd.DataFrame) -> Figure:
    """The whole plane, and a closer view if the strategies that matter crowd into one corner of it."""
    table = table.dropna(subset=["averted", "cost"])
    span = table["averted"].max() - table["averted"].min()
    crowd = table[table["averted"] > table["averted"].max() - 0.05 * span]
    zoom = len(crowd) > 2 and crowd["averted"].max() - crowd["averted"].min() > 1e-5 * span
    figure = canvas(3.9, 7.0 if zoom else 5.2)
    axes = figure.subplots(1, 1 + zoom, squeeze=False, width_ratios=[2, 3][: 1 + zoom])[0]
    frontier = table[table["dominance"] == "none"].sort_values("averted")
    handles = {}
    for panel, rows in zip(axes, (table, crowd), strict=False):
        for kind, label, style in (
            ("strong", "dominated", {"marker": "x", "color": GREY}),
            ("extended", "dominated by a mix", {"marker": "s", "color": ORANGE, "fillstyle": "none"}),
            ("none", "efficient", {"marker": "o", "color": BLUE}),
        ):
            if len(chosen := rows[rows["dominance"] == kind]):
                [handles[label]] = panel.plot(chosen["averted"], chosen["cost"], linestyle="", markersize=5, **style)
        panel.margins(0.15)
        panel.set(xlabel="burden averted", ylabel="cost", xlim=panel.get_xlim(), ylim=panel.get_ylim())
        panel.locator_params(axis="x", nbins=4)
        panel.plot(frontier["averted"], frontier["cost"], color=BLUE, linewidth=1, zorder=0)
        _name_points(panel, rows.drop(crowd.index) if zoom and rows is table else rows)
    if zoom:
        axes[0].set_title("all strategies")
        axes[1].set_title("those that avert the most")
        axes[1].ticklabel_format(axis="x", style="plain")
    legend_below(figure, list(handles.values()), list(handles))
    return figure


def _name_points(axes: Any, rows: pd.DataFrame) -> None:
    """Efficient strategies first. A name goes on the first side with room, and is dropped if there is none."""
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    spots = {i: ((row.averted - left) / (right - left), (row.cost - bottom) / (top - bottom)) for i, row in rows.iterrows()}
    taken = [(x - 0.008, x + 0.008, y) for x, y in spots.values()]
    named: list[tuple[float, float]] = []
    for i, row in rows.sort_values("dominance", key=lambda kinds: kinds != "none", kind="stable").head(40).iterrows():
        (x, y), width = spots[i], 0.02 * len(row.strategy)
        if any(abs(x - a) + abs(y - b) < 1e-4 for a, b in named):
            continue
        for rise, side in ((rise, side) for rise in (0, 0.045, -0.045, 0.09, -0.09, -0.135) for side in (1, -1)):
            low, high = sorted((x + side * 0.025, x + side * (0.025 + width)))
            if low > 0 and high < 1.08 and all(high < a or low > b or abs(y + rise - c) > 0.035 for a, b, c in taken):
                leader = {"arrowstyle": "-", "linewidth": 0.4, "color": GREY, "shrinkA": 0, "relpos": (side < 0, 0.5)}
                axes.annotate(
                    plain_label(row.strategy),
                    (x, y),
                    (x + side * 0.025, y + rise),
                    xycoords="axes fraction",
                    ha="left" if side > 0 else "right",
                    va="center",
                    fontsize=7,
                    arrowprops=leader if rise else None,
                )
                taken.append((low, high, y + rise))
                named.append((x, y))
                break
