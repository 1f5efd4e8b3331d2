"""Check a covariance, correlation or X'X matrix that stands in for the data."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from ..runtime.compiled import Array
from ..runtime.errors import InputError, check_positive, listing
from .dataset import Dataset, WithMarkers, prepare, take_named
from .labels import only_counts, positions
from .schema import Schema, as_table

#: On the scale of correlations: enough for float32 storage, too little to fake evidence.
ROUNDING = 1e-6


def _lacking(values: Array) -> Array:
    """Which rows are NaN throughout, their diagonal perhaps aside, as for a variant that does not vary."""
    return np.isnan(values).sum(axis=1) >= max(len(values) - 1, 2)


def _largest_asymmetry(values: Array, root: Array) -> tuple[float, int, int]:
    """On the scale of correlations, a tile at a time, which then takes the mean of its two sides."""
    worst = 0.0, 0, 0
    for top in range(0, len(values), 256):
        for left in range(top, len(values), 256):
            rows, columns = slice(top, top + 256), slice(left, left + 256)
            upper, lower = values[rows, columns], values[columns, rows].T
            if (upper != lower).any():
                gap = np.abs(upper - lower) / np.outer(root[rows], root[columns])
                i, j = np.unravel_index(gap.argmax(), gap.shape)
                if (worst := max(worst, (float(gap[i, j]), top + int(i), left + int(j))))[0] > ROUNDING:
                    return worst
                upper[:] = lower[:] = (upper + lower) / 2
    return worst


def checked_matrix(matrix: Any, what: str, shrinkage: float = 0.0, lenient: bool = False) -> Dataset:
    """A float64 copy of a symmetric positive semidefinite matrix, with its names and its off-diagonal shrunk.

    If ``lenient``, it may be indefinite, and rows of NaN become rows of zeros.
    """
    table = as_table(matrix, what)
    if table.shape[0] != table.shape[1] or table.shape[0] == 0:
        raise InputError(f"{what} must be a square matrix, not {table.shape[0]} × {table.shape[1]}.")
    framed = isinstance(table, pd.DataFrame)
    schema = Schema(list(table.columns) if framed else [f"x{j}" for j in range(table.shape[1])], framed)
    names = schema.names
    if framed and not only_counts(table.index, names):
        table = table.iloc[positions(table.index, names, f"The index of {what}")]
    values = schema.encode(table, what)
    values = np.array(values.toarray() if hasattr(values, "toarray") else values, dtype=float, order="C")
    data, finite = Dataset(values, schema, {}, []), np.isfinite(values.sum())
    if lenient and not finite and (lacking := _lacking(values)).any() and not lacking.all():
        values[lacking], values[:, lacking] = 0, 0
        left_out = listing(names[j] for j in np.flatnonzero(lacking))
        data.notice(f"Left out, with probability 0, as their rows of {what} are NaN: {left_out}.")
    for i, j in () if finite else np.argwhere(~np.isfinite(values))[:1]:
        raise InputError(f"{what} is {values[i, j]} for {names[i]!r} and {names[j]!r}; it must be finite.")
    for j in np.flatnonzero(values.diagonal() < 0)[:1]:
        raise InputError(f"{what} is indefinite: it gives {names[j]!r} the negative variance {values[j, j]:g}.")
    if shrinkage:
        diagonal = values.diagonal().copy()
        values *= 1 - shrinkage
        np.fill_diagonal(values, diagonal)
    root = np.sqrt(np.where(values.diagonal() > 0, values.diagonal(), 1))
    gap, i, j = _largest_asymmetry(values, root)
    if gap > ROUNDING:
        raise InputError(
            f"{what} is not symmetric: it has {values[i, j]:g} for {names[i]!r} and {names[j]!r}, but "
            f"{values[j, i]:g} the other way."
        )
    if lenient:
        return data
    correlation = values / root / root[:, None]
    correlation.flat[:: len(values) + 1] += ROUNDING
    failed_at = lapack.dpotrf(correlation.T, overwrite_a=True, clean=False)[1]
    if failed_at:
        raise InputError(
            f"{what} is indefinite (not positive semidefinite), so no data could have produced it: "
            f"{names[failed_at - 1]!r} would have a negative variance given the columns before it. Rounding, "
            "pairwise deletion and mixing samples cause this; recompute it from complete rows."
        )
    return data


def sample_size(n: Any) -> float:
    if n is None or check_positive("n", n) < 3:
        raise InputError(f"n, the number of observations behind the matrix, must be given and at least 3, not {n!r}.")
    return float(n)


def _could_be_square(shape: tuple[int, ...]) -> bool:
    """With or without a column of labels."""
    return len(shape) == 2 and shape[0] >= 2 and shape[1] - shape[0] in (0, 1)


def _refuse_matrix(X: Any, what: str) -> None:
    """Rows of data are never symmetric, with correlations between −1 and 1, by chance."""
    if isinstance(X, WithMarkers):
        X = X.table
    if hasattr(X, "shape") and not _could_be_square(X.shape):
        return  # without converting it, which ``prepare`` will do
    table = as_table(X, what)
    if not _could_be_square(table.shape) or hasattr(table, "toarray"):
        return
    if isinstance(table, pd.DataFrame):
        table = table.select_dtypes("number").to_numpy(float, na_value=np.nan)
    if table.shape[0] != table.shape[1] or not (table.diagonal() > 0).all() or not np.isfinite(table).all():
        return
    root = np.sqrt(table.diagonal(), dtype=float)
    scaled = table / root / root[:, None]
    if np.abs(scaled - scaled.T).max() < 1e-3 and np.abs(scaled).max() < 1.001 and (table % 1 != 0).any():
        kind = "correlation" if np.allclose(root, 1) else "covariance"
        raise InputError(
            f"{what} is a {kind} matrix, not rows of data. Give it as cov=, with the number of observations as n=."
        )


def data_or_covariance(
    X: Any, cov: Any, n: Any, missing: str, what: str, vectors: dict[str, Any] | None = None
) -> tuple[Dataset, float | None]:
    """The table and None; or X'X, taken as (n − 1)·cov, and n. ``vectors`` may name columns of the table."""
    if (X is None) == (cov is None):
        raise InputError(f"Give either the data {what} or cov= with n=.")
    if cov is None:
        _refuse_matrix(X, what)
        if n is not None:
            raise InputError(f"n goes with cov=; for the data {what} it is the number of rows.")
        data = prepare(*take_named(X, vectors or {}, what), missing, what=what)
    else:
        n, data = sample_size(n), checked_matrix(cov, "cov")
        data.values *= n - 1
    if data.values.shape[1] < 2:
        raise InputError(f"{what} needs at least 2 columns, but has 1 feature(s).")
    return data, n


def matrix_root(xtx: Array) -> Array:
    """Rows R, as few as the rank, with R'R = X'X."""
    scale = np.sqrt(np.where(xtx.diagonal() > 0, xtx.diagonal(), 1))
    root, order, rank, _ = lapack.dpstrf(xtx / scale / scale[:, None], tol=1e-10)
    return np.asfortranarray(np.triu(root[:rank])[:, np.argsort(order)] * scale)
