"""A square root of (G + λI)⁻¹ for the active block G of a Gram matrix, kept up to date in O(s²).

With A = G + λI the factor is any R with RR' = A⁻¹, one row for each active variable. Rounding errors grow with the
square root of A's condition number, where an explicit inverse's grow with the number itself; duplicate columns under a
wide slab need that. For a right-hand side b it also keeps c = R'b, the solution Rc and the explained sum of squares
c'c.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.compiled import Array, dot, inline, inner

#: No chain holds more variables than this. One that reaches it is reported.
CAPACITY = 1000

STATE = np.dtype([("size", "i8"), ("peak", "i8"), ("ridge", "f8"), ("explained", "f8")], align=True)


class Factor(NamedTuple):
    state: Array  # one STATE record
    active: Array  # the variable at each position
    position: Array  # (p,) each variable's position, or −1
    block: Array  # G
    root: Array  # R
    vectors: Array  # the rows named below


# A⁻¹'s diagonal, b, c and A⁻¹b; then a candidate's column g of the Gram matrix, R'g and A⁻¹g.
VARIANCE, SCORE, WHITENED, MEAN, CROSS, PROJECTED, SOLVED = range(7)


def new_factor(p: int, capacity: int) -> Factor:
    width = (capacity + 1) | 1  # an odd stride keeps the rows in different cache sets
    return Factor(
        np.zeros(1, STATE),
        np.zeros(capacity + 1, dtype=np.int64),
        np.full(p, -1, dtype=np.int32),
        np.empty((width, width)),
        np.empty((width, width)),
        np.zeros((7, width)),
    )


def capacity_doubts(factors: list[Factor], largest: int) -> list[str]:
    """A doubt if the capacity, rather than the prior's ``largest`` model, stopped a chain from growing."""
    if any(f.state["peak"][0] == len(f.active) - 1 < largest for f in factors):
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
    s, ridge, v = size(f), f.state[0].ridge, f.vectors
    for i in range(s):
        v[PROJECTED, i] = 0.0
    for k in range(s):
        g = v[CROSS, k]
        for i in range(s):
            v[PROJECTED, i] += g * f.root[k, i]
    schur = max(own - dot(v[PROJECTED], v[PROJECTED], s), 0.0) + ridge
    return schur, score - dot(v[PROJECTED], v[WHITENED], s)


@inline
def solve(f: Factor) -> None:
    """After ``project``, fill SOLVED with the candidate's regression on the active columns."""
    s = size(f)
    for k in range(s):
        f.vectors[SOLVED, k] = dot(f.root[k], f.vectors[PROJECTED], s)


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
    state.size = s + 1
    state.peak = max(state.peak, s + 1)


@inner
def remove(f: Factor, k: int) -> None:
    """Drop position k, whose place the last variable takes. PROJECTED is overwritten.

    A reflection turns row k of R onto the last axis; without that row and axis, R is a root for the other variables.
    """
    state, v = f.state[0], f.vectors
    s, last, normal = state.size, state.size - 1, f.vectors[PROJECTED]
    for i in range(s):
        normal[i] = f.root[k, i]
    length = np.sqrt(dot(normal, normal, s))
    normal[last] += length if normal[last] > -1e-6 * length else -length  # rounding about 0 must not decide the sign
    twice = 2.0 / dot(normal, normal, s)
    along = twice * dot(normal, v[WHITENED], s)
    for i in range(last):
        v[WHITENED, i] -= along * normal[i]
    for row in range(s):
        if row != k:
            to = k if row == last else row
            along = twice * dot(normal, f.root[row], s)
            variance, mean = 0.0, 0.0
            for i in range(last):
                f.root[row, i] -= along * normal[i]
            for i in range(last):
                variance += f.root[row, i] ** 2
                mean += f.root[row, i] * v[WHITENED, i]
            v[VARIANCE, to], v[MEAN, to] = variance, mean
    for i in range(last):
        f.root[k, i] = f.root[last, i]
        f.block[k, i] = f.block[i, k] = f.block[last, i]
    f.block[k, k], v[SCORE, k] = f.block[last, last], v[SCORE, last]
    f.position[f.active[last]] = k
    f.position[f.active[k]] = -1
    f.active[k] = f.active[last]
    state.size, state.explained = last, dot(v[WHITENED], v[WHITENED], last)


@inner
def rebuild(f: Factor, ridge: float) -> None:
    """Factorize afresh with λ = ``ridge``, which also clears accumulated rounding error."""
    state = f.state[0]
    count = state.size
    state.size, state.explained, state.ridge = 0, 0.0, ridge
    for k in range(count):
        for i in range(k):
            f.vectors[CROSS, i] = f.block[k, i]
        own, score = f.block[k, k], f.vectors[SCORE, k]
        schur, residual = project(f, own, score)
        solve(f)
        append(f, f.active[k], own, score, max(schur, 1e-14 * own), residual)
