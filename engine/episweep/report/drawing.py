"""From a chart's description to its figure and files."""

import io
import warnings
from collections.abc import Callable

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from episweep.report import decision_charts, sensitivity_charts, time_charts
from episweep.report.canvas import STYLE
from episweep.report.contents import Chart

# With no date in them, the files are the same from run to run.
FORMATS: dict[str, dict[str, None]] = {"png": {}, "pdf": {"CreationDate": None}}
# Stored results name these kinds, so a kind once released stays.
_KINDS: dict[str, Callable[..., Figure]] = {
    "paths": time_charts.paths,
    "bands": time_charts.bands,
    "prcc_over_time": time_charts.prcc_over_time,
    "tornado": sensitivity_charts.tornado,
    "pairwise": sensitivity_charts.pairwise,
    "scatter": sensitivity_charts.scatter,
    "sobol": sensitivity_charts.sobol,
    "morris": sensitivity_charts.morris,
    "elasticities": sensitivity_charts.elasticities,
    "threshold": decision_charts.threshold,
    "heat_map": decision_charts.heat_map,
    "cost_effectiveness": decision_charts.cost_effectiveness,
}


def draw(chart: Chart, table: pd.DataFrame) -> Figure:
    """The option `where` picks the table's rows by their values."""
    options = dict(chart.options)
    for column, value in options.pop("where", {}).items():
        table = table[table[column] == value]
    with matplotlib.rc_context(STYLE):
        return _KINDS[chart.kind](table, **options)


def rendered(chart: Chart, table: pd.DataFrame) -> dict[str, bytes]:
    files = {}
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes, which needs no warning for each letter.
        warnings.filterwarnings("ignore", message="Glyph")
        figure = draw(chart, table)
        for suffix, metadata in FORMATS.items():
            content = io.BytesIO()
            figure.savefig(content, format=suffix, dpi=200, metadata=metadata)
            figure.set_layout_engine("none")
            files[suffix] = content.getvalue()
    return files
