"""Decide what one column of a frame holds: numbers, categories, or something that is no variable."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..runtime.compiled import Array
from ..runtime.errors import InputError

MOST_LEVELS = 100
_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_TIME = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|[+-]\d\d:?\d\d)?"
_DAY = (
    rf"\d{{1,4}}[-/.]\s?\d{{1,2}}[-/.]\s?\d{{1,4}}|\d{{4}}-(?:0\d|1[0-2])"
    rf"|(?:\d{{1,2}}\.?[- /])?{_MONTH},?[- /]\d{{2,4}}"
    rf"|{_MONTH} \d{{1,2}}(?:st|nd|rd|th)?,? \d{{2,4}}"
)
_DATE = rf"(?:[a-z]+,? )?(?:{_DAY})(?:[t ,]+{_TIME})?|{_TIME}"


def place(series: pd.Series, position: Any) -> str:
    """Name a cell's row by its label, in the words of the index if it has a name."""
    label = series.index[position]
    label = label.item() if isinstance(label, np.generic) else label
    return f"{series.index.name or 'row'} {label!r}"


def label(value: Any) -> str:
    """A category's name. A whole number reads the same whether it was stored as an integer or a float."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


def labels(series: pd.Series) -> pd.Series:
    """The cells as trimmed text, with blanks missing."""
    try:
        codes, distinct = pd.factorize(series)
    except TypeError:
        raise InputError(f"Column {series.name!r} holds lists or records. Unnest it, or leave it out.") from None
    text = np.array([label(value) or np.nan for value in distinct.tolist()] + [np.nan], dtype=object)
    return pd.Series(text[codes], series.index, object, series.name)


def is_plain_number(dtype: Any) -> bool:
    return (types.is_numeric_dtype(dtype) or types.is_bool_dtype(dtype)) and not types.is_complex_dtype(dtype)


def _parsed(series: pd.Series) -> tuple[Array, Array]:
    """The cells as numbers, and which of them hold something else."""
    text = labels(series)
    values = pd.to_numeric(text.replace({"True": "1", "False": "0"}), errors="coerce").to_numpy(float, na_value=np.nan)
    return values, np.isnan(values) & text.notna().to_numpy()


def numbers(series: pd.Series, what: str, advice: str = "") -> Array:
    """The cells as floats, with NaN where one is missing. Anything else is an error that names the cell."""
    if is_plain_number(series.dtype):
        return series.to_numpy(float, na_value=np.nan)
    values, stray = _parsed(series)
    for position in np.flatnonzero(stray)[:1]:
        raise InputError(
            f"{what} has {series.iloc[position]!r} in {place(series, position)}, which is not a number.{advice}"
        )
    return values


def classify(series: pd.Series) -> str:
    """``"number"``, ``"category"``, ``"date"``, ``"identifier"`` or ``"empty"``."""
    if series.isna().all():
        return "empty"
    if types.is_numeric_dtype(series.dtype) or types.is_bool_dtype(series.dtype):
        return "number"
    if isinstance(series.dropna().iloc[0], datetime.date | datetime.time | datetime.timedelta | pd.Period):
        return "date"
    text = labels(series).dropna()
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    if not declared:
        if 2 * _parsed(series)[1].sum() <= len(text):
            return "number"  # mostly numbers: any word among them is a slip, not a category
        if text.str.fullmatch(_DATE, case=False).mean() > 0.8:
            return "date"
    count = text.nunique()
    nearly_unique = count > max(len(text) / 2, 5) or count == len(text) > 3
    return "identifier" if nearly_unique or count > MOST_LEVELS * (10 if declared else 1) else "category"


def levels(series: pd.Series) -> list[str]:
    """The categories that occur, in their declared order or else sorted."""
    present = set(labels(series).dropna())
    if isinstance(series.dtype, pd.CategoricalDtype):
        return [name for name in dict.fromkeys(map(label, series.cat.categories)) if name in present]
    return sorted(present)
