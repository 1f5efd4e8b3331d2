"""A noise variance for each column.

In the user's units σ_j² is InvGamma(a, ras) for one of two kinds. Columns that are *alike* stay close to the typical
variance s, which loses little when the noise is in fact common; the others are all but free. The kinds are equally
likely: were the free kind to become rare, one noisy column would pass for a component. p(s) ∝ 1/s.
"""

import numpy as np
from scipy import special

from ...runtime.compiled import Array, Rng, dot, expit, inline, inner
from .state import ALIKE, OWN, PRODUCT, SCORE_PRODUCTS, VARIANCE, Chain, Model

# The free kind's a and ra: the weight of one observation, at a tenth of the typical variance.
FREE_SHAPE = 0.5
FREE_RATE = 0.05
_SHAPE, _RATE, _NORMALIZER, _CONSTANT = range(4)  # columns of Model.kinds
_FLOOR = 1e-6  # of a column's variance; copies of a column would drive their noise to zero


def kinds(dof: float, components: int) -> Array:
    """For the free kind and the alike: a, ra, the prior's log constant, and the marginal likelihood's by the number of
    loadings.
    """
    shapes = np.array([[FREE_SHAPE], [dof]])
    rates = np.array([[FREE_RATE], [dof]])
    constants = shapes * np.log(rates) - special.gammaln(shapes)
    gained = special.gammaln(shapes + (dof + np.arange(components + 1)) / 2)
    return np.hstack([shapes, rates, constants, constants + gained])


@inner
def draw_own(m: Model, c: Chain, j: int, rng: Rng) -> None:
    """Draw column j's kind and then its variance. If it has loadings, ``c.each[PRODUCT]`` must hold Z'x_j."""
    count, state, squares, size = c.theta.shape[1], c.state[0], m.diagonal[j], 0
    for k in range(count):
        value = c.theta[j, k]
        if value != 0:
            fitted = dot(c.theta[j], c.squares[SCORE_PRODUCTS, k], count)
            squares, size = squares + value * (fitted - 2 * c.each[PRODUCT, k] + value / c.each[VARIANCE, k]), size + 1
    half, terms, odds = max(squares, _FLOOR * m.diagonal[j]) * m.units[j] / 2, (m.dof + size) / 2, 0.0
    for kind in range(2):
        shape, rate = m.kinds[kind, _SHAPE], m.kinds[kind, _RATE] * state.typical
        value = m.kinds[kind, _CONSTANT + size] + shape * state.log_typical - (shape + terms) * np.log(rate + half)
        odds += value * (2 * kind - 1)
    kind = int(rng.random() < expit(odds))
    rate = m.kinds[kind, _RATE] * state.typical + half
    c.noises[OWN, j], c.noises[ALIKE, j] = rate / rng.standard_gamma(m.kinds[kind, _SHAPE] + terms) / m.units[j], kind


@inline
def draw_shared(m: Model, c: Chain, columns: int, rng: Rng) -> None:
    """Gibbs steps for s, and for the next so many columns, where they have no loading."""
    state, p, alike, rate, total = c.state[0], len(m.units), 0.0, 0.0, 0.0
    for j in range(p):
        if m.selection.free[j]:
            variance, kind = c.noises[OWN, j] * m.units[j], int(c.noises[ALIKE, j])
            alike, rate, total = alike + kind, rate + m.kinds[kind, _RATE] / variance, total + variance
    others, state.mean_noise = m.variables - alike, total / m.variables
    state.typical = rng.standard_gamma(alike * m.kinds[1, _SHAPE] + others * m.kinds[0, _SHAPE]) / rate
    state.log_typical = np.log(state.typical)
    for _ in range(min(columns, p)):
        j = state.noise_cursor = (state.noise_cursor + 1) % p
        if m.selection.free[j] and not c.is_listed[j]:
            draw_own(m, c, j, rng)


@inline
def _log_prior(m: Model, c: Chain, kind: int, variance: float) -> float:
    """Of a variance's log."""
    ratio = c.state[0].typical / variance
    return m.kinds[kind, _NORMALIZER] + m.kinds[kind, _SHAPE] * np.log(ratio) - m.kinds[kind, _RATE] * ratio


@inner
def split_lone(m: Model, c: Chain, rng: Rng) -> None:
    """Where a component has one column, which has no other, the likelihood sees only θ² + σ², and the Gibbs steps creep
    along that ridge. Propose θ/σ from its prior and the kind by a coin; only the prior on σ² is left in the ratio.
    """
    count = c.theta.shape[1]
    for k in range(count):
        size, j, loadings = 0, 0, 0
        for own in c.listed[: c.state[0].listed]:
            if c.theta[own, k] != 0:
                size, j = size + 1, own
        for other in range(count):
            loadings += c.theta[j, other] != 0
        for _ in range(4 if size == 1 and loadings == 1 else 0):
            ratio, kind = np.sqrt(c.each[VARIANCE, k]) * rng.standard_normal(), int(rng.random() < 0.5)
            variance = (c.noises[OWN, j] + c.theta[j, k] ** 2) / (1 + ratio**2)
            before = _log_prior(m, c, int(c.noises[ALIKE, j]), c.noises[OWN, j] * m.units[j])
            if np.log(rng.random()) < _log_prior(m, c, kind, variance * m.units[j]) - before:
                c.theta[j, k], c.noises[OWN, j], c.noises[ALIKE, j] = ratio * np.sqrt(variance), variance, kind
