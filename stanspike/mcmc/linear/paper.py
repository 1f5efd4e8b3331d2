"""The linear Gibbs sampler of Atchadé and Bhattacharyya (2019, last appendix), step for step.

The paper fixes σ² and v. When the prior leaves them open they get their own Gibbs steps beside θ's, a Beta prior on q
is integrated out, and the g slab's density takes the independent slab's place in A_j.
"""

import numpy as np

from ...core.gram import cross_products
from ...core.lasso import lasso
from ...core.linear_problem import LinearProblem
from ...runtime.compiled import Array, Rng, dot, inline, kernel
from .. import factor
from ..factor import CROSS, VARIANCE, capacity_doubts
from ..protocol import OCCUPIED, Batch, Lesson, Plan, Tape, end_draw, new_tape, write_entry
from ..record import above
from .state import Chain, Model, add, draw_parameters, draw_variance, free_size, is_collinear, new_chain, set_variance

_WORTH_A_ROW = 0.05  # a variable this probable has its Gram row cached, which changes only the speed


@inline
def _log_ratio(m: Model, c: Chain, j: int, theta: float, spike: float) -> float:
    """log A_j: the density of (δ_j = 1, θ_j) over that of (δ_j = 0, θ_j)."""
    f, state = c.factor, c.state[0]
    s, k, own = factor.size(f), f.position[j], m.gram.diagonal[j]
    cross_products(m.gram, c.held, f.active, s, j, len(f.position), f.vectors[CROSS])
    others = dot(f.vectors[CROSS], c.theta, s) - (own * theta if k >= 0 else 0.0)
    squares, precision = theta * theta, 1 / (state.noise * state.variance)
    slab = precision * squares
    if m.slab.zellner:
        schur = 1 / f.vectors[VARIANCE, k] if k >= 0 else factor.project(f, own, 0.0)[0]
        if k < 0 and is_collinear(m, j, schur):
            return -np.inf
        slab = precision * (own * squares + 2 * theta * others)
        precision *= schur
    prior = m.selection.log_odds[j] + m.selection.growth[free_size(m, c) - (k >= 0)]
    fit = (theta * (m.response.xty[j] - others) - 0.5 * own * squares) / state.noise
    return prior + 0.5 * (np.log(precision / spike) - slab + spike * squares) + fit


@kernel
def _enter(m: Model, c: Chain, variables: Array) -> None:
    set_variance(m, c, m.slab.variance)
    for j in variables:
        add(m, c, j)


@kernel
def _advance(m: Model, c: Chain, spike: float, theta: Array, plan: Plan, tape: Tape, rng: Rng) -> float:
    f, state, steps = c.factor, c.state[0], 0.0
    width = 1 / np.sqrt(spike)
    for iteration in range(plan.draws * plan.thin):
        if plan.stop[0]:
            break
        # Step 1: θ given δ.
        draw_parameters(m, c, rng)
        for j in range(len(theta)):
            theta[j] = c.theta[f.position[j]] if f.position[j] >= 0 else width * rng.standard_normal()
        set_variance(m, c, draw_variance(m, c, rng))
        # Step 2: each δ_j given θ, from a Ber(1/2) proposal accepted with probability min(1, A)/2.
        for j in range(len(theta)):
            k = f.position[j]
            if not m.selection.free[j] or (rng.random() < 0.5) == (k >= 0) or (k < 0 and factor.is_full(f)):
                continue
            log_ratio = _log_ratio(m, c, j, theta[j], spike)
            if rng.random() < 0.5 * np.exp(min(-log_ratio if k >= 0 else log_ratio, 0.0)):
                if k >= 0:
                    factor.remove(f, np.int64(k))
                    c.theta[k] = c.theta[factor.size(f)]
                else:
                    c.theta[factor.size(f)] = theta[j]
                    add(m, c, j)
        keep = (iteration + 1) % plan.thin == 0
        for k in range(factor.size(f)):
            tape.totals[OCCUPIED, f.active[k]] += 1
            if keep:
                write_entry(tape, f.active[k], c.theta[k], c.theta[k])
        if keep:
            end_draw(tape, (state.noise, state.variance))
        steps += len(theta) * (0.2 + factor.size(f) / 100) + (factor.size(f) / 5) ** 3 / 10 + 2
    return steps


class PaperLinearSampler:
    """Every chain starts from the lasso's support, as in the paper."""

    scalar_names: tuple[str, ...] = ("noise_variance", "slab_variance")
    thin = 1
    runs_ahead = False

    def __init__(self, problem: LinearProblem) -> None:
        self.problem = problem
        self.p = problem.design.p
        self.support = lasso(problem).support
        problem.design.keep_rows(self.support)

    def start(self, index: int, rng: Rng) -> tuple[Chain, Rng]:
        problem = self.problem
        no_jumps = np.zeros(0, dtype=np.int64)
        chain = new_chain(problem.selection, problem.response.yty, problem.design.held, no_jumps)
        _enter(Model.of(problem), chain, self.support)
        return chain, rng

    def advance(self, walker: tuple[Chain, Rng], plan: Plan) -> Batch:
        chain, rng = walker
        tape = new_tape(plan, self.p, len(chain.theta), len(self.scalar_names))
        theta = np.empty(self.p)  # room for every coefficient, those in the spike too
        steps = _advance(Model.of(self.problem), chain, self.problem.spike_precision, theta, plan, tape, rng)
        return tape.batch(tape.inclusion(plan.iterations), steps)

    def tune(self, chains: list[tuple[Chain, Rng]], lesson: Lesson) -> None:
        self.problem.design.keep_rows(above(lesson.pip.mean(axis=0), _WORTH_A_ROW))

    def doubts(self, chains: list[tuple[Chain, Rng]]) -> list[str]:
        return capacity_doubts([chain.factor for chain, _ in chains], self.problem.selection.largest)
