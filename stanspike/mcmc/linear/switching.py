"""One more unknown for the Gaussian model: which of several sets of sufficient statistics is the right one."""

from typing import NamedTuple

import numpy as np

from ...core.linear_problem import residual_squares
from ...runtime.compiled import Array, Rng, inline, inner
from ...runtime.references import by_reference
from .. import factor
from ..factor import SCORE
from ..proposals import draw_below
from .state import Chain, Model


@by_reference
class Mixture(NamedTuple):
    """By node. They share the problem's degrees of freedom and the units of its response."""

    grams: Array
    diagonals: Array
    xty: Array
    yty: Array
    log_weights: Array  # the prior's, with the determinant of the whitening


NO_MIXTURE = Mixture(np.empty((0, 0, 0)), np.empty((0, 0)), np.empty((0, 0)), np.empty(0), np.empty(0))


@inner
def _log_density(m: Model, mix: Mixture, c: Chain, node: int) -> float:
    """Of the node, given δ, θ_δ and v, with a learned σ² integrated out."""
    s, active, explained = factor.size(c.factor), c.factor.active, 0.0
    for k in range(s):
        total = 2 * mix.xty[node, active[k]] - c.theta[k] / c.state[0].variance
        for i in range(s):
            total -= mix.grams[node, active[k], active[i]] * c.theta[i]
        explained += c.theta[k] * total
    squares = residual_squares(mix.yty[node], explained)
    if m.response.noise > 0:
        return mix.log_weights[node] - 0.5 * squares / m.response.noise
    return mix.log_weights[node] - 0.5 * (m.response.dof + s) * np.log(squares)


@inline
def change_node(m: Model, mix: Mixture, c: Chain, rng: Rng) -> None:
    """Given a fresh draw of θ_δ, accept nodes proposed evenly on their density. With θ_δ then discarded, the joint law
    of δ, v and the node is invariant.

    The model is the chain's own, and its Gram rows are those of all the nodes. The factor must be rebuilt afterwards.
    """
    f, state, p = c.factor, c.state[0], len(m.gram.slot)
    node, density = state.node, _log_density(m, mix, c, state.node)
    for _ in range(4):
        other = draw_below(len(mix.yty), rng)
        proposed = _log_density(m, mix, c, other)
        if np.log(rng.random()) < proposed - density:
            node, density = other, proposed
    if node != state.node:
        state.node, state.yty = node, mix.yty[node]
        for j in range(p):
            m.gram.slot[j], m.gram.diagonal[j], m.response.xty[j] = (
                node * p + j,
                mix.diagonals[node, j],
                mix.xty[node, j],
            )
        for k in range(factor.size(f)):
            f.vectors[SCORE, k] = mix.xty[node, f.active[k]]
            for i in range(factor.size(f)):
                f.block[k, i] = mix.grams[node, f.active[k], f.active[i]]
