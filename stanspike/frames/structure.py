"""Read how rows are related: labels of clusters, times, and a kinship matrix."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.tseries.api import guess_datetime_format

from ..runtime.compiled import Array
from ..runtime.errors import InputError
from ..runtime.quiet import ignoring
from . import cells
from .dataset import finite
from .labels import only_counts, positions
from .schema import from_polars

#: Entries of a kinship that should be equal may differ by this share of the largest, as files keep about six digits.
KINSHIP_ROUNDING = 1e-5


def coded(series: pd.Series) -> tuple[Array, list[str]]:
    """Each row's position among the distinct labels (−1 if it has none), and those labels."""
    codes, distinct = pd.factorize(series)
    if distinct.dtype.kind in "iu":
        return codes, list(map(str, distinct.tolist()))
    merged, labels = pd.factorize(cells.labels(pd.Series(distinct)))
    return np.append(merged, -1)[codes], list(labels)


def _dates(series: pd.Series, what: str) -> pd.Series:
    """Text is read in ISO order, or with the day or the month first if only one of those fits every row."""
    if isinstance(series.dtype, pd.PeriodDtype):
        return series.dt.to_timestamp()
    if types.is_datetime64_any_dtype(series.dtype):
        return series
    if isinstance(series.iloc[0], datetime.date):
        return pd.to_datetime(series, utc=True)
    text = cells.labels(series)
    with ignoring():
        guesses = [guess_datetime_format(text.iloc[0], dayfirst=first) for first in (False, True)]
        layouts = (
            ["ISO8601"] if text.iloc[0][:4].isdigit() and "-" in text.iloc[0] else [*filter(None, guesses), "ISO8601"]
        )
        readings = [pd.to_datetime(text, format=layout, errors="coerce", utc=True) for layout in layouts]
    whole = [own for own in readings if own.notna().all()]
    if not whole:
        position = min(readings, key=lambda own: own.isna().sum()).isna().argmax()
        raise InputError(f"{what} has {text.iloc[position]!r} in {cells.place(text, position)}, which is not a time.")
    if not whole[0].equals(whole[-1]):
        raise InputError(f"{what} could have the day or the month first, as in {text.iloc[0]!r}. Write 2024-01-31.")
    return whole[0]


def read_times(series: pd.Series, what: str, clock: str | None = None) -> tuple[Array, str]:
    """The times as numbers, and their ``clock``: "number", "days", or "months" for dates whole months apart."""
    if types.is_timedelta64_dtype(series.dtype):
        series = series.dt.total_seconds() / 86400
    numeric = cells.is_plain_number(series.dtype) or cells.classify(series[:200]) == "number"
    if clock is not None and numeric != (clock == "number"):
        raise InputError(f"{what} must hold {'numbers' if clock == 'number' else 'dates'}, as it did in the fit.")
    if numeric:
        return finite(series, what), "number"
    dates = pd.DatetimeIndex(_dates(series, what))
    midnight = bool((dates == dates.normalize()).all())
    if dates.tz is not None:  # days are counted on the calendar, whatever summer time does to their length
        dates = dates.tz_localize(None) if midnight else dates.tz_convert(None)
    if clock == "months" or (clock is None and midnight and (dates.day.nunique() == 1 or dates.is_month_end.all())):
        return (12 * dates.year + dates.month).to_numpy(float), "months"
    return ((dates - pd.Timestamp(0)) / pd.Timedelta(days=1)).to_numpy(float), "days"


def kinship_values(matrix: Any) -> Array:
    try:
        return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, dtype=float)
    except (TypeError, ValueError):
        raise InputError("kinship must be a matrix of numbers.") from None


def read_kinship(matrix: Any, rows: pd.Index, labelled: bool, kept: Array) -> Array:
    """The matrix for the ``kept`` ones of X's ``rows``. A frame is matched by their labels, and may hold others too."""
    matrix = from_polars(matrix)
    if isinstance(matrix, pd.DataFrame):
        if matrix.shape[0] == matrix.shape[1] and only_counts(matrix.index, list(matrix.columns)):
            matrix = matrix.set_axis(matrix.columns)
        if labelled and not (matrix.columns.equals(pd.RangeIndex(len(rows))) and only_counts(rows, range(len(rows)))):
            order = [positions(own, list(rows), "kinship") for own in (matrix.index, matrix.columns)]
        else:
            order = [np.arange(len(matrix)), positions(matrix.columns, list(matrix.index), "kinship")]
        matrix = matrix.to_numpy()[np.ix_(*order)]
    values = kinship_values(matrix)
    if values.shape != (len(rows), len(rows)):
        raise InputError(f"kinship must be {len(rows)} × {len(rows)}, as X has {len(rows)} rows, not {values.shape}.")
    values = values[np.ix_(kept, kept)]
    place = pd.Series(0, rows[kept])
    size = np.abs(values[np.isfinite(values)]).max(initial=0)
    for bad, fault in (
        (~np.isfinite(values), "not finite"),
        (np.abs(values - values.T) > KINSHIP_ROUNDING * size, "not symmetric"),
    ):
        if bad.any():
            i, j = np.argwhere(bad)[0]
            raise InputError(f"kinship is {fault} at {cells.place(place, i)} and {cells.place(place, j)}.")
    if size == 0:
        raise InputError("kinship is zero everywhere.")
    return values
