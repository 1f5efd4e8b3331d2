"""What warm-up learns about where to propose: a weight for each variable, and sets to flip as one.

Any positive weights leave the posterior invariant, so the numbers here affect only speed. They are rules of thumb,
whose effect the ``linear`` and ``accuracy`` benchmarks measure.
"""

from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..core.priors import Selection
from ..runtime.compiled import Array, Rng, inline, kernel
from ..runtime.references import by_reference
from .protocol import Lesson
from .valleys import disputed_sets

FIRST_SIZE = 5.0  # the size of a model that is assumed until a chain has run
_MOST_SETS = 32

# An iteration makes a few offers, and some more for each variable in a typical model.
_BASE_OFFERS = 8
_OFFERS_A_MEMBER = 4
_MOST_OFFERS = 400
_COLUMNS_AN_OFFER = 1500  # at large p the scan of all variables dominates a batch, and more offers come almost free

# The shares of the latest batches and of the past in the running probabilities.
_NEW_SHARE = 0.7
_OLD_SHARE = 0.3

# A variable's focus multiplies its weight. The variable with the largest error has a focus of 1.
_LEAST_FOCUS = 0.15
_LAGGING_FOCUS = 0.4  # above this a variable lags, and passes its focus to those that can stand in for it
_MOST_LAGGING = 8
_STAND_IN = 0.3  # the correlation that makes a stand-in
_MOST_STAND_INS = 4000  # the likeliest variables, among which they are sought


@by_reference
class Proposals(NamedTuple):
    """Variable j is offered with probability weight[j] / total, and "no variable" (index p) with 1 / total."""

    weight: Array  # (p + 1,)
    log_weight: Array
    total: float
    threshold: Array  # Walker's alias table
    alias: Array
    set_starts: Array  # set k is set_members[set_starts[k]:set_starts[k + 1]]
    set_members: Array
    offers: int  # in one iteration


@kernel
def _weigh(pip: Array, free: Array, focus: Array, scale: float, out: Array, alias: Array, stack: Array) -> float:
    """Fill ``out`` with the weights, their logs and the alias table's thresholds, and return the weights' sum."""
    p, odds, count, total = len(pip), 1.0, 0, 1.0
    for j in range(p):
        capped = pip[j] if pip[j] < 0.5 else 0.5
        out[0, j] = capped / (1 - capped) * free[j]
        odds, count = odds + out[0, j], count + free[j]
    for j in range(p):
        out[0, j] = (out[0, j] + 0.1 * odds / count) * focus[j] * scale if free[j] else 0.0
        total += out[0, j]
    out[0, p] = 1.0
    for j in range(p + 1):
        out[1, j], out[2, j], alias[j] = np.log(out[0, j] + 1e-300), out[0, j] * (p + 1) / total, p
    _alias_table(out[2], alias, stack)
    return total


@inline
def _alias_table(threshold: Array, alias: Array, stack: Array) -> None:
    """Turn weights of mean 1 into an alias table, keeping light entries at the stack's foot and heavy at its head."""
    light, heavy = 0, len(stack)
    for j in range(len(stack)):
        if threshold[j] < 1:
            stack[light] = j
            light += 1
        else:
            heavy -= 1
            stack[heavy] = j
    while light > 0 and heavy < len(stack):
        donor = stack[heavy]
        alias[stack[light - 1]] = donor
        threshold[donor] -= 1 - threshold[stack[light - 1]]
        light -= 1
        if threshold[donor] < 1:
            stack[light] = donor
            light, heavy = light + 1, heavy + 1


@inline
def draw_variable(proposals: Proposals, rng: Rng) -> int:
    point = rng.random() * len(proposals.alias)
    cell = int(point)
    return cell if point - cell < proposals.threshold[cell] else proposals.alias[cell]


@inline
def draw_below(count: int, rng: Rng) -> int:
    return int(rng.random() * count)


class Tuner:
    """Keeps the running inclusion probabilities and the sets, and turns them into ``proposals``.

    Weights are the running odds of inclusion, so that an offer to add and an offer to drop are about equally welcome.
    They are capped, as a variable that is nearly always in needs no offers, and floored, so that none is forgotten.
    """

    def __init__(self, selection: Selection, first_guess: Array, resizing: bool = False, effort: float = 1.0) -> None:
        """``first_guess`` ranks the variables, higher first, before anything is known. ``effort`` scales the
        number of offers in an iteration.

        With ``resizing``, "no variable" weighs about as much as the doubtful members of a model do together. Otherwise
        a large model would spend its offers on swaps, and its size would hardly move.
        """
        p = len(selection.free)
        self.free = selection.free
        self.resizing = resizing
        self.effort = effort
        self.pip = np.empty(p)  # running, and generous: at first 1/2, 1/3, … by rank
        ranked = np.argsort(-np.where(self.free, first_guess, -np.inf))
        self.pip[ranked] = 1 / np.arange(2, p + 2)
        self.recent = self.pip  # from the latest lesson alone
        self.rounds = 0  # lessons so far
        self.focus = np.ones(p)
        self.sets: dict[tuple[int, ...], int] = {}  # with the number of accepted jumps
        self.proposals = self._build(FIRST_SIZE, 1.0)

    @property
    def wants_suspects(self) -> bool:
        """Whether to search for hidden groups: twice, once the chains have had a round to find the plain effects."""
        return self.rounds in (1, 2)

    def attend(self, errors: Array, correlation: Callable[[Array, Array], Array]) -> None:
        """Turn the offers towards the variables whose errors keep the run going, and those that can stand in for them.
        The next ``update`` puts it into effect.
        """
        focus = self.focus * errors / max(errors.max(), 1e-300)
        focus /= max(focus.max(), 1e-300)
        lagging = np.argsort(-focus)[:_MOST_LAGGING]
        lagging = lagging[focus[lagging] > _LAGGING_FOCUS]
        if len(lagging) == 0:
            return
        offered = np.argsort(-self.pip * self.free)[: min(self.free.sum(), _MOST_STAND_INS)]
        stands_in = np.abs(correlation(lagging, offered)) > _STAND_IN
        inherited = np.where(stands_in, focus[lagging, None], 0.0).max(axis=0)
        focus[offered] = np.maximum(focus[offered], inherited)
        self.focus = np.maximum(focus, _LEAST_FOCUS)

    def update(
        self,
        lesson: Lesson,
        accepted: Array,
        curvature: Callable[[Array], Array],
        suspects: list[tuple[int, ...]],
    ) -> None:
        """Learn from the latest batches, and from the jumps ``accepted`` for each current set.

        The ``suspects``, and the sets that the chains dispute, become new sets to flip.
        """
        mean = lesson.pip.sum(axis=0, dtype=float) / len(lesson.pip)
        self.recent = np.minimum(np.maximum(mean, 0), 1)
        generous = np.maximum(self.recent, np.minimum(lesson.promise, 0.5))
        self.pip = _NEW_SHARE * generous + _OLD_SHARE * self.pip
        self.rounds += 1
        self._renew_sets(accepted, suspects + disputed_sets(lesson.pip, self.free, curvature))
        typical_size = float(self.recent @ self.free)
        doubtful = float(self.recent @ (self.focus * (1 - self.recent)))
        self.proposals = self._build(typical_size, doubtful)

    def _renew_sets(self, accepted: Array, candidates: list[tuple[int, ...]]) -> None:
        """Add the new ``candidates``, where need be in place of the sets whose jumps were accepted least.

        A new set counts 1 for a round, so that it outlives the older ones that were never accepted.
        """
        for members, count in zip(self.sets, accepted, strict=False):
            self.sets[members] += int(count)
        new = [members for members in candidates if members not in self.sets]
        for members in new[: _MOST_SETS // 2]:
            if len(self.sets) == _MOST_SETS:
                del self.sets[min(self.sets, key=self.sets.__getitem__)]
            self.sets[members] = 1
        for members in self.sets.keys() - new:
            if self.sets[members] == 1:
                self.sets[members] = 0

    def _build(self, typical_size: float, doubtful: float) -> Proposals:
        """The proposals for models of this size, of whose members about ``doubtful`` come and go."""
        p = len(self.pip)
        scale = 1 / max(doubtful, 1) if self.resizing else 1.0
        table = np.empty((3, p + 1))
        alias, stack = np.empty((2, p + 1), dtype=np.int64)
        total = _weigh(self.pip, self.free, self.focus, scale, table, alias, stack)
        offers = min(_BASE_OFFERS + _OFFERS_A_MEMBER * typical_size, _MOST_OFFERS)
        return Proposals(
            weight=table[0],
            log_weight=table[1],
            total=total,
            threshold=table[2],
            alias=alias,
            set_starts=np.array([0, *accumulate(map(len, self.sets))]),
            set_members=np.array([j for members in self.sets for j in members], dtype=np.int64),
            offers=max(int(self.effort * offers), p // _COLUMNS_AN_OFFER),
        )

    def new_tally(self) -> Array:
        """A chain's count of accepted jumps for each set."""
        return np.zeros(_MOST_SETS, dtype=np.int64)


def collect_tallies(tallies: list[Array]) -> Array:
    """Sum the chains' tallies and clear them."""
    total = sum(tallies[1:], tallies[0].copy())
    for tally in tallies:
        tally[:] = 0
    return total
