"""The sampler for any quasi-likelihood: starts, tuning and batches around the compiled moves.

The numbers here share out the work, and any values would leave the posterior as it is. They are rules of thumb, whose
effect the ``families`` benchmark measures.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.draws import Ragged
from ...core.gram import Held
from ...core.priors import Selection, Slab
from ...runtime.compiled import Array, Rng
from ..factor import capacity_doubts, capacity_for, new_factor, step_cost
from ..linear import state as gaussian
from ..proposals import Tuner, collect_tallies
from ..protocol import PROMISE, VISITS, Batch, Lesson, Plan, Tape, new_tape
from ..valleys import dispersed_start
from . import expansion, loops
from .state import CURRENT, PACKED_GRADIENT, SAVED, STATE, STRIDE, Chain, Model
from .target import Callee, Curvature, Point, Target

_POINTS = 4  # recent draws of each chain at which curvature is averaged
_MANY_ROWS = 20_000  # from here on, one is enough

# First sizes of the Hamiltonian step, and of the step in the log of a family's parameter. Warm-up adapts both.
_FIRST_STEP = 0.7
_FIRST_STRIDE = 0.3

_RARE = 0.02  # a variable less probable is seldom in, so the scan estimates its probability
_CEILING = 0.01  # with this τ; see ``loops.Sweep.ceilings``
_OFFERS_A_SCAN = 8  # an iteration without leaps scans one variable for so many offers
_SET_BONUS = 0.01  # in probability, for the members of sets: a jump needs them in the dense block

# Leaps are given up if they land less often than this, after so many rounds of warm-up.
_LEAST_ACCEPTANCE = 0.02
_TRIAL_ROUNDS = 3
_LONGEST_LEAP = 8  # in iterations' worth of offers


@dataclass
class Walker:
    """A chain, with what Python keeps beside it."""

    chain: Chain
    leaper: gaussian.Chain  # its room for leaps
    connection: Any  # from ``Target.connect``
    rng: Rng
    start: loops.Start
    points: list[Point]  # its latest draws


class GeneralSampler:
    """With a ``spike_precision`` it runs the paper's Algorithm 1 as written; otherwise the production moves."""

    runs_ahead = False

    def __init__(self, target: Target, selection: Selection, slab: Slab, spike_precision: float = 0.0) -> None:
        self.target = target
        self.selection = selection
        self.slab = slab
        self.spike = spike_precision
        self.p = target.p
        self.scalar_names: tuple[str, ...] = ("intercept", "slab_variance", *target.parameter_names)
        self.thin = 1 if spike_precision else 4
        self.origin = self._find_origin()
        _, diagonal = target.curvature([self.origin], selection.always, np.sqrt(slab.variance))
        z = target.z_scores(self.origin, diagonal)
        self.signs = np.where(z < 0, -1.0, 1.0)
        self.marginal = np.abs(z)
        self.tuner = Tuner(selection, self.marginal)
        self.suspects: list[tuple[int, ...]] = []  # sets that seemed, at the last tuning, to matter only together
        self._learn_curvature([self.origin], slab.variance)
        self._plan_leaps([self.origin], acceptance=1.0)
        self._scan_only(selection.free)

    def _find_origin(self) -> Point:
        """A point where ℓ is finite, from which every chain sets out. It does not depend on the seed."""
        selection = self.selection
        has_room = selection.largest > len(selection.always)
        addable = np.flatnonzero(selection.free & has_room)
        found = self.target.feasible(selection.always, addable, np.sqrt(self.slab.variance), np.random.default_rng(0))
        return self._point(found.variables, found.values, self.target.intercept or 0.0, found.parameters)

    def _point(self, variables: Array, values: Array, intercept: float, parameters: Array) -> Point:
        """With the intercept first, if the target has one."""
        if self.target.intercept is None:
            return Point(variables.astype(np.int64), values, parameters)
        return Point(np.append(self.p, variables), np.append(intercept, values), parameters)

    def start(self, index: int, rng: Rng) -> Walker:
        callee, connection = self.target.connect()
        chain = self._new_chain(callee)
        leaper = gaussian.new_chain(self.selection, 0.0, lambda room: Held.empty(room, 0), chain.tally)
        seek = dispersed_start(index, self.selection, self.marginal, self.marginal, rng)
        held = self.origin.variables
        start = loops.Start(saved=len(held), seek=seek[~np.isin(seek, held)])
        return Walker(chain, leaper, connection, rng, start, points=[])

    def _new_chain(self, callee: Callee) -> Chain:
        """A chain whose saved point is the origin."""
        variables, values, parameters = self.origin
        capacity = capacity_for(self.selection) + self.model.intercept
        rows = callee.columns.n
        chain = Chain(
            state=np.zeros(1, STATE),
            callee=callee,
            factor=new_factor(self.p + 1, capacity),
            held=Held.empty(capacity, rows),
            vectors=np.zeros((PACKED_GRADIENT + 1, capacity + 1)),
            rows=np.zeros((3, rows)),
            indices=np.zeros((2, capacity + 1), dtype=np.int64),
            tally=self.tuner.new_tally(),
            parameters=np.full((STRIDE + 1, len(parameters)), _FIRST_STRIDE),
        )
        chain.indices[1, : len(variables)] = variables
        chain.vectors[SAVED, : len(values)] = values
        chain.parameters[CURRENT] = np.log(parameters)
        chain.state["variance"] = self.slab.variance
        chain.state["step"] = _FIRST_STEP
        return chain

    def advance(self, walker: Walker, plan: Plan) -> Batch:
        state = walker.chain.state
        scalars = 2 + len(self.origin.parameters)  # the intercept and v come first
        tape = new_tape(plan, self.p, len(walker.chain.factor.active), scalars)
        state["evaluations"] = 0
        pip, steps = self._run(walker, plan, tape)
        error = self.target.failure(walker.connection)
        if error is not None:
            raise error
        walker.start = loops.Start(saved=-1, seek=walker.start.seek[:0])
        steps += state["evaluations"][0] * self._evaluation_cost(float(tape.sizes.mean()))
        batch = tape.batch(pip, steps)
        walker.points = self._latest_points(batch.draws)
        return batch

    def _run(self, walker: Walker, plan: Plan, tape: Tape) -> tuple[Array, float]:
        """One batch's inclusion probabilities, and its cost in steps, the evaluations of ℓ aside."""
        proposals = self.tuner.proposals
        scans = math.ceil(self.p / plan.iterations)  # so that a batch reaches every variable
        if self.exact_share == 1:
            scans = max(proposals.offers // _OFFERS_A_SCAN, scans)
        sweep = loops.Sweep(proposals, scans, self.ceilings, self.signs, self.spike, self.quadratic, self.exact_share)
        loops.advance(self.model, walker.chain, walker.leaper, sweep, walker.start, plan, tape, walker.rng)
        tape.totals[PROMISE] /= np.maximum(tape.totals[VISITS], 1)
        pip = tape.inclusion(plan.iterations)
        pip[self.selection.always] = 1
        scanning = scans * (1 + self.target.rows / 500)  # each reads a column
        leaping = self.quadratic.steps * step_cost(tape.sizes.mean())
        return pip, plan.iterations * (scanning + leaping)

    def _evaluation_cost(self, size: float) -> float:
        """Roughly, in steps: ℓ and the predictor, which grows with the model's ``size``, and the factor's update."""
        return self.target.cost * (0.6 + size / 25) + (size / 15) ** 2

    def _latest_points(self, draws: Ragged) -> list[Point]:
        """A batch's last draws, around which the next tuning finds the curvature."""
        count = _POINTS if self.target.rows < _MANY_ROWS else 1
        ends = np.cumsum(draws.sizes)
        points = []
        for end, size, scalars in zip(ends[-count:], draws.sizes[-count:], draws.scalars[-count:], strict=True):
            entries = slice(end - size, end)
            points.append(self._point(draws.indices[entries], draws.values[entries], scalars[0], scalars[2:]))
        return points

    def tune(self, chains: list[Walker], lesson: Lesson) -> None:
        tuner = self.tuner
        scout = chains[tuner.rounds % len(chains)]  # the chains take turns
        self.suspects = []
        if tuner.wants_suspects and not self.spike:
            open_to_add = self.selection.free & (scout.chain.factor.position[:-1] < 0)
            self.suspects = self.target.hidden_groups(scout.points[-1], self.model.curvature.diagonal, open_to_add)
        if lesson.errors is not None and self.exact_share < 1:
            tuner.attend(lesson.errors, self._correlation)
        accepted = collect_tallies([walker.chain.tally for walker in chains])
        tuner.update(lesson, accepted, lambda chosen: self._correlation(chosen, chosen), self.suspects)
        tuner.pip[tuner.proposals.set_members] += _SET_BONUS
        points = [point for walker in chains for point in walker.points]
        self._learn_curvature(points, scout.chain.state["variance"][0])
        self._plan_leaps(points, _collect_acceptance(chains))
        self._scan_only(self.selection.free & (tuner.recent < _RARE))

    def _learn_curvature(self, points: list[Point], variance: float) -> None:
        """Set ``model``, with ℓ's curvature around the points: dense for the likeliest variables, else diagonal."""
        selection = self.selection
        priority = np.where(selection.free, self.tuner.pip, -1.0)
        count = min(self.target.most_dense, selection.free.sum())
        likely = np.append(selection.always, np.argsort(-priority, kind="stable")[:count])
        block, diagonal = self.target.curvature(points, likely, np.sqrt(variance))
        slot = np.full(self.p + 1, -1)
        slot[np.append(likely, self.p)] = np.arange(len(likely) + 1)
        self.model = Model(
            Curvature(slot, block, diagonal),
            selection,
            self.slab,
            intercept=int(self.target.intercept is not None),
            parameters=len(self.target.parameter_names),
        )

    def _plan_leaps(self, points: list[Point], acceptance: float) -> None:
        """Set ``quadratic`` and ``exact_share`` for the present ``model``, given how often leaps have landed."""
        rounds = self.tuner.rounds
        likely = len(self.model.curvature.block) - 1
        has_hope = acceptance > _LEAST_ACCEPTANCE or rounds < _TRIAL_ROUNDS
        if self.spike or not has_hope or not expansion.is_worthwhile(self.target.rows, self.p, likely):
            self.quadratic = expansion.absent(self.model)
            self.exact_share = 1.0
            return
        # A leap takes an iteration's offers, or up to three times as many at large p. It goes on while its steps cost
        # less than the evaluation of ℓ that ends it.
        offers = self.tuner.proposals.offers
        shortest = offers * (1 + min(self.p / 1000, 2))
        steps = int(min(max(self.target.cost, shortest), _LONGEST_LEAP * offers))
        greedy = rounds == 0
        self.quadratic = expansion.expand(self.model, points, self.target.slopes(points), steps, greedy)
        self.exact_share = expansion.exact_share(rounds, self.target.rows, acceptance)

    def _scan_only(self, chosen: Array) -> None:
        """Put these variables in the scan, and no others. The paper's algorithm has no scan."""
        self.ceilings = np.zeros(self.p)
        if not self.spike:
            self.ceilings[chosen] = _CEILING

    def _correlation(self, rows: Array, columns: Array) -> Array:
        """Between two lists of variables, by the stand-in curvature. Outside its dense block there is none."""
        slot, block, _ = self.model.curvature
        gain = np.where(slot >= 0, 1 / np.sqrt(np.abs(block.diagonal()[slot]) + 1e-300), 0.0)
        correlation = block[np.ix_(slot[rows], slot[columns])] * gain[rows, None] * gain[columns]
        return np.where(rows[:, None] == columns, 1, correlation)

    def doubts(self, chains: list[Walker]) -> list[str]:
        largest = self.selection.largest + self.model.intercept
        return capacity_doubts([walker.chain.factor for walker in chains], largest)


def _collect_acceptance(chains: list[Walker]) -> float:
    """The share of its leaps that landed, in the chain where that is least. It clears the counts."""
    shares = []
    for walker in chains:
        state = walker.chain.state
        shares.append(state["landed"][0] / max(state["leaps"][0], 1))
        state["landed"] = 0
        state["leaps"] = 0
    return np.nan_to_num(min(shares))
