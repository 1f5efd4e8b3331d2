"""Many steps on a quadratic stand-in for ℓ, accepted together with one evaluation of ℓ itself.

Given v, the stand-in's posterior π* is that of a Gaussian model with known noise, so the Gaussian engine's moves apply,
at a cost free of n. A random sequence of them is reversible for π* on δ, and with a fresh θ it is so on (δ, θ). Such a
proposal is accepted on the ratio of π/π* alone (Liu 2001, section 9.4), in which the priors cancel.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.compiled import Array, Rng, dot, inner
from ...runtime.references import by_reference
from .. import factor
from ..factor import SCORE
from ..linear import moves
from ..linear import state as gaussian
from ..proposals import Proposals
from ..protocol import Tape
from .state import SAVED, THETA, TRIAL, Chain, Model, commit, evaluate, factor_saved, save
from .updates import draw_variance


@by_reference
class Quadratic(NamedTuple):
    """ℓ* = b'θ − θ'Hθ/2 − precision · (intercept − level + tilt'θ)²/2, with H and b in the Gaussian model."""

    model: gaussian.Model
    level: float
    tilt: Array
    precision: float
    no_ceilings: Array  # (p,) zeros: the stand-in's own inclusion probabilities are not wanted
    steps: int  # in a leap; 0 for no leaps
    greedy: bool  # also take any leap that raises ℓ by much, as a chain that is far from the mode must


@inner
def _stand_in(m: Model, u: Quadratic, own: gaussian.Chain, theta: Array) -> float:
    """ℓ* at the Gaussian chain's variables. ``theta`` has any intercept first."""
    f, slopes, value = own.factor, theta[m.intercept :], 0.0
    gap = theta[0] - u.level if m.intercept else 0.0
    for k in range(factor.size(f)):
        value += slopes[k] * (f.vectors[SCORE, k] - 0.5 * dot(f.block[k], slopes, factor.size(f)))
        gap += u.tilt[f.active[k]] * slopes[k]
    return value - 0.5 * u.precision * gap * gap


@inner
def take_off(m: Model, c: Chain, u: Quadratic, own: gaussian.Chain) -> tuple[int, float]:
    """Save the point, and give its variables to the Gaussian chain. Returns their number, and ℓ − ℓ* there."""
    count = save(c)
    factor.clear(own.factor, 0.0)
    gaussian.set_variance(u.model, own, c.state[0].variance)
    for k in range(m.intercept, count):
        gaussian.add(u.model, own, c.factor.active[k])
    return count, c.state[0].likelihood - _stand_in(m, u, own, c.vectors[THETA])


@inner
def land(m: Model, c: Chain, u: Quadratic, own: gaussian.Chain, count: int, before: float, rng: Rng) -> bool:
    """Accept or refuse the Gaussian chain's variables with a fresh θ, and then draw v.

    Says whether the chain moved, in which case the η last computed is its own.
    """
    f, state, trial = c.factor, c.state[0], c.vectors[TRIAL]
    gaussian.draw_parameters(u.model, own, rng)
    factor.clear(f, 0.0)
    size = m.intercept + factor.size(own.factor)
    if m.intercept:
        trial[0] = u.level + rng.standard_normal() / np.sqrt(u.precision)
    for k in range(m.intercept, size):
        f.active[k], trial[k] = own.factor.active[k - m.intercept], own.theta[k - m.intercept]
        if m.intercept:
            trial[0] -= u.tilt[f.active[k]] * trial[k]
    density = evaluate(m, c, size)
    chance = np.exp(min(state.trial_likelihood - _stand_in(m, u, own, trial) - before, 0.0))
    state.leaps, state.landed = state.leaps + 1, state.landed + chance
    moved = rng.random() < chance or (u.greedy and state.trial_likelihood > state.likelihood + 10 * size)
    if moved:
        commit(c, size, density)
        count = size
        for k in range(size):
            c.indices[1, k], c.vectors[SAVED, k] = f.active[k], trial[k]
    squares = dot(c.vectors[SAVED, m.intercept :], c.vectors[SAVED, m.intercept :], count - m.intercept)
    if m.slab.learned:
        draw_variance(m, c, squares, count, rng)
    state.density, state.has_gradient = state.likelihood - 0.5 * squares / state.variance, 0
    factor_saved(m, c, count)
    return moved


@inner
def leap(
    m: Model, c: Chain, u: Quadratic, own: gaussian.Chain, q: Proposals, seek: Array, tape: Tape, rng: Rng
) -> bool:
    """To start a chain, the steps begin with the variables in ``seek`` added."""
    count, before = take_off(m, c, u, own)
    for j in seek:
        gaussian.add(u.model, own, j)
    for _ in range(u.steps):
        if len(q.set_members) and rng.random() < 0.03:
            moves.jump(u.model, own, q, rng)
        else:
            moves.offer(u.model, own, q, u.no_ceilings, tape, rng)
    return land(m, c, u, own, count, before, rng)
