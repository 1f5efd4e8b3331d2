"""Exact whitening of V = V₀ + ZQ⁻¹Z', for sparse Z and Q, on top of a whitener W₀ of V₀.

Let A = W₀Z, and take the Cholesky factors LL' = Q + A'A and RR' = Q, with the effects in the same order. Then

    W = (I − A (L + R)⁻ᵀ L⁻¹ A') W₀        and        |V| = |V₀| |L|² / |R|².

Multiplying out gives W'W = W₀'(I − A (LL')⁻¹ A')W₀, which is V⁻¹ by Woodbury's identity. W is square, so the checks
still see a whitened row for each row. L + R is triangular and as sparse as L, so nothing dense is needed.

A is as sparse as Z when V₀ is diagonal. Otherwise each of V₀'s groups is dense in the effects that its rows touch.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..runtime.compiled import Array
from .base import Latent
from .cholesky import cholesky, solve_triangle, variances_of
from .panel import Filtered
from .spectral import Rotated


def _map_columns(function: Callable[[Array], Array], matrix: sparse.sparray, groups: Array) -> sparse.csr_array:
    """A linear function of each column of a sparse matrix, given that it keeps the ``groups`` of rows apart.

    Each group puts the columns that it touches into slots 0, 1, …, and all the groups share one dense vector for each
    slot. So ``function``, which takes vectors as the rows of a block, sees only as many as the busiest group touches.
    """
    entries = sparse.coo_array(matrix)
    entries.sum_duplicates()
    height, width = entries.shape
    pairs, pair_of_entry = np.unique(groups[entries.row] * width + entries.col, return_inverse=True)
    touched = np.bincount(pairs // width, minlength=groups.max() + 1)  # by group
    first_pair = (np.cumsum(touched) - touched)[groups]  # by row
    packed = np.zeros((touched.max(), height))
    packed[pair_of_entry - first_pair[entries.row], entries.row] = entries.data
    packed = function(packed)
    slots, rows = np.nonzero(packed)
    columns = pairs[first_pair[rows] + slots] % width
    return sparse.csr_array((packed[slots, rows], (rows, columns)), shape=(height, width))


class Updated:
    """A foundation V₀ with sparse parts added. It is a ``base.Smoother`` if the foundation is one."""

    def __init__(self, foundation: Filtered | Rotated, shares: list[Latent]) -> None:
        loadings = sparse.hstack([share.loadings for share in shares], format="csr")
        precision = sparse.csr_array(sparse.block_diag([share.precision for share in shares]))
        whitened = _map_columns(foundation.apply, loadings, foundation.groups)
        order, root = cholesky(precision + whitened.T @ whitened, reorder=True)
        prior_root = cholesky(precision[order][:, order], reorder=False).root
        self.foundation = foundation
        self.loadings = loadings[:, order]  # Z
        self.whitened = whitened[:, order]  # A
        self.root = root  # L
        self.both_roots = root + prior_root  # L + R
        self.log_determinant = foundation.log_determinant + 2 * np.log(root.diagonal() / prior_root.diagonal()).sum()

    @property
    def cost(self) -> float:
        return self.foundation.cost + 2 * (self.whitened.nnz + self.root.nnz) / self.whitened.shape[0]

    @property
    def setup_cost(self) -> float:
        """Of forming A'A and factoring it."""
        row_lengths = np.diff(self.whitened.indptr).astype(float)
        column_lengths = np.diff(self.root.indptr).astype(float)
        return float(row_lengths @ row_lengths + column_lengths @ column_lengths)

    def apply(self, block: Array) -> Array:
        block = self.foundation.apply(block)
        half = solve_triangle(self.root, self.whitened.T @ block.T, lower=True)
        block -= (self.whitened @ solve_triangle(self.both_roots.T, half, lower=False)).T
        return block

    def smooth(self, values: Array) -> tuple[Array, Array]:
        """The effects' mean (LL')⁻¹A'W₀y comes first, and the foundation smooths what they leave."""
        assert isinstance(self.foundation, Filtered)
        white = self.foundation.apply(np.array([values], dtype=float))[0]
        half = solve_triangle(self.root, self.whitened.T @ white, lower=True)
        added = self.loadings @ solve_triangle(self.root.T, half, lower=False)
        signal, levels = self.foundation.smooth(values - added)
        return signal + added, levels + added

    def uncertainty(self) -> Array:
        """The foundation's if the effects were known, plus what comes of not knowing them: diag B (LL')⁻¹ B'.

        B is Z less what the foundation's smoother takes of it.
        """
        foundation = self.foundation
        assert isinstance(foundation, Filtered)

        def unexplained(block: Array) -> Array:
            return np.array([vector - foundation.smooth(vector)[0] for vector in block])

        left = _map_columns(unexplained, self.loadings, foundation.groups)
        return foundation.uncertainty() + variances_of(left, self.root)
