"""One chain of the Gaussian model with θ and σ² integrated out, and the odds of its neighbours.

With A = X_δ'X_δ + I/v and e = y'X_δ A⁻¹ X_δ'y, the marginal likelihood is |vA|^−½ times (y'y − e)^(−dof/2) when σ² is
learned, or exp(e / 2σ²) when it is known. Under the g slab A = X_δ'X_δ, e shrinks by v/(1 + v), and the determinant
gives way to (1 + v)^(−s/2).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.gram import Gram, Held, cross_products
from ...core.linear_problem import COLLINEAR, LinearProblem, Response, residual_squares
from ...core.priors import Selection, Slab
from ...runtime.compiled import Array, Rng, dot, inline, inner
from ...runtime.lanes import aligned_zeros, padded
from ...runtime.references import by_reference
from .. import factor
from ..factor import CROSS, MEAN, PROJECTED, VARIANCE, Factor, capacity_for, new_factor

STATE = np.dtype(
    [(name, "f8") for name in ("variance", "noise", "shrinkage", "log_width", "yty", "all_drops")]
    + [(name, "i8") for name in ("cursor", "node", "priced")],
    align=True,
)


@by_reference
class Model(NamedTuple):
    gram: Gram
    response: Response
    selection: Selection
    slab: Slab

    @classmethod
    def of(cls, problem: LinearProblem) -> "Model":
        return cls(problem.design.gram, problem.response, problem.selection, problem.slab)


@by_reference
class Chain(NamedTuple):
    state: Array  # one STATE record
    factor: Factor
    held: Held
    theta: Array  # by position, as last drawn
    prices: Array  # the rows that ``prices`` names, by position
    tally: Array


def new_chain(selection: Selection, yty: float, held: Callable[[int], Held], tally: Array) -> Chain:
    """A chain at the empty model. ``held`` makes room for a given number of columns."""
    capacity = capacity_for(selection)
    state = np.zeros(1, STATE)
    state["yty"] = yty
    return Chain(
        state=state,
        factor=new_factor(len(selection.free), capacity),
        held=held(capacity),
        theta=np.zeros(capacity + 1),
        prices=aligned_zeros(3, padded(capacity + 1)),
        tally=tally,
    )


@inner
def set_variance(m: Model, c: Chain, variance: float) -> None:
    state = c.state[0]
    state.variance = variance
    state.shrinkage = variance / (1 + variance) if m.slab.zellner else 1.0
    state.log_width = 0.5 * np.log(1 + variance if m.slab.zellner else variance)
    factor.rebuild(c.factor, 0.0 if m.slab.zellner else 1 / variance)


@inline
def fit_gain(m: Model, c: Chain, change: float) -> float:
    """The change in log likelihood, determinant aside, when the explained sum of squares changes."""
    shrinkage, explained = c.state[0].shrinkage, c.factor.state[0].explained
    if m.response.noise > 0:
        return 0.5 * shrinkage * change / m.response.noise
    yty = c.state[0].yty
    after = residual_squares(yty, shrinkage * (explained + change))
    return 0.5 * m.response.dof * np.log(residual_squares(yty, shrinkage * explained) / after)


@inline
def free_size(m: Model, c: Chain) -> int:
    return factor.size(c.factor) - len(m.selection.always)


@inner
def examine(m: Model, c: Chain, j: int, ahead: int) -> tuple[float, float]:
    """Make j the factor's candidate, and return its Schur complement and residual score."""
    f = c.factor
    cross_products(m.gram, c.held, f.active, factor.size(f), j, ahead, f.vectors[CROSS])
    return factor.project(f, m.gram.diagonal[j], m.response.xty[j])


@inline
def is_collinear(m: Model, j: int, schur: float) -> bool:
    return m.slab.zellner and schur <= COLLINEAR * m.gram.diagonal[j]


@inline
def _odds(m: Model, c: Chain, log_odds: float, schur: float) -> float:
    odds = np.exp(min(log_odds - c.state[0].log_width, 500.0))
    return odds if m.slab.zellner else odds / np.sqrt(schur)


@inner
def odds_to_add(m: Model, c: Chain, j: int, schur: float, residual: float) -> float:
    """Π(δ + j) / Π(δ) for the examined candidate."""
    if factor.is_full(c.factor) or is_collinear(m, j, schur):
        return 0.0
    prior = m.selection.log_odds[j] + m.selection.growth[free_size(m, c)]
    return _odds(m, c, prior + fit_gain(m, c, residual * residual / schur), schur)


@inner
def odds_to_keep(m: Model, c: Chain, k: int) -> float:
    """Π(δ) / Π(δ without position k)."""
    f = c.factor
    schur = 1 / f.vectors[VARIANCE, k]
    prior = m.selection.log_odds[f.active[k]] + m.selection.growth[free_size(m, c) - 1]
    return max(_odds(m, c, prior - fit_gain(m, c, -(f.vectors[MEAN, k] ** 2) * schur), schur), 1e-200)


@inner
def add(m: Model, c: Chain, j: int) -> float:
    """Add j if the prior allows, and return the odds of having done so (0 if not)."""
    schur, residual = examine(m, c, j, 0)
    if factor.is_full(c.factor) or is_collinear(m, j, schur):
        return 0.0
    odds = odds_to_add(m, c, j, schur, residual)
    factor.solve(c.factor)
    factor.append(c.factor, j, m.gram.diagonal[j], m.response.xty[j], schur, residual)
    return odds


@inner
def draw_parameters(m: Model, c: Chain, rng: Rng) -> None:
    """Draw σ² and then θ_δ from their conditional distributions given δ and v."""
    f, state = c.factor, c.state[0]
    s, noise = factor.size(f), m.response.noise
    if noise == 0:
        residual = residual_squares(state.yty, state.shrinkage * f.state[0].explained)
        noise = 0.5 * residual / rng.standard_gamma(0.5 * m.response.dof)
    state.noise = noise
    for k in range(s):
        f.vectors[PROJECTED, k] = rng.standard_normal()
    spread = np.sqrt(noise * state.shrinkage)
    for k in range(s):
        c.theta[k] = state.shrinkage * f.vectors[MEAN, k] + spread * factor.product(
            f.root, k, f.vectors, PROJECTED, 0, s
        )


@inner
def draw_variance(m: Model, c: Chain, rng: Rng) -> float:
    """v given δ, θ_δ and σ², which is inverse gamma."""
    if not m.slab.learned:
        return m.slab.variance
    s, squares = factor.size(c.factor), 0.0
    for k in range(s):
        squares += c.theta[k] * (dot(c.factor.block[k], c.theta, s) if m.slab.zellner else c.theta[k])
    rate = m.slab.scale + 0.5 * squares / c.state[0].noise
    return min(rate / rng.standard_gamma(m.slab.shape + 0.5 * s), m.slab.ceiling)
