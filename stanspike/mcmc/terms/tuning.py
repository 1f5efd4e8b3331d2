"""What a run learns about the terms: how often to visit each, and which to exchange or flip together.

Any schedule leaves the posterior invariant, so the numbers here affect only speed. They are rules of thumb, whose
effect the ``terms`` benchmark measures. A move's rate is the share of the iterations that are to make it.
"""

import numpy as np

from ...core.design import Design
from ...core.terms import Terms
from ...runtime.compiled import Array, Rng
from ..proposals import Tuner, collect_tallies
from ..protocol import Lesson, Plan
from ..record import above
from ..valleys import dispersed_start
from .moves import FAMILY, JUMP, SINGLE, SWAP, Schedule, Walk

PICKS = 64  # of a move that is wanted in every iteration
_START_COLUMNS = 100  # the most that a chain starts with

# A seed is a term that is in often enough to be worth exchanging for its neighbours, the terms that are like it.
_SEED = 0.025  # the least probability of one
_PRESENT = 0.1  # what being in every chain's present model adds to that probability
_MOST_SEEDS = 60
_ALIKE = 0.3  # terms this correlated may stand in for each other
_MOST_NEIGHBOURS = 200

_EARLY_ROUNDS = 3  # until then the rates lean on the running probabilities too, which are generous
_DOUBT_POWER = 0.75  # of 4·pip·(1 − pip), which gives a term's rate
_LAG_POWER = 4  # of a term's error over the largest, so that only the worst few are hurried
_FEWEST_VISITS = 8  # to all the terms together, in an iteration
_FIRST_RATE = 1 / 16  # the least of any term, before anything is known
_LEAST_RATE = 1e-4  # and afterwards
_JUMPS = 2  # in an iteration, shared among the sets
_LEAST_SWAP_RATE = 1 / 8
_CAPPED_SWAPS = 4  # among all the terms, in an iteration; at its largest size a model can gain a term in no other way


def longest_period(plan: Plan) -> int:
    """The largest power of 2 within a batch's iterations."""
    return 1 << (plan.iterations.bit_length() - 1)


def _term_strength(terms: Terms, z: Array) -> Array:
    """Each term's χ² from its columns' z-scores, standardized so that terms of different sizes can be ranked."""
    squares = np.bincount(terms.term_of, z**2, len(terms.sizes))
    return (squares - terms.sizes) / np.sqrt(np.maximum(terms.sizes, 1))


class TermTuner:
    """Keeps what the batches showed of the terms, and turns it into a ``Schedule``."""

    def __init__(self, terms: Terms, design: Design, marginal: Array, joint: Array) -> None:
        """``marginal`` and ``joint`` are the columns' z-scores, alone and in a fit of them all."""
        self.terms = terms
        self.design = design
        self.free = np.flatnonzero(terms.selection.free)
        self.marginal = _term_strength(terms, marginal)
        self.joint = _term_strength(terms, joint)
        self.tuner = Tuner(terms.selection, self.marginal)  # whose variables are the terms
        self.lag = np.zeros(len(terms.sizes))  # the rates that the terms' Monte Carlo errors ask for
        self.seeds: list[int] = []
        self.neighbours: dict[int, Array] = {}  # of each term that has been a seed, itself among them

    def start(self, index: int, rng: Rng) -> tuple[Walk, Array]:
        """A chain's walk, and the terms that it is to add first."""
        chosen = dispersed_start(index, self.terms.selection, self.marginal, self.joint, rng)
        most_columns = min(_START_COLUMNS, self.design.n / 3)  # far from a perfect fit
        fitting = self.terms.sizes[chosen].cumsum() <= most_columns
        return Walk.empty(len(self.terms.sizes), self.tuner.new_tally()), chosen[fitting]

    def update(self, lesson: Lesson, walks: list[Walk], suspects: list[tuple[int, ...]]) -> None:
        """Learn from a lesson by column. The ``suspects`` are sets of columns that seem to matter only together."""
        terms = self.terms
        suspect_terms = [tuple(np.unique(terms.term_of[list(columns)]).tolist()) for columns in suspects]
        self.tuner.update(
            Lesson(terms.by_term(lesson.pip), promise=np.zeros(len(terms.sizes))),
            collect_tallies([walk.tally for walk in walks]),
            lambda chosen: terms.correlation(self.design, chosen),
            [members for members in dict.fromkeys(suspect_terms) if len(members) > 1],
        )
        if lesson.errors is not None:
            errors = terms.by_term(lesson.errors)
            relative = errors / max(errors.max(), 1e-300)
            self.lag = np.maximum(self.lag / 2, relative**_LAG_POWER)
        self._choose_seeds(walks)
        self._find_neighbours()

    def _choose_seeds(self, walks: list[Walk]) -> None:
        present = np.mean([walk.inside for walk in walks], axis=0)
        score = np.where(self.terms.selection.free, self.tuner.recent + _PRESENT * present, 0.0)
        self.seeds = above(score, _SEED)[:_MOST_SEEDS].tolist()

    def _find_neighbours(self) -> None:
        """Of the seeds that have none listed yet."""
        new = [seed for seed in self.seeds if seed not in self.neighbours]
        if not new:
            return
        correlations = self.terms.correlation(self.design, np.array(new), self.free)
        for seed, correlation in zip(new, correlations, strict=True):
            nearest = above(correlation, _ALIKE)[:_MOST_NEIGHBOURS]
            self.neighbours[seed] = np.union1d(self.free[nearest], seed)

    def schedule(self, set_share: float = 1.0, flip_share: float = 1.0) -> Schedule:
        """Every move, with how often to make it. The shares thin the moves of sets, and of single terms."""
        free = self.free
        children = free[np.diff(self.terms.ancestor_starts)[free] > 0]
        visit_rates = self._visit_rates()
        jumps = [np.array(members) for members in self.tuner.sets]
        jump_rates = np.full(len(jumps), _JUMPS / max(len(jumps), _JUMPS))
        swaps, swap_rates = self._swaps(visit_rates)
        sets = jumps + swaps
        kinds = np.repeat([SINGLE, FAMILY, JUMP, SWAP], [len(free), len(children), len(jumps), len(swaps)])
        rates = np.minimum(np.concatenate([visit_rates[free], visit_rates[children], jump_rates, swap_rates]), 1)
        thinned = rates * np.where(kinds <= FAMILY, flip_share, set_share)
        return Schedule(
            kinds=kinds,
            targets=np.concatenate([free, children, np.arange(len(sets))]),
            periods=1 << np.round(-np.log2(thinned)).astype(np.int64),
            picks=np.arange(len(kinds)).repeat(np.ceil(PICKS * rates).astype(int)),
            set_starts=np.cumsum([0, *map(len, sets)]),
            set_members=np.concatenate(sets),
            weight=self.tuner.proposals.weight[:-1].copy(),
            toss=float(np.log(0.5)),
        )

    def _visit_rates(self) -> Array:
        """A term is visited as often as it is doubtful, or as its error asks."""
        tuner = self.tuner
        pip = tuner.recent
        if tuner.rounds < _EARLY_ROUNDS:
            pip = 0.8 * tuner.recent + 0.2 * tuner.pip
        pip = np.minimum(pip, 1)
        doubt = (4 * pip * (1 - pip)) ** _DOUBT_POWER
        floor = _FIRST_RATE if tuner.rounds == 0 else _LEAST_RATE
        least = max(_FEWEST_VISITS / max(len(self.free), 1), floor)
        return np.maximum(np.maximum(doubt, self.lag), least)

    def _swaps(self, visit_rates: Array) -> tuple[list[Array], list[float]]:
        """The sets within which to exchange terms, and their rates: each seed's neighbours, and then all the terms."""
        distinct = {self.neighbours[seed].tobytes(): self.neighbours[seed] for seed in self.seeds}
        swaps = [members for members in distinct.values() if len(members) > 1]
        # An exchange takes two doubtful terms, so a set has the rate of its second most doubtful.
        rates = [max(np.sort(visit_rates[members])[-2], _LEAST_SWAP_RATE) for members in swaps]
        selection = self.terms.selection
        is_capped = selection.largest - len(selection.always) < len(self.free)
        if is_capped:
            return swaps + [self.free] * _CAPPED_SWAPS, rates + [1.0] * _CAPPED_SWAPS
        return [*swaps, self.free], [*rates, _LEAST_SWAP_RATE]
