"""What a run learns about the terms: how often to visit each, and which to exchange or flip together."""

import numpy as np

from ...core.design import Design
from ...core.terms import Terms
from ...runtime.compiled import Array, Rng
from ..proposals import Tuner, collect_tallies
from ..protocol import Lesson, Plan
from ..valleys import dispersed_start
from .moves import FAMILY, JUMP, SINGLE, SWAP, Schedule, Walk

PICKS = 64  # of a move that is wanted in every iteration
_ALIKE = 0.3  # terms this correlated may stand in for each other
_MOST_SEEDS = 60
_MOST_NEIGHBOURS = 200
_START_COLUMNS = 100


def longest_period(plan: Plan) -> int:
    return 1 << ((plan.draws * plan.thin).bit_length() - 1)


class TermTuner:
    def __init__(self, terms: Terms, design: Design, marginal: Array, joint: Array) -> None:
        """``marginal`` and ``joint`` are the columns' z-scores, alone and in a fit of them all."""
        self.terms, self.design, self.free = terms, design, np.flatnonzero(terms.selection.free)
        self.marginal, self.joint = (
            (np.bincount(terms.term_of, z**2, len(terms.sizes)) - terms.sizes) / np.sqrt(np.maximum(terms.sizes, 1))
            for z in (marginal, joint)
        )
        self.tuner, self.lag = Tuner(terms.selection, self.marginal), np.zeros(len(terms.sizes))
        self.neighbours: dict[int, Array] = {}
        self.seeds: list[int] = []

    def start(self, index: int, rng: Rng) -> tuple[Walk, Array]:
        """A chain's walk, and the terms that it is to add first."""
        chosen = dispersed_start(index, self.terms.selection, self.marginal, self.joint, rng)
        fitting = self.terms.sizes[chosen].cumsum() <= min(_START_COLUMNS, self.design.n / 3)
        return Walk.empty(len(self.lag), self.tuner.new_tally()), chosen[fitting]

    def update(self, lesson: Lesson, walks: list[Walk], suspects: list[tuple[int, ...]]) -> None:
        """The ``suspects`` are sets of columns that seem to matter only together."""
        terms, tuner = self.terms, self.tuner
        sets = (tuple(np.unique(terms.term_of[list(own)]).tolist()) for own in suspects)
        tuner.update(
            Lesson(terms.by_term(lesson.pip), np.zeros(len(self.lag))),
            collect_tallies([own.tally for own in walks]),
            lambda chosen: terms.correlation(self.design, chosen),
            [own for own in dict.fromkeys(sets) if len(own) > 1],
        )
        if lesson.errors is not None:
            errors = terms.by_term(lesson.errors)
            self.lag = np.maximum(self.lag / 2, (errors / max(errors.max(), 1e-300)) ** 4)
        score = (tuner.recent + 0.1 * np.mean([own.inside for own in walks], axis=0)) * terms.selection.free
        self.seeds = [t for t in np.argsort(-score, kind="stable")[:_MOST_SEEDS].tolist() if score[t] > 0.025]
        if new := [t for t in self.seeds if t not in self.neighbours]:
            for t, alike in zip(new, terms.correlation(self.design, np.array(new), self.free), strict=True):
                nearest = np.argsort(-alike, kind="stable")[:_MOST_NEIGHBOURS]
                self.neighbours[t] = np.union1d(self.free[nearest[alike[nearest] > _ALIKE]], t)

    def schedule(self, set_share: float = 1.0, flip_share: float = 1.0) -> Schedule:
        """A term is visited as often as it is doubtful. The shares thin the moves of sets, and of single terms."""
        terms, tuner, free = self.terms, self.tuner, self.free
        pip = np.minimum(0.8 * tuner.recent + 0.2 * tuner.pip if tuner.rounds < 3 else tuner.recent, 1)
        least = max(8 / max(len(free), 1), 1 / 16 if tuner.rounds == 0 else 1e-4)
        rates = np.maximum(np.maximum((4 * pip * (1 - pip)) ** 0.75, self.lag), least)
        children = free[np.diff(terms.ancestor_starts)[free] > 0]
        jumps = [np.array(own) for own in tuner.sets]
        swaps = list({own.tobytes(): own for t in self.seeds if len(own := self.neighbours[t]) > 1}.values())
        swap_rates = [max(np.sort(rates[own])[-2], 1 / 8) for own in swaps]
        capped = terms.selection.largest - len(terms.selection.always) < len(free)
        swaps, swap_rates = swaps + [free] * (1 + 3 * capped), swap_rates + ([1.0] * 4 if capped else [1 / 8])
        counts = [len(free), len(children), len(jumps), len(swaps)]
        kinds = np.repeat([SINGLE, FAMILY, JUMP, SWAP], counts)
        targets = np.concatenate([free, children, np.arange(len(jumps) + len(swaps))])
        wanted = np.concatenate([rates[free], rates[children], [2 / max(len(jumps), 2)] * len(jumps), swap_rates])
        wanted = np.minimum(wanted, 1)
        return Schedule(
            kinds,
            targets,
            1 << np.round(-np.log2(wanted * np.where(kinds <= FAMILY, flip_share, set_share))).astype(np.int64),
            np.arange(len(kinds)).repeat(np.ceil(PICKS * wanted).astype(int)),
            np.cumsum([0, *map(len, jumps + swaps)]),
            np.concatenate(jumps + swaps),
            tuner.proposals.weight[:-1].copy(),
            float(np.log(0.5)),
        )
