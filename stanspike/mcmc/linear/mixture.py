"""The Gaussian sampler with one more unknown: which of several sets of sufficient statistics is the right one.

Each is the data whitened under one value of the noise's parameters, so this integrates over those parameters. The
engine sees only Gram matrices, and knows nothing of clusters or series.
"""

from typing import NamedTuple

import numpy as np

from ...core.design import Gram
from ...core.linear_problem import LinearProblem, Response, residual_squares
from ...runtime.compiled import Array, Rng, inline, inner, kernel
from .. import factor
from ..factor import SCORE
from ..proposals import Proposals, draw_below
from ..protocol import Plan, Tape
from . import moves
from .sampler import LinearSampler
from .state import Chain, Model, draw_parameters, set_variance


class Mixture(NamedTuple):
    """By node. They share the problem's degrees of freedom and the units of its response."""

    grams: Array
    diagonals: Array
    xty: Array
    yty: Array
    log_weights: Array  # the prior's, with the determinant of the whitening


@inline
def _log_density(m: Model, mix: Mixture, c: Chain, node: int) -> float:
    """Of the node, given δ, θ_δ and v, with a learned σ² integrated out."""
    s, active, explained = factor.size(c.factor), c.factor.active, 0.0
    for k in range(s):
        total = 2 * mix.xty[node, active[k]] - c.theta[k] / c.state[0].variance
        for i in range(s):
            total -= mix.grams[node, active[k], active[i]] * c.theta[i]
        explained += c.theta[k] * total
    squares = residual_squares(Response(mix.xty[node], mix.yty[node], 0.0, 0.0), explained)
    if m.response.noise > 0:
        return mix.log_weights[node] - 0.5 * squares / m.response.noise
    return mix.log_weights[node] - 0.5 * (m.response.dof + s) * np.log(squares)


@inner
def _move_to(m: Model, mix: Mixture, c: Chain, node: int) -> Model:
    f = c.factor
    for k in range(factor.size(f)):
        f.vectors[SCORE, k] = mix.xty[node, f.active[k]]
        for i in range(factor.size(f)):
            f.block[k, i] = mix.grams[node, f.active[k], f.active[i]]
    c.state[0].node = node
    set_variance(m, c, c.state[0].variance)
    gram = Gram(m.gram.slot, mix.grams[node], mix.diagonals[node], m.gram.columns)
    return Model(gram, Response(mix.xty[node], mix.yty[node], m.response.dof, m.response.noise), m.selection, m.slab)


@kernel
def _advance(
    m: Model, mix: Mixture, c: Chain, q: Proposals, plan: Plan, scans: int, tape: Tape, scratch: Array, rng: Rng
) -> float:
    """Alternate an iteration at one node with a change of node.

    For the change θ_δ is drawn from its conditional distribution, nodes proposed evenly are accepted on their density
    given it, and it is discarded. So the joint law of δ, v and the node is invariant.
    """
    steps, at = 0.0, _move_to(m, mix, c, c.state[0].node)
    for iteration in range(plan.draws * plan.thin):
        draw, entries, node = tape.counts[0], tape.counts[1], c.state[0].node
        steps += 1.5 * moves.advance(at, c, q, Plan(1, 1, plan.warming, plan.stop), scans, tape, scratch, rng)
        if plan.stop[0]:
            break
        tape.scalars[draw, 2] = node
        if (iteration + 1) % plan.thin:
            tape.counts[0], tape.counts[1], tape.sizes[draw] = draw, entries, 0
        draw_parameters(at, c, rng)
        density = _log_density(m, mix, c, node)
        for _ in range(4):
            other = draw_below(len(mix.yty), rng)
            proposed = _log_density(m, mix, c, other)
            if np.log(rng.random()) < proposed - density:
                node, density = other, proposed
        at = _move_to(m, mix, c, node)
    return steps


class MixtureSampler(LinearSampler):
    """For the independent slab. ``problem`` is a typical member, which guides the starts and the tuning."""

    scalar_names = (*LinearSampler.scalar_names, "dependence")

    def __init__(self, problem: LinearProblem, mixture: Mixture) -> None:
        super().__init__(problem)
        self.mixture = mixture

    def start(self, index: int, rng: Rng) -> tuple[Chain, Rng]:
        chain, rng = super().start(index, rng)
        chain.state["node"] = rng.integers(len(self.mixture.yty))
        return chain, rng

    def _run(self, chain: Chain, plan: Plan, scans: int, tape: Tape, rng: Rng) -> float:
        model, proposals = Model.of(self.problem), self.tuner.proposals
        return _advance(model, self.mixture, chain, proposals, plan, scans, tape, np.empty(64), rng)
