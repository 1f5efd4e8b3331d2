"""A square root of (G + λI)⁻¹ for the active block G of a Gram matrix, kept up to date in O(s²).

With A = G + λI the factor is any R with RR' = A⁻¹, one row for each active variable. Rounding errors grow with the
square root of A's condition number, where an explicit inverse's grow with the number itself; duplicate columns under a
wide slab need that. For a right-hand side b it also keeps c = R'b, the solution Rc and the explained sum of squares
c'c.

R starts upper triangular, and dropping a variable disturbs only the columns from its position on. So a large model
costs least with its lasting members first.
"""

from typing import NamedTuple

import numpy as np

from ..core.priors import Selection
from ..runtime.compiled import Array, inline, inner
from ..runtime.lanes import WIDTH, aligned_zeros, first, load, padded, store, total, zeros
from ..runtime.references import by_reference

#: No chain holds more variables than this. One that reaches it is reported.
CAPACITY = 1000
#: A step in a model of s variables costs 1 + (s / DEAR_SIZE)² of one in a small model.
DEAR_SIZE = 35

# R's first ``tidy`` columns are 0 below the diagonal.
STATE = np.dtype(
    [(name, "i8") for name in ("size", "peak", "changes", "tidy")] + [("ridge", "f8"), ("explained", "f8")], align=True
)


@by_reference
class Factor(NamedTuple):
    state: Array  # one STATE record
    active: Array  # the variable at each position
    position: Array  # (p,) each variable's position, or −1
    block: Array  # G
    root: Array  # R
    vectors: Array  # the rows named below


# A⁻¹'s diagonal, b, c and A⁻¹b; then a candidate's column g of the Gram matrix, R'g and A⁻¹g.
VARIANCE, SCORE, WHITENED, MEAN, CROSS, PROJECTED, SOLVED = range(7)


def capacity_for(selection: Selection) -> int:
    """The most variables that a chain must have room for."""
    return min(selection.largest, len(selection.always) + CAPACITY)


def step_cost(model_size: float) -> float:
    """Of a move in a model of this size, in steps."""
    return 1 + (model_size / DEAR_SIZE) ** 2


def new_factor(p: int, capacity: int) -> Factor:
    """An empty one, with room for ``capacity`` of the p variables and a candidate."""
    width = padded(capacity + 1)
    return Factor(
        state=np.zeros(1, STATE),
        active=np.zeros(capacity + 1, dtype=np.int64),
        position=np.full(p, -1, dtype=np.int32),
        block=np.empty((width, width)),
        root=aligned_zeros(width, width),
        vectors=aligned_zeros(SOLVED + 1, width),
    )


def active_variables(f: Factor) -> Array:
    """In the order of their positions. For Python; compiled code uses ``size``."""
    return f.active[: f.state["size"][0]]


def capacity_doubts(factors: list[Factor], largest: int) -> list[str]:
    """A doubt if the capacity, rather than the prior's ``largest`` model, stopped a chain from growing."""
    for f in factors:
        capacity = len(f.active) - 1
        if capacity < largest and f.state["peak"][0] == capacity:
            return [
                f"A chain reached the engine's limit of {CAPACITY} variables, so the posterior is not sparse. "
                "Use a sparser prior or max_size."
            ]
    return []


@inline
def size(f: Factor) -> int:
    return f.state[0].size


@inline
def is_full(f: Factor) -> bool:
    return size(f) == len(f.active) - 1


@inline
def project(f: Factor, own: float, score: float) -> tuple[float, float]:
    """For the candidate in CROSS with G_jj = ``own`` and b_j = ``score``: its Schur complement and residual score."""
    s, v, root = size(f), f.vectors, f.root
    squares, along = zeros(), zeros()
    for i in range(0, s, WIDTH):
        even, odd = zeros(), zeros()  # two sums, so that neither waits for the other
        height = i + WIDTH if i + WIDTH <= f.state[0].tidy else s
        for k in range(1, height, 2):
            even += v[CROSS, k - 1] * load(root, k - 1, i)
            odd += v[CROSS, k] * load(root, k, i)
        if height & 1:
            even += v[CROSS, s - 1] * load(root, s - 1, i)
        projected = first(s - i, even + odd, 0.0)
        store(v, PROJECTED, i, projected)
        squares += projected * projected
        along += first(s - i, projected * load(v, WHITENED, i), 0.0)
    schur = own - total(squares)
    return (schur if schur > 0 else 0.0) + f.state[0].ridge, score - total(along)


@inline
def product(a: Array, row: int, b: Array, other: int, skip: int, count: int) -> float:
    """Of the first ``count`` entries of two rows of padded matrices, where the first ``skip`` are known to add 0."""
    start, sums = (count - 1) & -WIDTH, zeros()
    for i in range(skip & -WIDTH, start, WIDTH):
        sums += load(a, row, i) * load(b, other, i)
    return total(sums + first(count - start, load(a, row, start) * load(b, other, start), 0.0)) if count else 0.0


@inline
def leading_zeros(f: Factor, k: int) -> int:
    """Of R's row k, at least."""
    return k if k < f.state[0].tidy else f.state[0].tidy


@inline
def solve(f: Factor) -> None:
    """After ``project``, fill SOLVED with the candidate's regression on the active columns."""
    s, v = size(f), f.vectors
    for k in range(s):
        v[SOLVED, k] = product(f.root, k, v, PROJECTED, leading_zeros(f, k), s)


@inner
def append(f: Factor, j: int, own: float, score: float, schur: float, residual: float) -> None:
    """Add the candidate, after ``project`` and ``solve``."""
    state, v = f.state[0], f.vectors
    s, gain = state.size, 1.0 / np.sqrt(schur)
    whitened = residual * gain
    for k in range(s):
        entry = -v[SOLVED, k] * gain
        f.root[k, s], f.root[s, k] = entry, 0.0
        f.block[k, s] = f.block[s, k] = v[CROSS, k]
        v[VARIANCE, k] += entry * entry
        v[MEAN, k] += entry * whitened
    f.root[s, s], f.block[s, s] = gain, own
    v[VARIANCE, s], v[SCORE, s], v[WHITENED, s], v[MEAN, s] = gain * gain, score, whitened, whitened * gain
    f.active[s], f.position[j] = j, s
    state.explained += whitened * whitened
    state.size, state.tidy = s + 1, state.tidy + (state.tidy == s)
    state.changes += 1
    if state.size > state.peak:
        state.peak = state.size


@inner
def remove(f: Factor, k: int) -> None:
    """Drop position k, whose place the last variable takes. PROJECTED is overwritten.

    A reflection turns row k of R onto the last axis; without that row and axis, R is a root for the other variables.
    """
    state, v, root = f.state[0], f.vectors, f.root
    s, last, state.tidy = state.size, state.size - 1, leading_zeros(f, k)
    low = state.tidy & -WIDTH
    length, end = np.sqrt(product(root, k, root, k, low, s)), root[k, last]
    length = length if end > -1e-6 * length else -length  # rounding about 0 must not decide the sign
    for i in range(low, s, WIDTH):
        normal = load(root, k, i)
        store(v, PROJECTED, i, first(last - i, normal, first(s - i, normal + length, 0.0)))
    end += length
    twice = 1.0 / (length * end)
    along = twice * product(v, PROJECTED, v, WHITENED, low, s)
    lost = v[WHITENED, last] - along * end
    for i in range(low, last, WIDTH):
        store(v, WHITENED, i, load(v, WHITENED, i) - along * load(v, PROJECTED, i))
    for to in range(last):
        row = last if to == k else to
        along = twice * product(root, row, v, PROJECTED, low, s)
        cut = root[row, last] - along * end
        for i in range(low, last, WIDTH):
            store(root, to, i, load(root, row, i) - along * load(v, PROJECTED, i))
        variance, mean = v[VARIANCE, row] - cut * cut, v[MEAN, row] - cut * lost
        if variance < 0.1 * v[VARIANCE, row]:  # the differences would lose digits
            variance, mean = product(root, to, root, to, 0, last), product(root, to, v, WHITENED, 0, last)
        v[VARIANCE, to], v[MEAN, to] = variance, mean
    for i in range(last):
        f.block[k, i] = f.block[i, k] = f.block[last, i]
    f.block[k, k], v[SCORE, k] = f.block[last, last], v[SCORE, last]
    f.position[f.active[last]] = k
    f.position[f.active[k]] = -1
    f.active[k] = f.active[last]
    state.size, state.explained = last, product(v, WHITENED, v, WHITENED, 0, last)
    state.changes += 1


@inline
def clear(f: Factor, ridge: float) -> None:
    state = f.state[0]
    for k in range(state.size):
        f.position[f.active[k]] = -1
    state.size, state.tidy, state.explained, state.ridge = 0, 0, 0.0, ridge
    state.changes += 1


@inner
def rebuild(f: Factor, ridge: float) -> None:
    """Factorize afresh with λ = ``ridge``, which also clears accumulated rounding error."""
    count = size(f)
    clear(f, ridge)
    for k in range(count):
        for i in range(k):
            f.vectors[CROSS, i] = f.block[k, i]
        own, score = f.block[k, k], f.vectors[SCORE, k]
        schur, residual = project(f, own, score)
        solve(f)
        append(f, f.active[k], own, score, schur if schur > 1e-14 * own else 1e-14 * own, residual)
