"""A table and its companion vectors, checked against each other and rid of missing values."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.design import Design
from ..runtime.compiled import Array
from ..runtime.errors import InputError, check_choice, listing, suggestion, warn
from . import cells
from .labels import Name, labelled, refuse_reordered
from .schema import Schema, as_table, from_polars

MISSING = ("raise", "drop", "mean")
_ADVICE = " Use missing='drop' to leave such rows out, or missing='mean' to fill them in."


@dataclass
class WithMarkers:
    """A table, and columns that were kept out of it but that the checks may look at."""

    table: pd.DataFrame
    markers: pd.DataFrame


def take_named(X: Any, vectors: dict[str, Any], what: str = "X") -> tuple[Any, dict[str, Any]]:
    """Where a vector is given as the name of a column, that column is taken out of X."""
    names = {role: name for role, name in vectors.items() if isinstance(name, str)}
    if not names:
        return X, vectors
    if type(X) is WithMarkers:
        table, vectors = take_named(X.table, vectors, what)
        return WithMarkers(table, X.markers), vectors
    table = as_table(X, what)
    for role, name in names.items():
        if name not in (known := getattr(table, "columns", [])):
            raise InputError(f"{role} names {name!r}, which is not a column of X.{suggestion(name, known)}")
    return table.drop(columns=list(names.values())), vectors | {role: table[name] for role, name in names.items()}


def marker_columns(table: Any, schema: Schema) -> dict[Name, pd.Series]:
    """The columns that were left out, the categorical ones, and the first few of whole numbers."""
    if not isinstance(table, pd.DataFrame):
        return {}
    left_out = (
        table.columns.difference(pd.Index(schema.columns), sort=False) if len(schema.columns) < table.shape[1] else []
    )
    whole = [name for name, dtype in table.iloc[:, :200].dtypes.items() if dtype.kind in "iu"][:10]
    return {name: table[name] for name in [*left_out, *schema.levels, *whole]}


@dataclass
class Dataset:
    values: Any  # dense or sparse, finite
    schema: Schema
    vectors: dict[str, pd.Series]
    notices: list[str]
    source: tuple[pd.Index, bool, Array] = field(default_factory=lambda: (pd.Index([]), False, np.empty(0, dtype=int)))
    """The table's row labels, whether they are the user's, and the positions of the rows that were kept."""
    markers: dict[Name, pd.Series] = field(default_factory=dict)  # columns that might mark clusters or give an order

    def labels(self) -> list[str] | None:
        rows, framed, kept = self.source
        return [str(own) for own in rows[kept]] if framed else None

    def row_name(self, position: int) -> str:
        rows, _, kept = self.source
        return cells.place(pd.Series(0, rows[kept]), position)

    def notice(self, sentence: str) -> None:
        self.notices.append(sentence)
        warn(sentence)

    def numbers(self, name: str) -> Array | None:
        return finite(self.vectors[name], name) if name in self.vectors else None

    def design(self, weights: Array | None, centred: bool, standardize: bool, threads: int) -> Design:
        design = Design(self.values, weights, centred, standardize, threads)
        for j in np.flatnonzero(~np.isfinite(design.spread))[:1]:
            raise InputError(f"Column {self.schema.names[j]!r} has values too large to square. Rescale it.")
        self.notice_constant(design)
        return design

    def notice_constant(self, design: Design) -> None:
        if not design.usable.all():
            names = self.schema.names
            constant = listing(names[j] for j in np.flatnonzero(~design.usable))
            self.notice(f"These columns are constant and get probability 0: {constant}.")


def finite(series: pd.Series, what: str) -> Array:
    values = cells.numbers(series, what)
    for position in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"{what} is {values[position]} in {cells.place(series, position)}; it must be finite.")
    return values


def as_vector(data: Any, what: str, rows: pd.Index, check_index: bool) -> pd.Series:
    """One value for each of ``rows``; a single number stands for all of them."""
    named = labelled(data, what)
    data = from_polars(data) if named is None else named
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    if not isinstance(data, pd.Series):
        if not isinstance(data, pd.api.extensions.ExtensionArray | pd.Index | np.ma.MaskedArray):
            data = np.asarray(data, dtype=object if isinstance(data, list) else None)
            data = np.full(len(rows), data) if data.ndim == 0 and what != "y" else data
            data = data[:, 0] if data.ndim == 2 and data.shape[1] == 1 else data
        if data.ndim != 1:
            raise InputError(f"{what} must hold one value for each row, not shape {data.shape}.")
        data = pd.Series(data).infer_objects()
    if len(data) != len(rows):
        raise InputError(f"X has {len(rows)} rows, but {what} has {len(data)}.")
    if named is not None and check_index and not data.index.equals(rows):
        k = next((k for k, (a, b) in enumerate(zip(rows, data.index, strict=True)) if a != b), 0)
        raise InputError(
            f"The row indexes of X and {what} differ, first at position {k} ({rows[k]!r} and "
            f"{data.index[k]!r}). Align them, or pass {what} as an array to match by position."
        )
    return data if named is not None and not check_index else data.set_axis(rows)


def is_missing(series: pd.Series) -> Array:
    plain = cells.is_plain_number(series.dtype) or series.dtype.kind in "mM"
    return (series if plain else cells.labels(series)).isna().to_numpy()


def dropped(keep: Array) -> str:
    return f"Dropped {(~keep).sum()} of {len(keep)} rows for missing values."


def row_index(table: Any) -> pd.Index:
    return table.index if isinstance(table, pd.DataFrame) else pd.RangeIndex(table.shape[0])


def _non_finite(values: Any) -> tuple[Array, Array, Array]:
    """Row, column and value of each entry that is not finite, without a temporary of the matrix's size."""
    if values.dtype.kind != "f":
        return np.empty(0, int), np.empty(0, int), np.empty(0)
    if sparse.issparse(values):
        entries = np.flatnonzero(~np.isfinite(values.data))
        return values.indices[entries], np.searchsorted(values.indptr, entries, "right") - 1, values.data[entries]
    with np.errstate(all="ignore"):
        suspects = np.flatnonzero(~np.isfinite(values.sum(axis=0)))
    rows, columns = np.nonzero(~np.isfinite(values[:, suspects]))
    return rows, suspects[columns], values[rows, suspects[columns]]


def _holes(values: Any, schema: Schema, rows: pd.Index, allowed: bool, advice: str) -> tuple[Array, Array]:
    """Where values are missing, if that is allowed. Infinity never is."""
    i, j, found = _non_finite(values)
    refused = np.flatnonzero(~np.isnan(found) | (not allowed))
    if len(refused) == 0:
        return i, j
    k = refused[0]
    column = schema.column_of(j[[k]])[0]
    place = cells.place(pd.Series(0, rows), i[k])
    if np.isnan(found[k]):
        raise InputError(f"Column {column!r} has a missing value (NaN) in {place}.{advice}")
    raise InputError(f"Column {column!r} has an infinite value in {place}.")


def _count_cells(schema: Schema, i: Array, j: Array) -> int:
    """How many of the table's cells these entries are. A missing category is one cell, however many levels it has."""
    if not schema.levels:
        return len(i)
    return len(set(zip(i.tolist(), schema.column_of(j), strict=True)))


def _filled(values: Any, i: Array, j: Array, fill: Array | float) -> Any:
    if len(i) == 0:
        return values
    values = values.copy()
    values[i, j] = fill[j] if isinstance(fill, np.ndarray) else fill
    return values


def prepare(
    X: Any, vectors: dict[str, Any], missing: str = "raise", reference: Collection[Name] | None = None, what: str = "X"
) -> Dataset:
    """Encode ``X`` and line ``vectors`` up with it. Whatever is left out or filled in is counted in a notice."""
    check_choice("missing", missing, MISSING)
    X, markers = (X.table, dict(X.markers.items())) if isinstance(X, WithMarkers) else (X, {})
    table = as_table(X, what)
    notices: list[str] = []
    rows = row_index(table)
    if len(rows) < 2:
        raise InputError(f"{what} needs at least 2 rows (samples), but has {len(rows)} sample.")
    schema = Schema.learn(table, notices, reference)
    if not schema.columns:
        raise InputError(f"{what} has no columns that can be used. " + " ".join(notices))
    series = {
        name: as_vector(data, name, rows, isinstance(X, pd.DataFrame | pd.Series))
        for name, data in vectors.items()
        if data is not None
    }
    indexes = {name: own.index for name, own in series.items() if labelled(vectors[name], name) is not None}
    of_series = isinstance(X, dict) and any(isinstance(column, pd.Series) for column in X.values())
    refuse_reordered({what: rows} | indexes if of_series else indexes)
    values = schema.encode(table, what)
    i, j = _holes(values, schema, rows, missing != "raise", _ADVICE)
    empty = np.flatnonzero(np.bincount(j) == len(rows))
    if len(empty):
        raise InputError(f"Column {schema.column_of(empty)[0]!r} has only missing values. Leave it out.")
    keep = np.ones(len(rows), dtype=bool)
    for name, own in series.items():
        absent = is_missing(own)
        if missing == "raise" and absent.any():
            raise InputError(
                f"{name} has a missing value (NaN) in {cells.place(own, absent.argmax())}. "
                "Use missing='drop' to leave such rows out."
            )
        keep &= ~absent
    if missing == "drop":
        keep[i] = False
    elif missing == "mean":
        counts = len(rows) - np.bincount(j, minlength=values.shape[1])
        schema.fill = np.asarray(_filled(values, i, j, 0.0).sum(axis=0, dtype=float)) / counts
        values = _filled(values, i, j, schema.fill)
        if len(i):
            filled = listing(dict.fromkeys(schema.column_of(np.unique(j))))
            notices.append(f"Filled {_count_cells(schema, i, j)} missing values with their column's mean, in {filled}.")
    markers |= marker_columns(table, schema)
    if not keep.all():
        markers = {name: own[keep] for name, own in markers.items()}
        if keep.sum() < 2:
            raise InputError(f"Only {keep.sum()} of {len(rows)} rows have no missing value. Try missing='mean'.")
        notices.append(dropped(keep))
        values = values[keep]
        series = {name: own[keep] for name, own in series.items()}
    for sentence in notices:
        warn(sentence)
    source = rows, isinstance(X, pd.DataFrame | pd.Series), np.flatnonzero(keep)
    return Dataset(values, schema, series, notices, source, markers)


def encode_new(schema: Schema, X: Any) -> tuple[Any, pd.Index]:
    """New rows in the fit's variables, and their labels."""
    if not isinstance(X, pd.Series) and np.ndim(X) == 1 and len(X) == len(schema.names):
        X = np.asarray(X)[None, :]
    elif isinstance(X, pd.Series) and len(schema.columns) > 1:
        X = X.to_frame().T
    table = as_table(X, "X_new")
    values = schema.encode(table, "X_new")
    rows = row_index(table)
    i, j = _holes(values, schema, rows, schema.fill is not None, " Only a fit made with missing='mean' fills it in.")
    if len(i) and schema.fill is not None:
        warn(f"Filled {_count_cells(schema, i, j)} missing values with their column's mean in the training data.")
        values = _filled(values, i, j, schema.fill)
    return values, rows


def dense_columns(values: Any, columns: Array, rows: slice = slice(None)) -> Array:
    part = values[:, columns][rows] if sparse.issparse(values) else values[rows][:, columns]
    return np.asarray(part.toarray() if sparse.issparse(part) else part, dtype=float)


def times(values: Any, coefficients: Array) -> Array:
    """values @ coefficients in float64, converting only the columns that matter and a band of rows at a time."""
    used = np.flatnonzero(coefficients.reshape(len(coefficients), -1).any(axis=1))
    if sparse.issparse(values):
        return values[:, used] @ coefficients[used]
    height = max(1, 2**22 // max(len(used), 1))
    return np.concatenate(
        [
            dense_columns(values, used, slice(first, first + height)) @ coefficients[used]
            for first in range(0, max(len(values), 1), height)
        ]
    )
