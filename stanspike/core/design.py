"""The design matrix on the scale that the prior speaks of, with bounded access to its Gram matrix."""

import copy
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..runtime import columns
from ..runtime.compiled import Array
from ..runtime.memory import allowance
from ..runtime.threads import thread_map
from .gram import AHEAD, Gram, Held
from .neighbours import Groups, groups_from_gram, groups_from_sketch

#: Up to this many columns, all of X'X costs less than a fit's passes over X would, whatever n is.
FULL_GRAM = 2048
#: Above it, rows of X'X are cached in this many bytes and a quarter of X's; copies of columns get a quarter as many.
CACHE_BYTES = 4e8
_TILE = 384  # columns in one thread's share of a product
_FEW = 12  # vectors, whose products with X cost less compiled than through BLAS
_BLOCK = 2**18  # entries converted to float64 at a time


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
        shares, anchor = counts / counts.sum(), int(counts.argmax())
        self._copies: list[Array] = []
        thread_map(
            lambda part: columns.moments(
                raw, shares, anchor, centred, part.start, np.empty(self.rows), center[part], spread[part]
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
        self._copies = []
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
        width = max(8, min(entries // max(self.rows, 1), entries // 256))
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

    @property
    def _lies_by_rows(self) -> bool:
        return self.columns.row_step > 1

    def _take_part(self, part: slice, any_order: bool) -> Array:
        if not (any_order and self._lies_by_rows):
            return self.take(np.arange(part.start, part.stop))
        block = self._alive[0][:, part] - self.columns.center[part]
        block *= self.columns.gain[part]
        if len(self.columns.row_gain):
            block *= self.columns.row_gain[:, None]
        return block.T

    def map_blocks(self, function: Any, any_order: bool = False) -> None:
        """Call ``function(part, block)`` for consecutive slices of the columns, each block being their ``take``. It is
        quicker if the blocks may lie in ``any_order``.
        """
        thread_map(lambda part: function(part, self._take_part(part, any_order)), self.parts(), self.threads)

    def cross(self, vectors: Array) -> Array:
        """v'X for one vector of length n, or for each row of an array."""
        result = np.empty((*vectors.shape[:-1], self.p))
        self._cross_into(rows := np.atleast_2d(vectors), np.atleast_2d(result), np.arange(len(rows)))
        return result

    def _cross_into(self, vectors: Array, result: Array, places: Array) -> None:
        if len(vectors) > _FEW and not self.columns.starts:
            self.map_blocks(lambda part, block: result.__setitem__((places, part), vectors @ block.T), True)
            return
        rows = np.ascontiguousarray(vectors * (self.columns.row_gain if len(self.columns.row_gain) else 1.0))

        def fill(first: int) -> None:
            for start in range(0, len(rows), _FEW):
                out = np.empty((len(few := rows[start : start + _FEW]), min(AHEAD, self.p - first)))
                columns.multiply_block(self.columns, first, few, out)
                result[places[start : start + _FEW], first : first + AHEAD] = out

        thread_map(fill, range(0, self.p, AHEAD), self.threads)

    def products(self, indices: Array, row_weights: Array | None = None) -> Array:
        """X'WX for the chosen columns, from the data, a band of rows at a time."""
        total = np.zeros((count := len(indices), count))
        height, starts = max(256, 4 * _BLOCK // max(count, 1), min(count // 4, 1024)), range(0, count, _TILE)

        def add(band: Array, start: int) -> None:
            tile = band[start : start + _TILE]
            total[start : start + _TILE, start : start + _TILE] += tile @ tile.T
            total[start : start + _TILE, :start] += tile @ band[:start].T

        for first in range(0, self.rows, height):
            band = self.take(indices, first, min(height, self.rows - first))
            if row_weights is not None:
                band *= np.sqrt(row_weights[first : first + height])
            thread_map(partial(add, band), reversed(starts), self.threads)
        for start in starts:
            total[:start, start : start + _TILE] = total[start : start + _TILE, :start].T
        return total

    @cached_property
    def gram(self) -> Gram:
        if self.has_full_gram:
            return Gram(np.arange(self.p), self.products(np.arange(self.p)), self.diagonal, self.columns)
        return Gram(np.full(self.p, -1), np.empty((0, self.p)), self.diagonal, self.columns)

    def forgo_full_gram(self) -> None:
        """Cache single rows even if p is small, unless the whole matrix is already there."""
        self.has_full_gram &= "gram" in self.__dict__

    @cached_property
    def _cache_bytes(self) -> int:
        return allowance(CACHE_BYTES + sum(part.nbytes for part in self._alive) / 4)

    def keep_columns(self, wanted: Array) -> None:
        """Copy columns of a matrix that lies by rows, where each entry of one costs a cache miss. It changes no number,
        and chains may be running.
        """
        if self._lies_by_rows and len(new := wanted[self.columns.copies[wanted] == 0]):
            matrix, spare = self._alive[0], self._cache_bytes // 4 - sum(own.nbytes for own in self._copies)
            new = np.sort(new[: max(spare, 0) // (self.rows * matrix.itemsize)])
            copies = np.empty((len(new), self.rows), matrix.dtype)
            for first in range(0, self.rows, height := max(64, _BLOCK // 8 // max(len(new), 1))):
                copies[:, first : first + height] = matrix[first : first + height].take(new, axis=1).T
            self._copies.append(copies)
            self.columns.copies[new] = copies.ctypes.data + np.arange(len(new)) * self.rows * matrix.itemsize

    def keep_all_rows(self) -> bool:
        """Say whether they fit. No chain may be running."""
        if 8 * self.p**2 > self._cache_bytes:
            return False
        if (self.gram.slot < 0).any():
            self.gram = Gram(np.arange(self.p), self.products(np.arange(self.p)), self.diagonal, self.columns)
        return True

    def keep_rows(self, wanted: Array) -> None:
        """Cache the Gram rows of ``wanted``, most wanted first, as far as the cache goes. No chain may be running."""
        if self.has_full_gram or len(wanted) == 0:
            return
        room = min(max(self._cache_bytes // (8 * self.p), 8), self.p)
        slot, rows, wanted = self.gram.slot, self.gram.rows, wanted[:room]
        new, cached = wanted[slot[wanted] < 0], np.flatnonzero(slot >= 0)
        if (needed := min(len(cached) + len(new), room)) > len(rows):
            rows = np.empty((min(room >> k for k in range(0, 32, 2) if room >> k >= needed), self.p))
            rows[: len(self.gram.rows)] = self.gram.rows
        slot[np.setdiff1d(cached, wanted)[: len(cached) + len(new) - needed]] = -1
        places = np.setdiff1d(np.arange(needed), slot[slot >= 0])[: len(new)]
        for first in range(0, len(new), most := max(16, 16 * _BLOCK // self.rows)):
            self._cross_into(self.take(new[first : first + most]), rows, places[first : first + most])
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
        """Columns that nearly determine each other."""
        if self.has_full_gram:
            return groups_from_gram(self.gram.rows, self.diagonal, self.n)
        planes = np.random.default_rng(0).standard_normal((self.rows, 64))
        signs = np.empty((self.p, 8), dtype=np.uint8)
        self.map_blocks(lambda part, block: signs.__setitem__(part, np.packbits(block @ planes > 0, axis=1)), True)
        return groups_from_sketch(signs.view(np.uint64).ravel(), self.columns, self.diagonal)
