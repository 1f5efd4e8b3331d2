"""Turn a table into named numeric columns, and later tables into the same ones."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..runtime.compiled import Array
from ..runtime.errors import InputError, listing, suggestion
from . import cells
from .labels import Name, clean_name, labelled, only_counts, positions

_LEFT_OUT = {
    "date": "Left out as dates or times: {}. Convert one to a number to use it.",
    "identifier": "Left out as identifiers (text with too many different values to be categories): {}.",
}
_ADVICE = " Correct it, or declare the column categorical."


def from_polars(data: Any) -> Any:
    """A polars frame or series as its pandas equivalent (which needs no pyarrow); anything else unchanged."""
    if not type(data).__module__.startswith("polars"):
        return data
    if hasattr(data, "collect"):
        data = data.collect()
    if hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: from_polars(column) for column in data.get_columns()})
    if data.dtype.is_nested():
        raise InputError(f"Column {data.name!r} holds {data.dtype.base_type()} values. Unnest it, or leave it out.")
    if str(data.dtype).startswith(("Categorical", "Enum")):
        categories = getattr(data.dtype, "categories", None) if str(data.dtype).startswith("Enum") else None
        return pd.Series(
            pd.Categorical(data.to_list(), None if categories is None else list(categories), categories is not None),
            name=data.name,
        )
    return pd.Series(data.to_numpy(), name=data.name)


def check_unique(names: list[Name], what: str) -> None:
    index = pd.Index([str(name) for name in names])
    if index.has_duplicates:
        raise InputError(f"{what} has duplicate column names: {listing(index[index.duplicated()].unique())}.")


def as_table(data: Any, what: str) -> Any:
    """A DataFrame with clean, unique names, or else a numeric matrix (dense or sparse) that is not a copy."""
    data = from_polars(data)
    if isinstance(data, pd.Series):
        data = data.to_frame("x0" if data.name is None else data.name)
    elif isinstance(data, dict):
        data = pd.DataFrame(data)
    if isinstance(data, pd.DataFrame):
        names = [clean_name(name) for name in data.columns]
        check_unique(names, what)
        data = data.copy(deep=False)
        data.columns = pd.Index(names)
        return data
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    if not sparse.issparse(data):
        try:
            data = np.asarray(data)
        except ValueError:
            raise InputError(f"The rows of {what} differ in length.") from None
    if data.ndim == 1:
        data = data.reshape(-1, 1)
    if data.ndim != 2:
        raise InputError(f"{what} must be a table of rows and columns, not of shape {data.shape}.")
    if data.dtype.kind in "OUS":
        parts = [cells.numbers(pd.Series(column), f"Column 'x{j}' of {what}") for j, column in enumerate(data.T)]
        return np.array(parts).T.reshape(data.shape)
    if data.dtype.kind not in "biuf":
        raise InputError(f"{what} must hold real numbers, not {data.dtype}.")
    return sparse.csc_array(data) if sparse.issparse(data) else data


def as_list(wanted: Any, what: str) -> Any:
    """Names, positions or a mask as a list; but a labelled mask as a Series, to be matched by name."""
    if (mask := labelled(wanted, what)) is not None and mask.dtype.kind == "b":
        return mask
    return [] if wanted is None else [wanted] if np.isscalar(wanted) else list(wanted)


@dataclass
class Schema:
    """How a table's columns became the model's variables."""

    columns: list[Name]  # the columns used, in order
    named: bool
    levels: dict[Name, list[str]] = field(default_factory=dict)  # of each categorical column
    reference: list[Name] = field(default_factory=list)  # categorical columns whose first level has no indicator
    fill: Array | None = None  # for each variable, what stands in for a missing value

    @classmethod
    def learn(cls, table: Any, notices: list[str], reference: Collection[Name] | None = None) -> "Schema":
        """Every level gets an indicator, except the first in columns of two levels or in ``reference`` (None: all)."""
        if not isinstance(table, pd.DataFrame):
            return cls([f"x{j}" for j in range(table.shape[1])], named=False)
        kinds = {
            name: "number" if cells.is_plain_number(dtype) else cells.classify(table[name])
            for name, dtype in table.dtypes.items()
        }
        for kind, sentence in _LEFT_OUT.items():
            if left_out := [name for name in kinds if kinds[name] == kind]:
                notices.append(sentence.format(listing(left_out)))
        levels = {name: cells.levels(table[name]) for name in kinds if kinds[name] == "category"}
        for name, own in levels.items():
            keys = pd.Index([level.casefold().rstrip(". ") for level in own])
            if alike := [level for level, repeated in zip(own, keys.duplicated(False), strict=True) if repeated]:
                notices.append(
                    f"Column {name!r} has levels that differ only in case or by a final full stop, and are kept "
                    f"apart: {listing(alike)}."
                )
        based = [
            name
            for name, own in levels.items()
            if len(own) == 2 or (len(own) > 2 and (reference is None or name in reference))
        ]
        schema = cls([name for name in kinds if kinds[name] not in _LEFT_OUT], True, levels, based)
        check_unique(schema.names, "With its categories spelled out, the table")
        return schema

    def variables_of(self, column: Name) -> list[Name]:
        if column not in self.levels:
            return [column]
        return [f"{column}[{level}]" for level in self.levels[column][column in self.reference :]]

    @property
    def names(self) -> list[Name]:
        return [name for column in self.columns for name in self.variables_of(column)] if self.levels else self.columns

    def column_of(self, variables: Array) -> list[Name]:
        """The table's column that each of these variables, given by position, comes from."""
        origins = [column for column in self.columns for _ in self.variables_of(column)]
        return [origins[j] for j in variables]

    def encode(self, table: Any, what: str) -> Any:
        """The variables' values, with NaN where one is missing. Frames are matched by name, arrays by position."""
        if not isinstance(table, pd.DataFrame):
            if table.shape[1] != len(self.names):
                raise InputError(f"{what} has {table.shape[1]} columns, but the fit has {len(self.names)}.")
            return table
        if not self.named and not pd.Index(self.columns).isin(table.columns).all():
            values = [cells.numbers(table[name], f"Column {name!r}") for name in table.columns]
            return self.encode(np.column_stack(values), what)
        if list(table.columns) != self.columns:
            if absent := [name for name in self.columns if name not in table.columns]:
                others = table.columns.difference(pd.Index(self.columns), sort=False)
                raise InputError(f"{what} lacks the column {listing(absent)}.{suggestion(absent[0], others)}")
            table = table[self.columns]
        dtypes = set(table.dtypes)
        if not self.levels and all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
            compact = len(dtypes) > 1 and np.result_type(*dtypes) == np.float32  # as of genotypes and covariates
            return table.to_numpy(None if len(dtypes) == 1 else np.float32 if compact else float)
        return np.column_stack([self._encode_column(table[name], name) for name in self.columns])

    def _encode_column(self, series: pd.Series, name: Name) -> Array:
        if name not in self.levels:
            return cells.numbers(series, f"Column {name!r}", _ADVICE)
        text, levels = self.known_labels(series, name), self.levels[name][name in self.reference :]
        indicators = (text.to_numpy()[:, None] == np.array(levels, dtype=object)).astype(float)
        indicators[text.isna().to_numpy()] = np.nan
        return indicators

    def known_labels(self, series: pd.Series, name: Name) -> pd.Series:
        text, levels = cells.labels(series), self.levels[name]
        for position in np.flatnonzero(text.notna() & ~text.isin(levels))[:1]:
            raise InputError(
                f"Column {name!r} has the level {text.iloc[position]!r} in {cells.place(series, position)}, "
                f"which the fit never saw. It knows {listing(levels, 10)}."
            )
        return text

    def locate(self, wanted: Any, what: str, position: dict[Name, int] | None = None) -> Array:
        """Positions of the variables meant by one or more names, categorical columns or positions. A caller with many
        lists can give each variable's ``position``.
        """
        wanted = as_list(wanted, what)
        if isinstance(wanted, pd.Series):
            counted = only_counts(wanted.index, self.names) or not self.named
            wanted = list(wanted if counted else wanted.iloc[positions(wanted.index, self.names, what)])
        if not wanted:
            return np.empty(0, dtype=np.int64)
        position = position or {name: j for j, name in enumerate(self.names)}
        if all(isinstance(item, bool | np.bool_) for item in wanted):
            if len(wanted) != len(position):
                raise InputError(f"{what} is a mask of length {len(wanted)}, but there are {len(position)} variables.")
            return np.flatnonzero(wanted)
        found = []
        for item in map(clean_name, wanted):
            if item in position or item in self.levels:
                found += [position[name] for name in self.variables_of(item)]
            elif isinstance(item, int) and 0 <= item < len(position):
                found.append(item)
            else:
                raise InputError(f"{what} names {item!r}, which is not a column.{suggestion(item, position)}")
        return np.array(list(dict.fromkeys(found)), dtype=np.int64)
