"""The design matrix on the scale that the prior speaks of, with bounded access to its Gram matrix."""

import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..runtime import columns
from ..runtime.columns import Columns
from ..runtime.compiled import Array, dot, inline, inner
from ..runtime.threads import thread_map
from .neighbours import Groups, groups_from_gram, groups_from_sketch

#: Up to this many columns the whole Gram matrix is kept (32 MB); above it, only the rows of likely variables.
FULL_GRAM = 2048
CACHE_BYTES = 2**28
AHEAD = 512  # products that a scan computes at a time
_BLOCK = 2**18  # entries converted to float64 at a time


class Gram(NamedTuple):
    """X'X as kernels see it: ``rows[slot[j]]`` where slot[j] ≥ 0, and otherwise products of columns."""

    slot: Array
    rows: Array
    diagonal: Array
    columns: Columns


class Held(NamedTuple):
    """One chain's scaled copies of columns: row k holds column ``which[k]``."""

    which: Array
    values: Array
    span: Array  # row k of ``ahead`` is part of a Gram row: (its variable, first column, last column + 1)
    ahead: Array

    @classmethod
    def empty(cls, capacity: int, n: int) -> "Held":
        """Pages that the chain never writes cost no memory."""
        room = capacity + 1
        return cls(np.full(room, -1), np.empty((room, n)), np.full((room, 3), -1), np.empty((room, AHEAD if n else 0)))


class Design:
    """X, centred, scaled and weighted implicitly: the user's matrix is neither changed nor copied.

    Attributes
    ----------
    n : float
        The number of observations, which is the sum of the weights.
    center, scale : arrays of shape (p,)
        The engines' column j is (x_j − center[j]) / scale[j].
    spread : array of shape (p,)
        Root mean square about the centre: 0 for a constant column, not finite for one with NaN or infinity.
    """

    def __init__(
        self,
        matrix: Any,
        weights: Array | None = None,
        centred: bool = True,
        standardize: bool = True,
        threads: int = 1,
    ) -> None:
        self.rows, self.p = matrix.shape
        self.threads, self.has_full_gram = threads, self.p <= FULL_GRAM
        raw, self._alive = columns.describe(columns.readable(matrix), np.empty(0))
        counts = np.ones(self.rows) if weights is None else weights
        center, spread = np.empty(self.p), np.empty(self.p)
        thread_map(
            lambda part: columns.moments(
                raw, counts, centred, part.start, np.empty(self.rows), center[part], spread[part]
            ),
            self.parts(8 * _BLOCK),
            threads,
        )
        self._set_scale(float(counts.sum()), center, spread, standardize)
        self.unweighted = raw._replace(center=center, gain=self.usable / self.scale)
        self.columns = self.unweighted if weights is None else self.unweighted._replace(row_gain=np.sqrt(weights))

    @classmethod
    def from_gram(cls, xtx: Array, n: float, standardize: bool = True) -> "Design":
        """A design known only by its centred X'X, which is scaled in place and kept."""
        self = cls.__new__(cls)
        self.rows, self.p, self.threads, self.has_full_gram = 0, len(xtx), 1, True
        self._set_scale(float(n), np.zeros(self.p), np.sqrt(np.diag(xtx) / n), standardize)
        if standardize:
            xtx *= self.usable / self.scale
            xtx *= (self.usable / self.scale)[:, None]
        self.columns, self._alive = columns.describe(np.empty((0, self.p)), np.empty(0))
        self.gram = Gram(np.arange(self.p), xtx, self.diagonal, self.columns)
        return self

    def _set_scale(self, n: float, center: Array, spread: Array, standardize: bool) -> None:
        self.n, self.center, self.spread = n, center, spread
        # A spread within rounding of the column's size is not variation.
        self.usable = np.isfinite(spread) & (spread > 1e-15 * np.abs(center))
        self.scale = np.where(self.usable & standardize, spread, 1.0)
        self.diagonal = n * (np.where(self.usable, spread, 0.0) / self.scale) ** 2

    def tempered(self, temperature: float) -> "Design":
        """The same columns with every row's weight divided by the temperature."""
        if temperature == 1:
            return self
        other, gain = copy.copy(self), self.columns.row_gain if len(self.columns.row_gain) else np.ones(self.rows)
        other.n, other.diagonal = self.n / temperature, self.diagonal / temperature
        other.columns = self.columns._replace(row_gain=gain / np.sqrt(temperature))
        other.__dict__.pop("gram", None)
        if self.has_full_gram:
            other.gram = Gram(self.gram.slot, self.gram.rows / temperature, other.diagonal, other.columns)
        return other

    def parts(self, entries: int = _BLOCK) -> list[slice]:
        """Consecutive slices of the columns, each with about this many entries."""
        width = max(8, entries // max(self.rows, 1))
        return [slice(start, min(start + width, self.p)) for start in range(0, self.p, width)]

    def take(self, indices: Array, first: int = 0, count: int | None = None, weighted: bool = True) -> Array:
        """The chosen columns as the rows of a dense array, times the roots of the weights if ``weighted``."""
        out = np.empty((len(indices), self.rows if count is None else count))
        columns.read_block(
            self.columns if weighted else self.unweighted, np.ascontiguousarray(indices, dtype=np.int64), first, out
        )
        return out

    def combine(self, indices: Array, values: Array, weighted: bool = True) -> Array:
        """X b, for the vector or matrix b that has ``values`` in the rows ``indices``."""
        total, width = np.zeros((self.rows, *values.shape[1:])), max(8, _BLOCK // self.rows)
        for first in range(0, len(indices), width):
            total += self.take(indices[first : first + width], weighted=weighted).T @ values[first : first + width]
        return total

    def map_blocks(self, function: Any) -> None:
        """Call ``function(part, block)`` for consecutive slices of the columns, each block being their ``take``."""
        thread_map(lambda part: function(part, self.take(np.arange(part.start, part.stop))), self.parts(), self.threads)

    def cross(self, vectors: Array) -> Array:
        """v'X for one vector of length n, or for each row of an array, in one pass over X."""
        result = np.empty((*vectors.shape[:-1], self.p))
        if len(rows := np.atleast_2d(vectors)) > 8 and not self.columns.starts:
            self.map_blocks(lambda part, block: result.__setitem__((..., part), vectors @ block.T))
            return result
        rows = np.ascontiguousarray(rows * (self.columns.row_gain if len(self.columns.row_gain) else 1.0))

        def fill(first: int) -> None:
            for row, out in zip(rows, np.atleast_2d(result), strict=True):
                columns.multiply(self.columns, first, min(2 * AHEAD, self.p - first), row, out[first:])

        thread_map(fill, range(0, self.p, 2 * AHEAD), self.threads)
        return result

    def products(self, indices: Array, row_weights: Array | None = None) -> Array:
        """X'WX for the chosen columns, from the data, a band of rows at a time."""
        total = np.zeros((len(indices), len(indices)))
        height = max(256, 4 * _BLOCK // max(len(indices), 1), len(indices) // 4)
        for first in range(0, self.rows, height):
            band = self.take(indices, first, min(height, self.rows - first))
            if row_weights is not None:
                band *= np.sqrt(row_weights[first : first + height])
            total += band @ band.T
        return total

    @cached_property
    def gram(self) -> Gram:
        if self.has_full_gram:
            return Gram(np.arange(self.p), self.products(np.arange(self.p)), self.diagonal, self.columns)
        return Gram(np.full(self.p, -1), np.empty((0, self.p)), self.diagonal, self.columns)

    def forgo_full_gram(self) -> None:
        """Cache single rows even if p is small, unless the whole matrix is already there."""
        self.has_full_gram &= "gram" in self.__dict__

    def keep_rows(self, wanted: Array) -> None:
        """Cache the Gram rows of ``wanted``, most wanted first, as far as the cache goes. No chain may be running."""
        if self.has_full_gram:
            return
        room = min(max(CACHE_BYTES // (8 * self.p), 32), self.p // 8)
        slot, wanted = self.gram.slot, wanted[:room]
        new = wanted[slot[wanted] < 0]
        if len(new) == 0:
            return
        rows = self.gram.rows if len(self.gram.rows) else np.empty((room, self.p))
        cached = np.flatnonzero(slot >= 0)
        evicted = np.setdiff1d(cached, wanted)[: max(0, len(cached) + len(new) - room)]
        slot[evicted] = -1
        places = np.setdiff1d(np.arange(room), slot[cached])[: len(new)]
        for part in np.array_split(np.arange(len(new)), -(-len(new) // 32)):
            rows[places[part]] = self.cross(self.take(new[part]))
        slot[new] = places
        self.gram = self.gram._replace(rows=rows)

    def block(self, indices: Array) -> Array:
        """X'X for the chosen columns."""
        if "gram" in self.__dict__ and (self.gram.slot[indices] >= 0).all():
            return self.gram.rows[np.ix_(self.gram.slot[indices], indices)]
        return self.products(indices)

    def gram_times(self, indices: Array, values: Array) -> Array:
        """X'X b, for the b that has ``values`` at ``indices``."""
        if (self.gram.slot[indices] >= 0).all():
            return values @ self.gram.rows[self.gram.slot[indices]]
        return self.cross(self.combine(indices, values))

    def correlation(self, rows: Array, columns: Array | None = None) -> Array:
        """Of some columns with others, or with themselves."""
        if columns is None or columns is rows:
            products, columns = self.block(rows), rows
        elif "gram" in self.__dict__ and (self.gram.slot[rows] >= 0).all():
            products = self.gram.rows[np.ix_(self.gram.slot[rows], columns)]
        else:
            few, parts = self.take(rows), np.array_split(columns, 1 + len(columns) * self.rows // _BLOCK)
            products = np.hstack(thread_map(lambda part: few @ self.take(part).T, parts, self.threads))
        products /= np.sqrt(self.diagonal[rows])[:, None]
        products /= np.sqrt(self.diagonal[columns])
        return products

    def held(self, capacity: int) -> Held:
        return Held.empty(capacity, 0 if self.has_full_gram else self.rows)

    @cached_property
    def groups(self) -> Groups:
        """Each column with its most correlated neighbours."""
        if self.has_full_gram:
            return groups_from_gram(self.gram.rows, self.diagonal)
        planes = np.random.default_rng(0).standard_normal((self.rows, 64))
        signs = np.empty((self.p, 8), dtype=np.uint8)
        self.map_blocks(lambda part, block: signs.__setitem__(part, np.packbits(block @ planes > 0, axis=1)))
        return groups_from_sketch(signs.view(np.uint64).ravel(), self.columns, self.diagonal)


@inner
def hold(x: Columns, held: Held, k: int, j: int) -> None:
    """Make row k of ``held`` column j."""
    if held.which[k] != j:
        columns.read(x, j, held.values[k])
        held.which[k] = j


@inner
def _look_ahead(x: Columns, held: Held, k: int, i: int, j: int, count: int) -> None:
    """Make row k of ``held.ahead`` the products of column i with ``count`` columns from j on."""
    hold(x, held, k, i)
    vector = held.values[k]
    if len(x.row_gain):
        vector, held.which[-1] = held.values[-1], -1
        for row in range(x.n):
            vector[row] = held.values[k, row] * x.row_gain[row]
    columns.multiply(x, j, count, vector, held.ahead[k])
    held.span[k, 0], held.span[k, 1], held.span[k, 2] = i, j, j + count


@inline
def cross_products(gram: Gram, held: Held, active: Array, size: int, j: int, ahead: int, out: Array) -> None:
    """Write x_j'x_k for the first ``size`` active columns k into ``out``.

    A scan says how many columns from j on it has ``ahead`` of it; their products are then computed together.
    """
    last = len(held.which) - 1
    for k in range(size):
        i = active[k]
        if gram.slot[i] >= 0:
            out[k] = gram.rows[gram.slot[i], j]
        elif gram.slot[j] >= 0:
            out[k] = gram.rows[gram.slot[j], i]
        elif ahead:
            if not (held.span[k, 0] == i and held.span[k, 1] <= j < held.span[k, 2]):
                _look_ahead(gram.columns, held, k, i, j, min(ahead, AHEAD, len(gram.slot) - j))
            out[k] = held.ahead[k, j - held.span[k, 1]]
        else:
            hold(gram.columns, held, k, i)
            hold(gram.columns, held, last, j)
            out[k] = dot(held.values[k], held.values[last], gram.columns.n)
