"""Find the columns that might mark clusters or give the rows an order, for the checks to try."""

from typing import Any, Protocol

import numpy as np
import pandas as pd

from ...checks.labels import Label
from ...frames import cells
from ...frames.dataset import Dataset
from ...frames.grouping import Grouping
from ...frames.structure import coded, read_times
from ...runtime.compiled import Array
from ...runtime.errors import InputError

_MOST_MARKERS = 30  # each costs a few passes over the rows
_ROWS_TO_CLASSIFY = 200  # enough to tell dates from other text
MOST_LEVELS = 0.9  # for each row. With more, hardly any rows share a label
# Whole numbers that are in the model look like labels only if they have many values, each on several rows.
FEWEST_EQUAL_GROUPS = 5
_LEAST_MEDIAN_SIZE = 3


class Terms(Protocol):
    """The terms of a regression that has any."""

    grouping: Grouping

    def columns_from(self, source: Any, variables: Array) -> Array: ...


def labels_and_dates(
    data: Dataset, clusters: Array | None, terms: Terms | None
) -> tuple[list[Label], dict[str, Array]]:
    """Columns that might mark clusters beyond those in use, and the order of the rows by any column of dates."""
    labels = []
    orders = {}
    for name, series in list(data.markers.items())[:_MOST_MARKERS]:
        in_model = name in data.schema.columns or (terms is not None and name in terms.grouping.sources)
        if not in_model and cells.classify(series[:_ROWS_TO_CLASSIFY]) == "date":
            try:
                times = read_times(series, str(name))[0]
            except InputError:
                continue
            if len(np.unique(times)) == len(times):
                orders[str(name)] = np.argsort(times)
                continue
        codes = _codes(series)
        counted = in_model and cells.is_plain_number(series.dtype)
        allowed_for = clusters is not None and is_nested(codes, within=clusters)
        if _could_be_labels(np.bincount(codes), counted) and not allowed_for:
            labels.append(Label(name, codes, _own_columns(name, data, terms)))
    return labels, orders


def is_nested(codes: Array, within: Array) -> bool:
    """Whether the rows of each code have one value of ``within``."""
    count = codes.max() + 1
    return len(pd.unique(within * count + codes)) == count


def _codes(series: pd.Series) -> Array:
    """A row with no label is a cluster of its own."""
    codes, levels = coded(series)
    unlabelled = codes < 0
    return np.where(unlabelled, len(levels) + np.cumsum(unlabelled) - 1, codes)


def _could_be_labels(sizes: Array, counted: bool) -> bool:
    """``counted`` is for whole numbers that the model takes as quantities."""
    rows = sizes.sum()
    if counted and (sizes.max() > rows / FEWEST_EQUAL_GROUPS or np.median(sizes) < _LEAST_MEDIAN_SIZE):
        return False
    return bool(2 <= len(sizes) <= MOST_LEVELS * rows)


def _own_columns(name: Any, data: Dataset, terms: Terms | None) -> Array:
    """The engine's columns that were made from this one."""
    sources = [name] if name in data.schema.columns else []
    variables = data.schema.locate(sources, "label")
    if terms is None:
        return variables
    return terms.columns_from(name, variables)
