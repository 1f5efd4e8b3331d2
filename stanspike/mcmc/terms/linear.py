"""Terms in the Gaussian model. With θ and σ² integrated out, a change's odds are the product of its columns'."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...core.linear_problem import LinearProblem
from ...core.terms import Grouped, Terms
from ...runtime.compiled import Array, Rng, inner, kernel
from .. import factor
from ..factor import step_cost
from ..linear.base import SCALARS, GaussianSampler, Walker
from ..linear.loop import ENTRIES_A_STEP, end_iteration
from ..linear.mixture import OverMixture
from ..linear.sampler import WORTH_A_ROW
from ..linear.state import Chain, Model, add, odds_to_keep, set_variance
from ..linear.switching import Mixture
from ..protocol import Batch, Lesson, Plan, Tape, new_tape
from ..record import above
from .moves import CHANGED, FAMILY, WORK, Schedule, Walk, count_visit, is_due, is_in, judge, propose
from .tuning import TermTuner, longest_period


@inner
def _follow_walk(m: Model, c: Chain, terms: Terms, w: Walk) -> float:
    """Give the factor the columns of the terms that changed, as they now are. Returns the data's log odds of that."""
    f, log_odds = c.factor, 0.0
    for i in range(w.counts[CHANGED] - 1, -1, -1):
        t = w.change[i]
        w.counts[WORK] += terms.starts[t + 1] - terms.starts[t]
        for j in range(terms.starts[t + 1] - 1, terms.starts[t] - 1, -1):
            if f.position[j] >= 0 and not w.inside[t]:
                log_odds -= np.log(odds_to_keep(m, c, np.int64(f.position[j])))
                factor.remove(f, np.int64(f.position[j]))
    for i in range(w.counts[CHANGED]):
        t = w.change[i]
        for j in range(terms.starts[t], terms.starts[t + 1]):
            if f.position[j] < 0 and w.inside[t]:
                log_odds += np.log(add(m, c, j))
    return log_odds


@inner
def step(
    m: Model, c: Chain, terms: Terms, u: Schedule, w: Walk, kind: int, target: int, eager: bool, rng: Rng
) -> float:
    """Make one move, and return the chance that it had. An ``eager`` one is taken if it is possible at all."""
    log_ratio = propose(terms, u, w, kind, target, rng)
    if log_ratio == -np.inf:
        return 0.0
    kept, chance = judge(terms, w, kind, target, log_ratio + _follow_walk(m, c, terms, w), eager, rng)
    if not kept:
        _follow_walk(m, c, terms, w)
    return chance


@kernel
def _advance(
    m: Model,
    c: Chain,
    terms: Terms,
    u: Schedule,
    w: Walk,
    mixture: Mixture,
    start: Array,
    plan: Plan,
    longest: int,
    tape: Tape,
    rng: Rng,
) -> None:
    set_variance(m, c, c.state[0].variance)
    for k in range(factor.size(c.factor), len(m.selection.always)):
        add(m, c, m.selection.always[k])
    for t in start:
        if not w.inside[t]:
            step(m, c, terms, u, w, FAMILY, t, True, rng)
    for iteration in range(plan.draws * plan.thin):
        if plan.stop[0]:
            return
        for move in range(len(u.kinds)):
            if is_due(u, move, iteration, longest):
                was_in = is_in(u, w, move)
                count_visit(u, move, was_in, step(m, c, terms, u, w, u.kinds[move], u.targets[move], False, rng), tape)
        end_iteration(m, c, mixture, (iteration + 1) % plan.thin == 0, tape, rng)


@dataclass
class _Walker(Walker):
    walk: Walk = field(kw_only=True)


class LinearTermSampler(GaussianSampler):
    """To the driver each column is a variable, and has its term's inclusion probability."""

    def __init__(self, problem: LinearProblem) -> None:
        assert isinstance(problem.selection, Grouped)
        if not problem.design.has_full_gram:
            problem.design.keep_all_rows()
        super().__init__(replace(problem, selection=problem.selection.flat))
        self.terms = problem.selection.terms
        self.learner = TermTuner(self.terms, problem.design, self.marginal, self.joint)
        self.schedule = self.learner.schedule()

    def start(self, index: int, rng: Rng) -> Walker:
        walk, first_terms = self.learner.start(index, rng)
        return _Walker(self._new_chain(walk.tally, rng), rng, first_terms, walk=walk)

    def advance(self, walker: _Walker, plan: Plan) -> Batch:
        terms = self.terms
        chain = walker.chain
        walk = walker.walk
        tape = new_tape(plan, len(terms.sizes), len(chain.theta), SCALARS)
        walk.counts[WORK] = 0
        chain.held.work[0] = 0
        model = self._model(walker)
        longest = longest_period(plan)
        _advance(model, chain, terms, self.schedule, walk, self.mixture, walker.start, plan, longest, tape, walker.rng)
        walker.start = walker.start[:0]
        pip = tape.inclusion(plan.iterations)
        pip[terms.selection.always] = 1
        size = float(tape.sizes.mean())
        moves = walk.counts[WORK] + plan.iterations * (size + 1)  # the columns flipped, and each iteration's draw of θ
        steps = moves * step_cost(size) + chain.held.work[0] / ENTRIES_A_STEP
        return tape.batch(pip.repeat(terms.sizes), steps)

    def tune(self, chains: list[_Walker], lesson: Lesson) -> None:
        design = self.problem.design
        tuner = self.learner.tuner
        suspects = []
        if tuner.wants_suspects:
            suspects = self._suspects(chains[tuner.rounds % len(chains)].chain)
        if (design.gram.slot < 0).any():
            design.keep_rows(above(lesson.pip.mean(axis=0), WORTH_A_ROW))
        self.learner.update(lesson, [walker.walk for walker in chains], suspects)
        self.schedule = self.learner.schedule()


class MixtureTermSampler(OverMixture, LinearTermSampler):
    """The same, with the dependence between rows integrated over."""
