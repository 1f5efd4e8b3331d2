"""The sampler for any quasi-likelihood: starts, tuning and batches around the compiled moves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.gram import Held
from ...core.priors import Selection, Slab
from ...runtime.compiled import Array, Rng
from ..factor import CAPACITY, DEAR_SIZE, capacity_doubts, new_factor
from ..linear import state as gaussian
from ..proposals import Tuner, collect_tallies
from ..protocol import PROMISE, VISITS, Batch, Lesson, Plan, Tape, new_tape
from ..valleys import dispersed_start
from . import expansion, loops
from .state import CURRENT, PACKED_GRADIENT, SAVED, STATE, STRIDE, Chain, Model
from .target import Curvature, Point, Target

_POINTS = 4  # recent draws of each chain at which curvature is averaged; with many rows, one is enough


@dataclass
class Walker:
    chain: Chain
    leaper: gaussian.Chain
    connection: Any
    rng: Rng
    start: loops.Start
    points: list[Point]


class GeneralSampler:
    """With a ``spike_precision`` it runs the paper's Algorithm 1 as written; otherwise the production moves."""

    scalar_names: tuple[str, ...]
    suspects: list[tuple[int, ...]]  # sets that seemed, at the last tuning, to matter only together
    runs_ahead = False

    def __init__(self, target: Target, selection: Selection, slab: Slab, spike_precision: float = 0.0) -> None:
        self.target, self.selection, self.slab, self.spike, self.p = target, selection, slab, spike_precision, target.p
        self.scalar_names = ("intercept", "slab_variance", *target.parameter_names)
        self.thin = 1 if spike_precision else 4
        room = selection.largest > len(selection.always)
        origin = target.feasible(
            selection.always, np.flatnonzero(selection.free & room), np.sqrt(slab.variance), np.random.default_rng(0)
        )
        self.origin = self._point(origin.variables, origin.values, target.intercept or 0.0, origin.parameters)
        z = target.z_scores(self.origin, target.curvature([self.origin], selection.always, np.sqrt(slab.variance))[1])
        self.signs, self.marginal = np.where(z < 0, -1.0, 1.0), np.abs(z)
        self.tuner = Tuner(selection, self.marginal)
        self._learn_curvature([self.origin], slab.variance, 1.0)
        self.ceilings: Array = 0.01 * selection.free * (not self.spike)

    def _point(self, variables: Array, values: Array, intercept: float, parameters: Array) -> Point:
        if self.target.intercept is None:
            return Point(variables.astype(np.int64), values, parameters)
        return Point(np.append(self.p, variables), np.append(intercept, values), parameters)

    def _learn_curvature(self, points: list[Point], variance: float, acceptance: float) -> None:
        priority = np.where(self.selection.free, self.tuner.pip, -1.0)
        likely = np.argsort(-priority, kind="stable")[: min(self.target.most_dense, self.selection.free.sum())]
        likely = np.append(self.selection.always, likely)
        block, diagonal = self.target.curvature(points, likely, np.sqrt(variance))
        slot = np.full(self.p + 1, -1)
        slot[np.append(likely, self.p)] = np.arange(len(likely) + 1)
        self.model = Model(
            Curvature(slot, block, diagonal),
            self.selection,
            self.slab,
            int(self.target.intercept is not None),
            len(self.target.parameter_names),
        )
        rows, rounds, offers = self.target.rows, self.tuner.rounds, self.tuner.proposals.offers
        self.quadratic, self.exact_share = expansion.absent(self.model), 1.0
        if not self.spike and expansion.is_worthwhile(rows, self.p, len(likely)) and (acceptance > 0.02 or rounds < 3):
            steps = int(min(max(self.target.cost, offers * (1 + min(self.p / 1000, 2))), 8 * offers))
            self.quadratic = expansion.expand(self.model, points, self.target.slopes(points), steps, rounds == 0)
            self.exact_share = expansion.exact_share(rounds, rows, acceptance)

    def _correlation(self, rows: Array, columns: Array | None = None) -> Array:
        """By the stand-in curvature."""
        (slot, block, _), columns = self.model.curvature, rows if columns is None else columns
        left, right = (
            (slot[own] >= 0) / np.sqrt(np.abs(block.diagonal()[slot[own]]) + 1e-300) for own in (rows, columns)
        )
        return np.where(rows[:, None] == columns, 1, block[np.ix_(slot[rows], slot[columns])] * left[:, None] * right)

    def start(self, index: int, rng: Rng) -> Walker:
        callee, connection = self.target.connect()
        capacity = min(self.selection.largest, len(self.selection.always) + CAPACITY) + self.model.intercept
        n, room = callee.columns.n, capacity + 1
        chain = Chain(
            np.zeros(1, STATE),
            callee,
            new_factor(self.p + 1, capacity),
            Held.empty(capacity, n),
            np.zeros((PACKED_GRADIENT + 1, room)),
            np.zeros((3, n)),
            np.zeros((2, room), dtype=np.int64),
            self.tuner.new_tally(),
            np.full((STRIDE + 1, len(self.origin.parameters)), 0.3),
        )
        variables, values, parameters = self.origin
        chain.indices[1, : len(variables)], chain.vectors[SAVED, : len(values)] = variables, values
        chain.state["variance"], chain.state["step"] = self.slab.variance, 0.7
        chain.parameters[CURRENT] = np.log(parameters)
        seek = dispersed_start(index, self.selection, self.marginal, self.marginal, rng)
        leaper = gaussian.new_chain(self.selection, 0.0, lambda room: Held.empty(room, 0), chain.tally)
        start = loops.Start(len(variables), seek[~np.isin(seek, variables)])
        return Walker(chain, leaper, connection, rng, start, [])

    def _run(self, chain: Walker, plan: Plan, tape: Tape) -> tuple[Array, float]:
        """One batch's inclusion probabilities, and its cost in steps, the evaluations of ℓ aside."""
        proposals, iterations = self.tuner.proposals, plan.draws * plan.thin
        scans = max(proposals.offers // 8 * (self.exact_share == 1), -(-self.p // iterations))  # all in one batch
        sweep = loops.Sweep(proposals, scans, self.ceilings, self.signs, self.spike, self.quadratic, self.exact_share)
        loops.advance(self.model, chain.chain, chain.leaper, sweep, chain.start, plan, tape, chain.rng)
        tape.totals[PROMISE] /= np.maximum(tape.totals[VISITS], 1)
        pip = tape.inclusion(iterations)
        pip[self.selection.always] = 1
        leaping = self.quadratic.steps * (1 + (tape.sizes.mean() / DEAR_SIZE) ** 2)
        return pip, iterations * (scans * (1 + self.target.rows / 500) + leaping)

    def advance(self, chain: Walker, plan: Plan) -> Batch:
        state = chain.chain.state
        tape = new_tape(plan, self.p, len(chain.chain.factor.active), 2 + len(self.origin.parameters))
        state["evaluations"] = 0
        pip, steps = self._run(chain, plan, tape)
        if (error := self.target.failure(chain.connection)) is not None:
            raise error
        chain.start, size = loops.Start(-1, chain.start.seek[:0]), float(tape.sizes.mean())
        steps += state["evaluations"][0] * (self.target.cost * (0.6 + size / 25) + (size / 15) ** 2)
        batch, last = tape.batch(pip, steps), -_POINTS if self.target.rows < 20_000 else -1
        draws, ends = batch.draws, np.cumsum(batch.draws.sizes)
        chain.points = [
            self._point(draws.indices[end - size : end], draws.values[end - size : end], own[0], own[2:])
            for end, size, own in zip(ends[last:], draws.sizes[last:], draws.scalars[last:], strict=True)
        ]
        return batch

    def tune(self, chains: list[Walker], lesson: Lesson) -> None:
        self.suspects, walker = [], chains[self.tuner.rounds % len(chains)]
        if self.tuner.rounds in (1, 2) and not self.spike:
            open_to_add = self.selection.free & (walker.chain.factor.position[:-1] < 0)
            self.suspects = self.target.hidden_groups(walker.points[-1], self.model.curvature.diagonal, open_to_add)
        if lesson.errors is not None and self.exact_share < 1:
            self.tuner.attend(lesson.errors, self._correlation)
        self.tuner.update(
            lesson, collect_tallies([own.chain.tally for own in chains]), self._correlation, self.suspects
        )
        self.tuner.pip[self.tuner.proposals.set_members] += 0.01  # a jump needs its members in the dense block
        acceptance = min(own.chain.state["landed"][0] / max(own.chain.state["leaps"][0], 1) for own in chains)
        acceptance = np.nan_to_num(acceptance)
        for own in chains:
            own.chain.state["landed"] = own.chain.state["leaps"] = 0
        points = [point for own in chains for point in own.points]
        self._learn_curvature(points, walker.chain.state["variance"][0], acceptance)
        self.ceilings = 0.01 * (self.selection.free & (self.tuner.recent < 0.02)) * (not self.spike)

    def doubts(self, chains: list[Walker]) -> list[str]:
        return capacity_doubts([own.chain.factor for own in chains], self.selection.largest + self.model.intercept)
