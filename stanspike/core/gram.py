"""Entries of X'X as kernels get them: from cached rows, or else from the columns."""

from typing import NamedTuple

import numpy as np

from ..runtime.columns import Columns, multiply, read
from ..runtime.compiled import Array, dot, inline, inner
from ..runtime.references import by_reference

AHEAD = 512  # products that a scan computes at a time
_TOGETHER = 16  # and for how many active columns in one pass


@by_reference
class Gram(NamedTuple):
    """X'X is ``rows[slot[j]]`` where slot[j] ≥ 0, and otherwise products of columns."""

    slot: Array
    rows: Array
    diagonal: Array
    columns: Columns


@by_reference
class Held(NamedTuple):
    """One chain's scaled copies of columns: row k holds column ``which[k]``."""

    which: Array
    values: Array
    span: Array  # row k of ``ahead`` is part of a Gram row: (its variable, first column, last column + 1)
    ahead: Array
    packed: Array  # scratch for one pass: its vectors, and their products
    products: Array
    work: Array  # one number: the entries of columns that were read or multiplied, each by what it costs

    @classmethod
    def empty(cls, capacity: int, n: int) -> "Held":
        """Pages that the chain never writes cost no memory."""
        room, width = (capacity + 1, AHEAD) if n else (1, 0)
        ahead, packed, products = (np.empty(shape) for shape in ((room, width), (_TOGETHER, n), (_TOGETHER, width)))
        return cls(np.full(room, -1), np.empty((room, n)), np.full((room, 3), -1), ahead, packed, products, np.zeros(1))


@inner
def hold(x: Columns, held: Held, k: int, j: int) -> None:
    """Make row k of ``held`` column j."""
    if held.which[k] != j:
        read(x, j, held.values[k])
        held.which[k] = j
        held.work[0] += x.n * (16 if x.row_step > 1 and not x.copies[j] else 2)


@inline
def _lacks(gram: Gram, held: Held, k: int, i: int, j: int) -> bool:
    return gram.slot[i] < 0 and not (held.span[k, 0] == i and held.span[k, 1] <= j < held.span[k, 2])


@inner
def _look_ahead(gram: Gram, held: Held, active: Array, start: int, size: int, j: int, ahead: int) -> None:
    """Fill ``held.ahead`` from column j on, for the positions from ``start`` on that lack it."""
    x, number, stop = gram.columns, 0, start
    count = min(min(ahead, AHEAD), len(gram.slot) - j)
    while stop < size and number < _TOGETHER:
        if _lacks(gram, held, stop, active[stop], j):
            hold(x, held, stop, active[stop])
            for row in range(x.n):
                held.packed[number, row] = held.values[stop, row] * (x.row_gain[row] if len(x.row_gain) else 1.0)
            number += 1
        stop += 1
    multiply(x, j, count, held.packed, number, held.products)
    held.work[0] += x.n * (count + 16) * (2 + number / 2)
    for k in range(stop - 1, start - 1, -1):
        if _lacks(gram, held, k, active[k], j):
            number -= 1
            held.span[k, 0], held.span[k, 1], held.span[k, 2] = active[k], j, j + count
            for column in range(count):
                held.ahead[k, column] = held.products[number, column]


@inner
def _uncached(gram: Gram, held: Held, active: Array, k: int, size: int, j: int, ahead: int) -> float:
    if gram.slot[j] >= 0:
        return gram.rows[gram.slot[j], active[k]]
    if gram.columns.n == 0:
        return 0.0
    if ahead:
        if _lacks(gram, held, k, active[k], j):
            _look_ahead(gram, held, active, k, size, j, ahead)
        return held.ahead[k, j - held.span[k, 1]]
    last = len(held.which) - 1
    hold(gram.columns, held, k, active[k])
    hold(gram.columns, held, last, j)
    held.work[0] += gram.columns.n
    return dot(held.values[k], held.values[last], gram.columns.n)


@inline
def cross_products(gram: Gram, held: Held, active: Array, size: int, j: int, ahead: int, out: Array) -> None:
    """Write x_j'x_k for the first ``size`` active columns k into ``out``.

    A scan says how many columns from j on it has ``ahead`` of it; their products are then computed together.
    """
    for k in range(size):
        slot = gram.slot[active[k]]
        out[k] = gram.rows[slot, j] if slot >= 0 else _uncached(gram, held, active, k, size, j, ahead)
