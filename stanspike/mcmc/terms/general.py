"""Terms for any family.

A change drops its columns from last to first and adds the new ones from first to last, each by the step of
``general.selection``. The reverse retraces the same points, so the data's part of the ratio is the product of the
steps' r.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...core.priors import Slab
from ...core.terms import Grouped, Terms
from ...runtime.compiled import Array, Rng, expit, inline, inner, kernel
from ...runtime.references import by_reference
from ..factor import step_cost
from ..general.leaps import Quadratic, land, take_off
from ..general.loops import Start, update_after_leap, write_draw
from ..general.rows import RowTarget
from ..general.sampler import GeneralSampler, Walker
from ..general.selection import enter, leave, open_entry, try_entry, try_exit
from ..general.state import Chain, Model, restore, save
from ..general.updates import update_continuous
from ..linear import state as gaussian
from ..proposals import draw_below
from ..protocol import OCCUPIED, PROMISE, VISITED, VISITS, Lesson, Plan, Tape
from . import linear
from .moves import CHANGED, FAMILY, WORK, Schedule, Walk, count_visit, follow, is_due, is_in, judge, propose, undo
from .tuning import PICKS, TermTuner, longest_period

# Rules of thumb that affect only speed. The ``terms`` benchmark measures their effect.
_MANY_ROWS = 5000  # from here on ℓ is dear, and leaps land often
_COUNTED = 0.02  # a term this probable is in often enough for a count to estimate its probability
_LEAST_FLIP_SHARE = 0.25  # of the visits, while they are what estimates the probabilities
# A leap makes so many iterations' moves, in proportion to the rows between these bounds.
_FEWEST_REPEATS = 1.5
_MOST_REPEATS = 4


@by_reference
class Sweep(NamedTuple):
    """What an iteration does."""

    terms: Terms
    schedule: Schedule
    longest: int
    quadratic: Quadratic
    exact_share: float  # of the iterations, those that update θ on ℓ itself


@inner
def _follow_walk(m: Model, c: Chain, terms: Terms, w: Walk, rng: Rng) -> float:
    f, total = c.factor, 0.0
    for i in range(w.counts[CHANGED] - 1, -1, -1):
        t = w.change[i]
        for j in range(terms.starts[t + 1] - 1, terms.starts[t] - 1, -1):
            if not w.inside[t] and total > -np.inf:
                k = np.int64(f.position[j])
                total -= try_exit(m, c, k, np.inf)[0]
                leave(m, c, k)
    for i in range(w.counts[CHANGED]):
        t = w.change[i]
        for j in range(terms.starts[t], terms.starts[t + 1]):
            if w.inside[t] and total > -np.inf:
                slope, schur, guess = open_entry(m, c, j, 0)
                if guess == -np.inf:
                    return -np.inf
                log_r, density = try_entry(m, c, slope, schur, rng)
                total += log_r
                enter(m, c, density)
    return total if total > -np.inf else -np.inf


@inner
def _screen(m: Model, c: Chain, terms: Terms, w: Walk, log_ratio: float) -> tuple[float, float]:
    """At the point without the changed terms: the chance of evaluating their addition, and a guess at the move's.

    The ratios of the addition and of its reverse allow for the first.
    """
    for i in range(w.counts[CHANGED]):
        for j in range(terms.starts[w.change[i]], terms.starts[w.change[i] + 1]):
            log_ratio += open_entry(m, c, j, 0)[2]
            w.counts[WORK] += 1
    effort = min(max(30 * np.exp(min(log_ratio, 0.0)), 0.02), 1.0)
    return effort, effort * expit(log_ratio - np.log(effort))


@inner
def _step(m: Model, c: Chain, sweep: Sweep, w: Walk, kind: int, target: int, eager: bool, rng: Rng) -> float:
    """Make one move, and return an unbiased estimate of its chance. An ``eager`` one is taken if it is possible."""
    terms, flips = sweep.terms, kind <= FAMILY and not eager
    prior = propose(terms, sweep.schedule, w, kind, target, rng)
    if prior == -np.inf:
        return 0.0
    effort, guess, adding = 1.0, 0.0, flips and w.inside[target] > 0
    if adding:
        effort, guess = _screen(m, c, terms, w, prior)
        if rng.random() >= effort:
            undo(terms, w)
            return guess
    count = save(c)
    log_ratio = prior + _follow_walk(m, c, terms, w, rng) - np.log(effort)
    if flips and not adding and log_ratio > -np.inf:
        log_ratio += np.log(_screen(m, c, terms, w, -prior)[0])
    kept, chance = judge(terms, w, kind, target, log_ratio, eager, rng)
    if not kept:
        restore(m, c, count)
    return guess + chance - guess / effort


@inline
def _leap(m: Model, c: Chain, own: gaussian.Chain, sweep: Sweep, w: Walk, rng: Rng) -> bool:
    """Moves drawn at random are reversible as a sequence, as a leap needs."""
    quadratic, u = sweep.quadratic, sweep.schedule
    count, before = take_off(m, c, quadratic, own)
    for _ in range(quadratic.steps):
        move = u.picks[draw_below(len(u.picks), rng)]
        linear.step(quadratic.model, own, sweep.terms, u, w, u.kinds[move], u.targets[move], False, rng)
    moved = land(m, c, quadratic, own, count, before, rng)
    follow(sweep.terms, w, c.factor.position)
    return moved


@kernel
def _advance(
    m: Model, c: Chain, own: gaussian.Chain, sweep: Sweep, w: Walk, start: Start, plan: Plan, tape: Tape, rng: Rng
) -> None:
    u = sweep.schedule
    restore(m, c, start.saved if start.saved >= 0 else save(c))
    for t in start.seek:
        if not w.inside[t]:
            _step(m, c, sweep, w, FAMILY, t, True, rng)
    for iteration in range(plan.draws * plan.thin):
        if plan.stop[0]:
            return
        moved = sweep.quadratic.steps > 0 and _leap(m, c, own, sweep, w, rng)
        if rng.random() < sweep.exact_share or (iteration == 0 and start.saved >= 0):
            update_continuous(m, c, plan.warming, rng)
        else:
            update_after_leap(m, c, moved, plan.warming, rng)
        for move in range(len(u.kinds)):
            if is_due(u, move, iteration, sweep.longest):
                was_in = is_in(u, w, move)
                count_visit(u, move, was_in, _step(m, c, sweep, w, u.kinds[move], u.targets[move], False, rng), tape)
        for t in range(len(w.inside)):
            tape.totals[OCCUPIED, t] += w.inside[t]
        if (iteration + 1) % plan.thin == 0:
            write_draw(m, c, tape)


@dataclass
class _Walker(Walker):
    walk: Walk = field(kw_only=True)


class GeneralTermSampler(GeneralSampler):
    """With many rows a visit is dear and leaps land often, so the likely terms' probabilities are counted instead.

    ``learner`` tunes the moves. The inherited ``tuner``, over columns, chooses the curvature's dense block.
    """

    def __init__(self, target: RowTarget, selection: Grouped, slab: Slab) -> None:
        super().__init__(target, selection.flat, slab)
        self.terms = selection.terms
        self.learner = TermTuner(self.terms, target.design, self.marginal, self.marginal)
        self._plan_moves()

    def _plan_moves(self) -> None:
        """Choose the terms to count, the schedule of moves on ℓ itself, and the length of a leap."""
        counting = self.exact_share < 1 and self.target.rows >= _MANY_ROWS
        self.counted = (self.learner.tuner.recent > _COUNTED) & counting
        flip_share = self.exact_share if counting else max(self.exact_share, _LEAST_FLIP_SHARE)
        self.schedule = self.learner.schedule(self.exact_share, flip_share)
        if self.quadratic.steps:
            repeats = min(max(self.target.rows / _MANY_ROWS, _FEWEST_REPEATS), _MOST_REPEATS)
            self.quadratic = self.quadratic._replace(steps=1 + int(repeats * len(self.schedule.picks) / PICKS))

    def start(self, index: int, rng: Rng) -> Walker:
        walker = super().start(index, rng)
        walk, first_terms = self.learner.start(index, rng)
        walker.start = Start(walker.start.saved, first_terms)
        return _Walker(**vars(walker), walk=walk)

    def _run(self, walker: Any, plan: Plan, tape: Tape) -> tuple[Array, float]:
        terms = self.terms
        walk = walker.walk
        sweep = Sweep(terms, self.schedule, longest_period(plan), self.quadratic, self.exact_share)
        totals = np.zeros((PROMISE + 1, len(terms.sizes)))  # by term, where the caller's are by column
        tape = tape._replace(totals=totals)
        walk.counts[WORK] = 0
        _advance(self.model, walker.chain, walker.leaper, sweep, walk, walker.start, plan, tape, walker.rng)
        by_count = totals[OCCUPIED] / plan.iterations
        by_visits = totals[VISITED] / np.maximum(totals[VISITS], 1)
        pip: Array = np.where(self.counted, by_count, by_visits)
        pip[terms.selection.always] = 1
        return pip.repeat(terms.sizes), walk.counts[WORK] * step_cost(tape.sizes.mean())

    def tune(self, chains: list[Any], lesson: Lesson) -> None:
        super().tune(chains, lesson)
        self.learner.update(lesson, [walker.walk for walker in chains], self.suspects)
        self._plan_moves()
