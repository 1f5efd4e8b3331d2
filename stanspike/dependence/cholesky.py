"""Sparse Cholesky factors, solves with them, and the few entries of an inverse that variances need."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..runtime.compiled import Array, kernel


class Cholesky(NamedTuple):
    order: Array  # of the matrix's rows and columns
    root: sparse.csc_array  # the lower factor, in that order


def _with_short_indices(matrix: sparse.sparray) -> sparse.sparray:
    """SuperLU takes 32-bit indices only, and not every release of SciPy converts them."""
    return type(matrix)((matrix.data, matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)), matrix.shape)


def cholesky(matrix: sparse.sparray, reorder: bool) -> Cholesky:
    """With ``reorder``, in an order that keeps the factor sparse.

    SciPy has no sparse Cholesky, but without pivoting its LU of a symmetric matrix is L times DL'.
    """
    from scipy.sparse.linalg import splu

    factors = splu(
        _with_short_indices(sparse.csc_array(matrix)),
        permc_spec="MMD_AT_PLUS_A" if reorder else "NATURAL",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    pivots = factors.U.diagonal()
    if not (pivots > 0).all() or (factors.perm_r != factors.perm_c).any():
        raise np.linalg.LinAlgError("The precision of a part of the covariance is not positive definite.")
    root = sparse.csc_array(factors.L @ sparse.diags_array(np.sqrt(pivots)))
    root.sort_indices()  # or a solve would, in place, while other threads read it
    return Cholesky(np.argsort(factors.perm_c), root)


def solve_triangle(triangle: sparse.sparray, columns: Array, lower: bool) -> Array:
    from scipy.sparse.linalg import spsolve_triangular

    by_rows = sparse.csr_array(triangle)  # SciPy 1.13 warns of any other format
    return spsolve_triangular(_with_short_indices(by_rows), columns, lower=lower)


class _Pattern(NamedTuple):
    """Places in a lower triangle. Column j has ``rows[starts[j] : starts[j + 1]]``, rising from j itself."""

    starts: Array
    rows: Array


def _filled_in(triangle: sparse.csc_array) -> _Pattern:
    """The places that elimination fills: each column hands its later rows on to the first of them.

    A computed factor will not serve, as it lacks the places where it happens to be 0.
    """
    columns = np.split(triangle.indices.astype(np.int64), triangle.indptr[1:-1])
    inherited: list[list[Array]] = [[] for _ in columns]
    for j, given in enumerate(columns):
        columns[j] = np.unique(np.concatenate([given, *inherited[j]]))
        later = columns[j][1:]
        if len(later):
            inherited[later[0]].append(later)
    return _Pattern(np.cumsum([0, *map(len, columns)]), np.concatenate(columns))


def _entries(matrix: sparse.csc_array, pattern: _Pattern) -> Array:
    """The matrix's values at the pattern's places, which must include all of its own."""
    size = matrix.shape[0]
    places = np.repeat(np.arange(size), np.diff(pattern.starts)) * size + pattern.rows
    given = matrix.tocoo()
    values = np.zeros(len(places))
    values[np.searchsorted(places, given.col.astype(np.int64) * size + given.row)] = given.data
    return values


@kernel
def _invert(pattern: _Pattern, root: Array, inverse: Array, place_of: Array) -> None:
    """Fill in Σ = (LL')⁻¹ at the pattern's places, from the last column back, by Takahashi's recursion.

    For the rows S below j, Σ[S, j] = −Σ[S, S] L[S, j] / L[j, j], and the pattern holds all of Σ[S, S].
    ``inverse`` starts as zeros, and the scratch ``place_of`` as −1s.
    """
    for j in range(len(pattern.starts) - 2, -1, -1):
        diagonal = pattern.starts[j]
        end = pattern.starts[j + 1]
        for place in range(diagonal + 1, end):
            place_of[pattern.rows[place]] = place
        for place in range(diagonal + 1, end):
            k = pattern.rows[place]
            total = inverse[pattern.starts[k]] * root[place]
            for known in range(pattern.starts[k] + 1, pattern.starts[k + 1]):
                other = place_of[pattern.rows[known]]
                if other >= 0:  # Σ is symmetric, so this entry serves two rows
                    total += inverse[known] * root[other]
                    inverse[other] -= inverse[known] * root[place]
            inverse[place] -= total
        total = 1 / root[diagonal]
        for place in range(diagonal + 1, end):
            inverse[place] /= root[diagonal]
            total -= inverse[place] * root[place]
            place_of[pattern.rows[place]] = -1
        inverse[diagonal] = total / root[diagonal]


@kernel
def _quadratic_forms(pattern: _Pattern, inverse: Array, starts: Array, indices: Array, b: Array, out: Array) -> None:
    """Add b'Σb to ``out``, for each row b of a CSR matrix with sorted indices."""
    for row in range(len(out)):
        for first in range(starts[row], starts[row + 1]):
            diagonal = pattern.starts[indices[first]]
            column = pattern.rows[diagonal : pattern.starts[indices[first] + 1]]
            out[row] += b[first] ** 2 * inverse[diagonal]
            for second in range(first + 1, starts[row + 1]):
                out[row] += 2 * b[first] * b[second] * inverse[diagonal + np.searchsorted(column, indices[second])]


def variances_of(combinations: sparse.csr_array, root: sparse.csc_array) -> Array:
    """The diagonal of B(LL')⁻¹B', for sparse combinations B. It needs the inverse only where B'B is not 0."""
    combinations = combinations.sorted_indices()
    used = combinations.astype(bool)
    pattern = _filled_in(sparse.csc_array(root.astype(bool) + sparse.tril(used.T @ used)))
    inverse = np.zeros(len(pattern.rows))
    _invert(pattern, _entries(root, pattern), inverse, np.full(root.shape[0], -1))
    variances = np.zeros(combinations.shape[0])
    starts = combinations.indptr.astype(np.int64)
    _quadratic_forms(pattern, inverse, starts, combinations.indices.astype(np.int64), combinations.data, variances)
    return variances
