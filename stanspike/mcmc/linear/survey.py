"""Inclusion probabilities from all the neighbours of the present model at once.

Take a base B: the model δ, or δ without one surveyed variable. Write r_j for Π(B + j)/Π(B), T for its sum over the
surveyed j outside B, and λ = T/(T + κ). For each j, let the model B + j give the base a weight of 1, every other
surveyed B + i a weight of λ, and B itself a weight of 1. Then

    P(δ_j = 1) = E[Σ_B (δ's weight for B) · r_j / (r_j + λ(T − r_j) + 1)],

because each base's terms sum to Π(B + j). With λ = 0 that is the mean of P(δ_j = 1 | the rest). Where B lacks a real
effect λ is near 1, and the effect is shared out among its stand-ins whichever of them the chain holds.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.compiled import Array, inline, inner
from ...runtime.lanes import WIDTH, aligned_zeros, first, load, padded, store, total, where_above, zeros
from ...runtime.references import by_reference
from .. import factor
from ..factor import MEAN, VARIANCE, WHITENED
from .prices import NEVER, exchange, log_gain, odds_of
from .state import Chain, Model, free_size, odds_to_keep

_SUMS, _PRIOR, _OWN, _SCHUR, _RESIDUAL, _RATIO, _DETERMINANT = range(7)  # rows of Survey.rows


@by_reference
class Survey(NamedTuple):
    """What to survey, and one chain's room to do it in."""

    variables: Array  # those surveyed, whose Gram rows are cached
    place: Array  # (p,) each variable's among them, or −1
    every: int  # iterations
    kappa: float  # any value is valid; one far above what chance effects add to T gives the least variance
    rows: Array  # the rows named above, by surveyed variable
    projected: Array  # R' times the variables' Gram columns, by position
    lanes: Array  # eight of those columns

    def with_room(self, capacity: int) -> "Survey":
        """The same, with room for its variables in models of up to ``capacity``. The room doubles, to grow seldom."""
        if self.rows.shape[1] >= len(self.variables):
            return self
        width = padded(2 * len(self.variables))
        return self._replace(
            rows=aligned_zeros(_DETERMINANT + 1, width),
            projected=np.empty((capacity, width)),
            lanes=np.empty((capacity, WIDTH)),
        )


NO_SURVEY = Survey(np.empty(0, np.int64), np.empty(0, np.int64), 1, 0.0, *np.empty((3, 0, 0)))


def cost(size: float, bases: float) -> float:
    """Roughly, of surveying one variable once, in steps: a projection on the model, and a ratio for each base."""
    return (size * (size + bases + 30) + 200 * bases) / 6000


@inner
def _examine_all(m: Model, c: Chain, u: Survey) -> None:
    f, gram, s, count = c.factor, m.gram, factor.size(c.factor), len(u.variables)
    for place in range((count + WIDTH - 1) & -WIDTH):
        j = u.variables[place if place < count else 0]
        u.rows[_OWN, place], u.rows[_RESIDUAL, place] = gram.diagonal[j], m.response.xty[j]
        u.rows[_PRIOR, place] = m.selection.log_odds[j] if place < count and f.position[j] < 0 else NEVER
    for k in range(s):
        slot = gram.slot[f.active[k]]
        for place in range(count):
            j = u.variables[place]
            u.projected[k, place] = gram.rows[slot, j] if slot >= 0 else gram.rows[gram.slot[j], f.active[k]]
    for start in range(0, count, WIDTH):
        schur, residual = load(u.rows, _OWN, start), load(u.rows, _RESIDUAL, start)
        for k in range(s):
            store(u.lanes, k, 0, first(count - start, load(u.projected, k, start), 0.0))
        for i in range(0, s, 2):  # two at a time, so that neither sum waits for itself
            one, two = zeros(), zeros()
            for k in range(i + 2 if i + 2 <= f.state[0].tidy else s):
                column = load(u.lanes, k, 0)
                one, two = one + f.root[k, i] * column, two + f.root[k, i + 1] * column
            store(u.projected, i, start, one)
            schur, residual = schur - one * one, residual - f.vectors[WHITENED, i] * one
            if i + 1 < s:
                store(u.projected, i + 1, start, two)
                schur, residual = schur - two * two, residual - f.vectors[WHITENED, i + 1] * two
        store(u.rows, _SCHUR, start, where_above(schur, 1e-100, schur, 1e-100) + f.state[0].ridge)
        store(u.rows, _RESIDUAL, start, residual)


@inline
def _ratios(m: Model, c: Chain, u: Survey, k: int) -> float:
    """Π(B + j)/Π(δ) for the base without position k, and their sum. In short passes, whose turns can overlap."""
    f, rows, s, count, sums = c.factor, u.rows, factor.size(c.factor), len(u.variables), zeros()
    if k < s:
        shift, leaving = -m.selection.log_odds[f.active[k]], (1 / f.vectors[VARIANCE, k], f.vectors[MEAN, k])
    else:
        shift = NEVER if factor.is_full(f) else m.selection.growth[free_size(m, c)] - c.state[0].log_width
        leaving = 1.0, 0.0
    for start in range(0, count, WIDTH):
        link = zeros()
        for i in range(factor.leading_zeros(f, k) if k < s else s, s):
            link += f.root[k, i] * load(u.projected, i, start)
        store(rows, _RATIO, start, link)
    for start in range(0, count, WIDTH):
        own, link = load(rows, _OWN, start), load(rows, _RATIO, start)
        change, determinant = exchange(m, (own, load(rows, _SCHUR, start), load(rows, _RESIDUAL, start), link), leaving)
        store(rows, _RATIO, start, change)
        store(rows, _DETERMINANT, start, determinant)
    for start in range(0, count, WIDTH):
        store(rows, _RATIO, start, log_gain(m, c, load(rows, _RATIO, start)) + load(rows, _PRIOR, start) + shift)
    for start in range(0, count, WIDTH):
        ratios = load(rows, _DETERMINANT, start) * odds_of(load(rows, _RATIO, start))
        store(rows, _RATIO, start, ratios)
        sums += ratios
    return total(sums)


@inner
def survey(m: Model, c: Chain, u: Survey) -> None:
    """Add the present model's terms to the sums."""
    f, s = c.factor, factor.size(c.factor)
    _examine_all(m, c, u)
    for k in range(s + 1):
        if k < s and u.place[f.active[k]] < 0:
            continue
        whole, bare = _ratios(m, c, u, k) + (k < s), 1 / odds_to_keep(m, c, k) if k < s else 1.0
        share = whole / (whole + u.kappa * bare)
        rest, weight = share * whole + bare, share if k < s else 1.0
        for start in range(0, len(u.variables), WIDTH):
            ratios = load(u.rows, _RATIO, start)
            store(u.rows, _SUMS, start, load(u.rows, _SUMS, start) + weight * ratios / (rest + (1 - share) * ratios))
        if k < s:
            u.rows[_SUMS, u.place[f.active[k]]] += 1 / (rest + 1 - share)


@inline
def collect(u: Survey, iterations: int, out: Array) -> None:
    """Write the means over a batch, and clear the sums."""
    for place in range(len(u.variables)):
        out[u.variables[place]], u.rows[_SUMS, place] = u.rows[_SUMS, place] / (iterations // u.every), 0.0
