"""Ordered categorical columns as numbers."""

from dataclasses import replace
from typing import Any

import pandas as pd

from .dataset import Dataset, WithMarkers
from .labels import Name
from .schema import as_table


def is_ordered(series: pd.Series) -> bool:
    return isinstance(series.dtype, pd.CategoricalDtype) and bool(series.dtype.ordered)


def split_ordered(data: Dataset) -> list[Name]:
    """The ordered columns that became several variables."""
    return [name for name, levels in data.schema.levels.items() if len(levels) > 2 and is_ordered(data.markers[name])]


def with_scores(data: Any, what: str) -> Any:
    """The table with each ordered categorical replaced by its levels' positions: 0, 1, 2, …"""
    if isinstance(data, WithMarkers):
        return replace(data, table=with_scores(data.table, what))
    if not isinstance(table := as_table(data, what), pd.DataFrame):
        return data
    for name in [name for name, own in table.items() if is_ordered(own)]:
        table[name] = table[name].cat.codes.astype(float).where(table[name].notna())
    return table
