"""The production sampler for the Gaussian model: starts, tuning and batches around the compiled moves."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ...core.design import Design
from ...core.linear_problem import LinearProblem
from ...runtime.compiled import Array, Rng
from ...runtime.lanes import WIDTH
from ..factor import MEAN, capacity_doubts
from ..proposals import Tuner, collect_tallies
from ..protocol import Batch, Lesson, Plan, new_tape
from ..valleys import dispersed_start, hidden_groups
from . import loop, survey
from .state import Chain, Model, new_chain
from .survey import NO_ROOM, Room, Survey
from .switching import NO_MIXTURE

_BULK_PRODUCT = 0.1  # what a product of two entries costs in a matrix product, in the units of ``Held.work``
_SURE = 0.98  # a variable this probable gains too little from a survey
_JOINT_FIT = 600  # the most columns for which the dense start comes from a fit of them all


def joint_root(design: Design) -> Array | None:
    """R with RR' the inverse of the columns' correlation matrix, slightly ridged; None if there are too many
    columns.
    """
    if design.p > min(_JOINT_FIT, design.n) or not design.has_full_gram:
        return None
    norms = np.sqrt(np.where(design.usable, design.diagonal, 1.0))
    correlation = design.gram.rows / np.outer(norms, norms) + 1e-4 * np.eye(design.p)
    return lapack.dtrtri(np.linalg.cholesky(correlation).T)[0]


@dataclass
class Walker:
    chain: Chain
    rng: Rng
    start: Array  # the variables from which its next batch is to build the factor, the ``always`` columns first
    model: Model | None = None  # if it has one of its own
    iterations: int = 0  # since the last tuning
    room: Room = NO_ROOM


class LinearSampler:
    scalar_names: tuple[str, ...] = ("noise_variance", "slab_variance")
    thin, runs_ahead, mixture = 4, True, NO_MIXTURE

    def __init__(self, problem: LinearProblem, joint: Array | None = None, brevity: float = 1.0) -> None:
        """``joint`` ranks the variables by their strength in a fit of all of them, if the caller knows that. A
        ``brevity`` below 1 lightens the iterations.
        """
        self.problem, self.p = problem, problem.design.p
        self.norms = np.sqrt(np.where(problem.design.usable, problem.design.diagonal, 1.0))
        self.marginal = np.abs(problem.response.xty) / self.norms
        self.joint = self._joint_strength() if joint is None else joint
        self.tuner = Tuner(problem.selection, self.marginal, resizing=True, effort=brevity**0.7)
        problem.design.keep_rows(problem.selection.always)
        self._share_out(5.0, 5.0)

    def _share_out(self, size: float, bases: float) -> None:
        """Survey the likeliest variables in every iteration or every other, at up to half the cost of the offers."""
        q, problem = self.tuner.proposals, self.problem
        most = 0.5 * q.offers * (1 + size / 100) / survey.cost(size, bases)  # variables, in each iteration
        self.surveyed = np.flatnonzero(
            problem.selection.free & (problem.design.gram.slot >= 0) & (self.tuner.recent < _SURE)
        )
        if len(self.surveyed) > (count := int(2 * most)):
            self.surveyed = np.sort(self.surveyed[np.argpartition(-self.tuner.pip[self.surveyed], count)[:count]])
        self.every = 1 + (len(self.surveyed) > most)
        self.survey_steps = len(self.surveyed) * survey.cost(size, bases) / self.every
        self.bases = bases
        self.place = np.full(self.p, -1)
        self.place[self.surveyed] = np.arange(len(self.surveyed))
        self.ceilings = np.minimum(0.01 + 7 * q.offers / q.total * q.weight[:-1], 1.0)
        self.ceilings[self.surveyed] = 0

    def _joint_strength(self) -> Array:
        root = joint_root(self.problem.design)
        if root is None:
            return self.marginal
        return np.abs(root @ (root.T @ (self.problem.response.xty / self.norms))) / np.linalg.norm(root, axis=1)

    def first_variance(self, rng: Rng) -> float:
        slab = self.problem.slab
        return min(slab.variance * 10 ** rng.random(), slab.ceiling) if slab.learned else slab.variance

    def start(self, index: int, rng: Rng) -> Walker:
        problem = self.problem
        chain = new_chain(problem.selection, problem.response.yty, problem.design.held, self.tuner.new_tally())
        free = dispersed_start(index, problem.selection, self.marginal, self.joint, rng)
        chain.state["variance"] = self.first_variance(rng)
        chain.state["cursor"] = (0, 2, 1, 3)[index % 4] * self.p // 4
        return Walker(chain, rng, np.concatenate([problem.selection.always, free[: int(problem.design.n // 2)]]))

    def advance(self, walker: Walker, plan: Plan) -> Batch:
        iterations, capacity = plan.draws * plan.thin, len(walker.chain.theta)
        count = self.p if plan.warming else max(int(self.p * self.tuner.effort), 1)
        if not self.problem.design.has_full_gram:  # a scan reads X, so it waits for the first rows and takes its time
            count = -(-count // (2 if plan.warming else 4)) * (self.tuner.rounds > 0)
        between = iterations // min(max(count // 256, 1), iterations)  # long stretches read memory best
        scans = loop.Scans(-(-count // (iterations // between)), between)
        if walker.room.rows.shape[1] < len(self.surveyed):
            walker.room = Room.of(2 * len(self.surveyed), capacity)
        surveying = Survey(self.surveyed, self.place, min(self.every, iterations), 3 * self.bases**2, *walker.room)
        sweep = loop.Sweep(self.tuner.proposals, scans, surveying, self.ceilings, self.tuner.recent, self.mixture)
        tape, pip = new_tape(plan, self.p, capacity, 3), np.zeros((plan.batches, self.p))
        model = walker.model or Model.of(self.problem)
        steps = loop.advance(model, walker.chain, sweep, walker.start, plan, tape, pip, walker.rng)
        walker.start, walker.iterations = walker.start[:0], walker.iterations + iterations * plan.batches
        return tape.batch(pip, steps + self.survey_steps * iterations * plan.batches)

    def tune(self, chains: list[Walker], lesson: Lesson) -> None:
        design, tuner = self.problem.design, self.tuner
        suspects = self._suspects(chains[tuner.rounds % len(chains)].chain) if tuner.rounds in (1, 2) else []
        if lesson.errors is not None:
            tuner.attend(lesson.errors, design.correlation)
        tuner.update(lesson, collect_tallies([own.chain.tally for own in chains]), design.block, suspects)
        if not design.has_full_gram:
            self._cache(chains)
        if (size := float(tuner.recent.sum())) > 2 * WIDTH:
            for own in chains:
                active = own.chain.factor.active[: own.chain.factor.state["size"][0]]
                fixed, free = np.split(active, [len(self.problem.selection.always)])
                own.start = np.append(fixed, free[np.argsort(-tuner.recent[free], kind="stable")])
        self._share_out(size, 1 + float(tuner.recent[tuner.recent < _SURE].sum()))

    def _cache(self, chains: list[Walker]) -> None:
        """Keep the Gram rows that will cost less than the work on columns that they save, judged by the work so far."""
        design, tuner = self.problem.design, self.tuner
        coming = max(2, 512 / chains[0].iterations) * sum(own.chain.held.work[0] for own in chains)
        rows = coming / (_BULK_PRODUCT * design.p * design.rows)
        lacking = design.gram.slot < 0
        if not (rows > min(lacking.sum(), design.p / 2) and design.keep_all_rows()):  # symmetry halves their cost
            least = float(tuner.recent @ lacking) / max(rows, 1e-9) if tuner.rounds > 1 else 1.0
            design.keep_rows(above(tuner.recent, min(least, 0.02)))
        weight = tuner.proposals.weight[:-1]
        design.keep_columns(above(weight * (design.gram.slot < 0), 2 * np.median(weight)))
        for own in chains:
            own.iterations, own.chain.held.work[0] = 0, 0

    def _suspects(self, chain: Chain) -> list[tuple[int, ...]]:
        design, response, f = self.problem.design, self.problem.response, chain.factor
        if len(design.groups.members) == 0:
            return []
        size = f.state["size"][0]
        score = response.xty - design.gram_times(f.active[:size], f.vectors[MEAN, :size])
        z = self.problem.selection.free * score / (self.norms * np.sqrt(chain.state["noise"][0]))
        return hidden_groups(design.groups, z, self.problem.selection.free & (f.position < 0))

    def doubts(self, chains: list[Walker]) -> list[str]:
        return capacity_doubts([own.chain.factor for own in chains], self.problem.selection.largest)


def above(values: Array, least: float) -> Array:
    """Their positions, from the largest down."""
    chosen = np.flatnonzero(values > least)
    return chosen[np.argsort(-values[chosen], kind="stable")]
