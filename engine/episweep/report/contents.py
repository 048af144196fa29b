"""What an analysis hands to the report: tables, and charts described over them."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Chart:
    """`kind` names a drawing function, which is given the section's `table` and `options`."""

    name: str
    caption: str
    kind: str
    table: str
    options: dict[str, Any] = field(default_factory=dict)


@dataclass
class Section:
    """Every table is stored. Those with a caption are also printed, shown and exported."""

    name: str
    heading: str
    description: str = ""
    facts: dict[str, str] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    captions: dict[str, str] = field(default_factory=dict)
    charts: list[Chart] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failure: str = ""

    def show(self, name: str, caption: str, table: pd.DataFrame) -> None:
        self.tables[name], self.captions[name] = table, caption
