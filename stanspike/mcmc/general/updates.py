"""Updates for any ℓ that leave δ alone: of θ_δ, of the slab variance and of the family's parameters."""

import numpy as np

from ...runtime.compiled import Rng, dot, inline, inner
from .. import factor
from .selection import along
from .state import (
    BASE,
    CURRENT,
    DIRECTION,
    GRADIENT,
    MOMENTUM,
    PROPOSED,
    STRIDE,
    THETA,
    TRIAL,
    TRIAL_GRADIENT,
    Chain,
    Model,
    call_rows,
    commit,
    copy,
    differentiate,
    evaluate,
    need_gradient,
    refresh,
)


@inline
def _kick(c: Chain, gradient: int, step: float) -> None:
    f, v = c.factor, c.vectors
    for k in range(factor.size(f)):
        for i in range(factor.size(f)):
            v[MOMENTUM, i] += step * v[gradient, k] * f.root[k, i]


@inner
def climb(m: Model, c: Chain) -> None:
    """In warm-up only: damped Newton steps while the point is too far from the mode for small steps to get there."""
    f, v, state = c.factor, c.vectors, c.state[0]
    s = factor.size(f)
    for _ in range(5):
        need_gradient(m, c)
        for k in range(s):
            v[MOMENTUM, k] = 0.0
        _kick(c, GRADIENT, 1.0)
        if dot(v[MOMENTUM], v[MOMENTUM], s) < 5 * s + 30:
            return
        for k in range(s):
            v[BASE, k], v[DIRECTION, k] = v[THETA, k], dot(f.root[k], v[MOMENTUM], s)
        for halvings in range(30):
            density = along(m, c, s, 0.5**halvings)
            if density > state.density:
                commit(c, s, density)
                break


@inner
def hamiltonian(m: Model, c: Chain, warming: bool, rng: Rng) -> None:
    """Hamiltonian Monte Carlo on θ_δ, with the stand-in curvature as the mass matrix.

    Leapfrog steps are reversible and keep volume whatever function of θ stands for the gradient, so differences and
    subgradients are as valid as the true one.
    """
    f, v, state = c.factor, c.vectors, c.state[0]
    s = factor.size(f)
    if s == 0:
        return
    need_gradient(m, c)
    for k in range(s):
        v[MOMENTUM, k] = rng.standard_normal()
    energy, density = 0.5 * dot(v[MOMENTUM], v[MOMENTUM], s) - state.density, state.density
    step = state.step * (0.5 + 0.5 * rng.random())
    copy(c, THETA, TRIAL, s)
    copy(c, GRADIENT, TRIAL_GRADIENT, s)
    for _ in range(min(2 + int(1 / state.step), 10)):
        _kick(c, TRIAL_GRADIENT, step / 2)
        for k in range(s):
            v[TRIAL, k] += step * dot(f.root[k], v[MOMENTUM], s)
        density = evaluate(m, c, s)
        if not density > state.density - 1e4 - 100 * s:  # impossible, or diverging
            density = -np.inf
            break
        differentiate(m, c, s, density)
        _kick(c, TRIAL_GRADIENT, step / 2)
    acceptance = np.exp(min(energy + density - 0.5 * dot(v[MOMENTUM], v[MOMENTUM], s), 0.0))
    if rng.random() < acceptance:
        commit(c, s, density)
        copy(c, TRIAL_GRADIENT, GRADIENT, s)
        state.has_gradient = 1
    if warming:
        state.step = min(max(state.step * np.exp(0.3 * (acceptance - 0.75)), 0.01), 2.0)


@inline
def draw_variance(m: Model, c: Chain, squares: float, count: int, rng: Rng) -> None:
    """v given ‖θ‖², for ``count`` coordinates with any intercept."""
    rate = m.slab.scale + 0.5 * squares
    c.state[0].variance = min(rate / rng.standard_gamma(m.slab.shape + 0.5 * (count - m.intercept)), m.slab.ceiling)


@inner
def update_variance(m: Model, c: Chain, rng: Rng) -> None:
    """Stretch θ and √v together, which moves quickly where ℓ is flat, as under separation; then draw v given θ."""
    v, state, slab = c.vectors, c.state[0], m.slab
    s, log_factor = factor.size(c.factor), 0.25 * rng.standard_normal()
    for k in range(s):
        v[TRIAL, k] = v[THETA, k] * np.exp(log_factor)
    evaluate(m, c, s)
    prior = (m.intercept - 2 * slab.shape) * log_factor - slab.scale / state.variance * np.expm1(-2 * log_factor)
    if np.log(rng.random()) < state.trial_likelihood - state.likelihood + prior:
        copy(c, TRIAL, THETA, s)
    draw_variance(m, c, dot(v[THETA, m.intercept :], v[THETA, m.intercept :], s - m.intercept), s, rng)


@inner
def update_parameters(m: Model, c: Chain, warming: bool, rng: Rng) -> None:
    """Random-walk Metropolis on the log of each of the family's parameters, at the η last computed."""
    logs = c.parameters
    value = call_rows(c, logs[CURRENT], 1)
    for step in range(3 * m.parameters):
        k = step % m.parameters
        for other in range(logs.shape[1]):
            logs[PROPOSED, other] = logs[CURRENT, other]
        logs[PROPOSED, k] += logs[STRIDE, k] * rng.standard_normal()
        proposed = call_rows(c, logs[PROPOSED], 1)
        accepted = np.log(rng.random()) < proposed - value
        if accepted:
            logs[CURRENT, k], value = logs[PROPOSED, k], proposed
        if warming:
            logs[STRIDE, k] *= np.exp(0.15 * (accepted - 0.4))


@inner
def update_continuous(m: Model, c: Chain, warming: bool, rng: Rng) -> None:
    if warming:
        climb(m, c)
    hamiltonian(m, c, warming, rng)
    if m.slab.learned:
        update_variance(m, c, rng)
    factor.rebuild(c.factor, 1 / c.state[0].variance)
    if m.slab.learned or m.parameters:
        refresh(m, c)
    if m.parameters:
        update_parameters(m, c, warming, rng)
        refresh(m, c)
