"""The production sampler for the Gaussian model: starts, tuning and batches around the compiled moves.

The numbers here share out the work, and any values would leave the posterior as it is. They are rules of thumb, whose
effect the ``linear``, ``accuracy`` and ``scale`` benchmarks measure.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...core.linear_problem import LinearProblem
from ...runtime.compiled import Array, Rng
from ...runtime.lanes import WIDTH
from ..factor import active_variables
from ..proposals import FIRST_SIZE, Tuner, collect_tallies
from ..protocol import Batch, Lesson, Plan, new_tape
from ..record import above
from ..valleys import dispersed_start
from . import loop, survey
from .base import SCALARS, GaussianSampler, Walker
from .survey import NO_SURVEY, Survey

_EFFORT_POWER = 0.7  # of the brevity: a brief run's iterations lighten, but less than in proportion

_SURE = 0.98  # a variable this probable gains too little from a survey
_SURVEY_SHARE = 0.5  # of the offers' cost, the most that the survey may add
_KAPPA = 3  # ``Survey.kappa``, over the squared number of bases

# The ceiling τ of ``moves`` for a variable that is never offered, and its growth with the offers in an iteration.
_LEAST_CEILING = 0.01
_CEILING_AN_OFFER = 7

_STRETCH = 256  # the fewest columns to scan at a time, as long stretches read memory best
_FIRST_QUARTERS = (0, 2, 1, 3)  # where in the columns each chain's scan begins, so that two chains are far apart too
# Where a scan has to read X, it is spread over so many batches.
_WARMING_SCAN = 2
_LATER_SCAN = 4

_BULK_PRODUCT = 0.1  # what a product of two entries costs in a matrix product, in the units of ``Held.work``
_SHORTEST_RUN = 512  # iterations after warm-up, at the default tolerance
WORTH_A_ROW = 0.02  # a variable this probable always has its Gram row cached


@dataclass
class ColumnWalker(Walker):
    """Its ``start`` has the ``always`` columns first."""

    iterations: int = 0  # since the cache was last chosen
    survey: Survey = NO_SURVEY


class LinearSampler(GaussianSampler):
    runs_ahead = True

    def __init__(self, problem: LinearProblem, joint: Array | None = None, brevity: float = 1.0) -> None:
        """A ``brevity`` below 1 lightens the iterations."""
        super().__init__(problem, joint)
        self.tuner = Tuner(problem.selection, self.marginal, resizing=True, effort=brevity**_EFFORT_POWER)
        self._share_out(FIRST_SIZE, FIRST_SIZE)

    def start(self, index: int, rng: Rng) -> Walker:
        selection = self.problem.selection
        free = dispersed_start(index, selection, self.marginal, self.joint, rng)
        free = free[: int(self.problem.design.n // 2)]  # far from a perfect fit
        chain = self._new_chain(self.tuner.new_tally(), rng)
        chain.state["cursor"] = _FIRST_QUARTERS[index % 4] * self.p // 4
        return ColumnWalker(chain, rng, np.concatenate([selection.always, free]))

    def advance(self, walker: ColumnWalker, plan: Plan) -> Batch:
        capacity = len(walker.chain.theta)
        walker.survey = walker.survey._replace(
            variables=self.surveyed,
            place=self.place,
            every=min(self.survey_every, plan.iterations),
            kappa=self.kappa,
        ).with_room(capacity)
        sweep = loop.Sweep(
            proposals=self.tuner.proposals,
            scans=self._scans(plan),
            survey=walker.survey,
            ceilings=self.ceilings,
            baseline=self.tuner.recent,
            mixture=self.mixture,
        )
        tape = new_tape(plan, self.p, capacity, SCALARS)
        pip = np.zeros((plan.batches, self.p))
        steps = loop.advance(self._model(walker), walker.chain, sweep, walker.start, plan, tape, pip, walker.rng)
        walker.start = walker.start[:0]
        walker.iterations += plan.iterations * plan.batches
        return tape.batch(pip, steps + self.survey_steps * plan.iterations * plan.batches)

    def _scans(self, plan: Plan) -> loop.Scans:
        """Spread a batch's share of the scan of all columns over its iterations."""
        columns = self._columns_to_scan(plan.warming)
        stretches = min(max(columns // _STRETCH, 1), plan.iterations)
        every = plan.iterations // stretches
        return loop.Scans(length=math.ceil(columns / (plan.iterations // every)), every=every)

    def _columns_to_scan(self, warming: bool) -> int:
        """In one batch."""
        columns = self.p if warming else max(int(self.p * self.tuner.effort), 1)
        if self.problem.design.has_full_gram:
            return columns
        if self.tuner.rounds == 0:  # a scan would read X, so it waits until the first Gram rows are cached
            return 0
        return math.ceil(columns / (_WARMING_SCAN if warming else _LATER_SCAN))

    def tune(self, chains: list[ColumnWalker], lesson: Lesson) -> None:
        design = self.problem.design
        tuner = self.tuner
        suspects = []
        if tuner.wants_suspects:
            suspects = self._suspects(chains[tuner.rounds % len(chains)].chain)
        if lesson.errors is not None:
            tuner.attend(lesson.errors, design.correlation)
        tuner.update(lesson, collect_tallies([walker.chain.tally for walker in chains]), design.block, suspects)
        if not design.has_full_gram:
            self._cache(chains)
        size = float(tuner.recent.sum())
        if size > 2 * WIDTH:  # the factor works on WIDTH columns at once, so order hardly matters in a smaller model
            for walker in chains:
                walker.start = self._lasting_first(active_variables(walker.chain.factor))
        unsure_members = float(tuner.recent[tuner.recent < _SURE].sum())
        self._share_out(size, 1 + unsure_members)

    def _lasting_first(self, active: Array) -> Array:
        """A model's variables in the order that makes the factor's updates cheapest."""
        fixed, free = np.split(active, [len(self.problem.selection.always)])
        return np.append(fixed, free[np.argsort(-self.tuner.recent[free], kind="stable")])

    def _share_out(self, size: float, bases: float) -> None:
        """Decide how each inclusion probability is estimated: by the survey, or from visits under a ceiling.

        The likeliest variables are surveyed, in every iteration or every other. ``size`` is that of a typical model,
        and ``bases`` the number of bases that the survey takes in it.
        """
        proposals = self.tuner.proposals
        cost = survey.cost(size, bases)
        affordable = _SURVEY_SHARE * proposals.offers * (1 + size / 100) / cost  # variables, in each iteration
        self.surveyed = self._likeliest(int(2 * affordable))
        self.survey_every = 2 if len(self.surveyed) > affordable else 1
        self.survey_steps = len(self.surveyed) * cost / self.survey_every
        self.kappa = _KAPPA * bases**2
        self.place = np.full(self.p, -1)
        self.place[self.surveyed] = np.arange(len(self.surveyed))
        growth = _CEILING_AN_OFFER * proposals.offers / proposals.total * proposals.weight[:-1]
        self.ceilings = np.minimum(_LEAST_CEILING + growth, 1.0)
        self.ceilings[self.surveyed] = 0

    def _likeliest(self, most: int) -> Array:
        """Of the variables that a survey can take and would help, in column order."""
        is_cached = self.problem.design.gram.slot >= 0
        eligible = np.flatnonzero(self.problem.selection.free & is_cached & (self.tuner.recent < _SURE))
        if len(eligible) <= most:
            return eligible
        return np.sort(eligible[np.argpartition(-self.tuner.pip[eligible], most)[:most]])

    def _cache(self, chains: list[ColumnWalker]) -> None:
        """Keep the Gram rows that will cost less than the work on columns that they save, judged by the work so far."""
        design = self.problem.design
        work = sum(walker.chain.held.work[0] for walker in chains)
        work_to_come = max(2, _SHORTEST_RUN / chains[0].iterations) * work
        self._keep_rows(work_to_come / (_BULK_PRODUCT * design.p * design.rows))
        # Of the variables still without a row, those offered most have their columns copied, to be read faster.
        weight = self.tuner.proposals.weight[:-1]
        design.keep_columns(above(np.where(design.gram.slot < 0, weight, 0.0), 2 * np.median(weight)))
        for walker in chains:
            walker.iterations = 0
            walker.chain.held.work[0] = 0

    def _keep_rows(self, affordable: float) -> None:
        """Cache all the Gram rows if ``affordable`` of them pay for that, or else those of the probable variables."""
        design = self.problem.design
        lacking = design.gram.slot < 0
        price_of_all = min(lacking.sum(), design.p / 2)  # symmetry halves it
        if affordable > price_of_all and design.keep_all_rows():
            return
        least = WORTH_A_ROW
        if self.tuner.rounds > 1:  # a row saves work in proportion to its variable's probability
            least = min(float(self.tuner.recent @ lacking) / max(affordable, 1e-9), least)
        design.keep_rows(above(self.tuner.recent, least))
