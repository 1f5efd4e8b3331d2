"""Labels that come with a vector or a matrix are matched or refused, never ignored."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import pandas as pd

from ..runtime.errors import InputError, listing

Name = str | int


def clean_name(name: Any) -> Name:
    return int(name) if isinstance(name, Integral) and not isinstance(name, bool) else str(name)


def labelled(vector: Any, what: str) -> pd.Series | None:
    """A Series, a frame of one column or row, a mapping or a one-dimensional xarray as a Series; else None."""
    if type(vector).__module__.startswith("xarray") and vector.ndim == 1:
        return vector.to_series()
    if isinstance(vector, pd.DataFrame):
        if 1 not in vector.shape:
            raise InputError(f"{what} must be one column, not a table of {vector.shape[0]} × {vector.shape[1]}.")
        return vector.iloc[:, 0] if vector.shape[1] == 1 else vector.iloc[0]
    return pd.Series(vector) if isinstance(vector, Mapping) else vector if isinstance(vector, pd.Series) else None


def only_counts(index: pd.Index, names: Sequence[Name]) -> bool:
    """Whether an index is a frame's row numbers, in order, rather than some of the ``names``."""
    counting = index.dtype.kind in "iu" and index.is_monotonic_increasing
    return counting and set(map(str, index)) != set(map(str, names))


def positions(index: pd.Index, names: Sequence[Any], what: str) -> Any:
    """Where each of the ``names`` is in the index. A number and its text are one label."""
    own = pd.Index([str(label) for label in index])
    if own.has_duplicates:
        raise InputError(f"{what} has duplicate names: {listing(own[own.duplicated()].unique())}.")
    found = own.get_indexer([str(name) for name in names])
    if (found < 0).any():
        absent = listing(name for name, at in zip(names, found, strict=True) if at < 0)
        raise InputError(
            f"{what} is matched by name, and has no entry for {absent}. Pass an array to match by position."
        )
    return found


def refuse_reordered(indexes: dict[str, pd.Index]) -> None:
    """Rows that are paired by position must not carry the same labels in another order."""
    for name, index in list(indexes.items())[1:]:
        first, rows = next(iter(indexes.items()))
        if len(index) == len(rows) and not index.equals(rows) and set(index) == set(rows):
            raise InputError(f"{first} and {name} have the same row labels in different orders. Align them.")
