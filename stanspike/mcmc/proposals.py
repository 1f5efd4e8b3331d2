"""What warm-up learns about where to propose: a weight for each variable, and sets to flip as one."""

from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..core.priors import Selection
from ..runtime.compiled import Array, Rng, inline, kernel
from ..runtime.references import by_reference
from .protocol import Lesson
from .valleys import disputed_sets

_MOST_SETS = 32
_MOST_OFFERS = 400
_LEAST_FOCUS = 0.15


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
        self.free, self.resizing, self.effort = selection.free, resizing, effort
        self.pip = np.empty(len(self.free))
        self.pip[np.argsort(-np.where(self.free, first_guess, -np.inf))] = 1 / np.arange(2, len(self.free) + 2)
        self.recent, self.rounds, self.focus = self.pip, 0, np.ones(len(self.free))
        self.sets: dict[tuple[int, ...], int] = {}  # with the number of accepted jumps
        self.proposals = self._build(5.0, 1.0)

    def attend(self, errors: Array, correlation: Callable[[Array, Array], Array]) -> None:
        """Turn the offers towards the variables whose errors keep the run going, and those that can stand in for them.
        The next ``update`` puts it into effect.
        """
        focus = self.focus * errors / max(errors.max(), 1e-300)
        focus /= max(focus.max(), 1e-300)
        lagging, offered = np.argsort(-focus)[:8], np.argsort(-self.pip * self.free)[: min(self.free.sum(), 4000)]
        if len(lagging := lagging[focus[lagging] > 0.4]):
            near = (np.abs(correlation(lagging, offered)) > 0.3) * focus[lagging, None]
            focus[offered] = np.maximum(focus[offered], near.max(axis=0))
            self.focus = np.maximum(focus, _LEAST_FOCUS)

    def update(
        self,
        lesson: Lesson,
        accepted: Array,
        curvature: Callable[[Array], Array],
        suspects: list[tuple[int, ...]],
    ) -> None:
        """Learn from the latest batches, and from the jumps ``accepted`` for each current set."""
        pip, promise = lesson.pip, lesson.promise
        self.recent = recent = np.minimum(np.maximum(pip.sum(axis=0, dtype=float) / len(pip), 0), 1)
        self.pip = 0.7 * np.maximum(recent, np.minimum(promise, 0.5)) + 0.3 * self.pip
        self.rounds += 1
        for members, count in zip(self.sets, accepted, strict=False):
            self.sets[members] += int(count)
        found = [members for members in suspects + disputed_sets(pip, self.free, curvature) if members not in self.sets]
        for members in found[: _MOST_SETS // 2]:
            if len(self.sets) == _MOST_SETS:
                del self.sets[min(self.sets, key=self.sets.__getitem__)]
            self.sets[members] = 1  # outlives older sets that were never accepted
        for members in self.sets.keys() - found:
            self.sets[members] -= self.sets[members] == 1
        self.proposals = self._build(float(recent @ self.free), float(recent @ (self.focus * (1 - recent))))

    def _build(self, typical_size: float, doubtful: float) -> Proposals:
        table, (alias, stack) = np.empty((3, len(self.pip) + 1)), np.empty((2, len(self.pip) + 1), dtype=np.int64)
        total = _weigh(self.pip, self.free, self.focus, 1 / max(doubtful * self.resizing, 1), table, alias, stack)
        starts = np.array([0, *accumulate(map(len, self.sets))])
        members = np.array([j for members in self.sets for j in members], dtype=np.int64)
        # At large p the scan of all variables dominates a batch, and more offers come almost free.
        offers = max(int(self.effort * min(8 + 4 * typical_size, _MOST_OFFERS)), len(self.free) // 1500)
        return Proposals(table[0], table[1], total, table[2], alias, starts, members, offers)

    def new_tally(self) -> Array:
        """A chain's count of accepted jumps for each set."""
        return np.zeros(_MOST_SETS, dtype=np.int64)


def collect_tallies(tallies: list[Array]) -> Array:
    """Sum the chains' tallies and clear them."""
    total = sum(tallies[1:], tallies[0].copy())
    for tally in tallies:
        tally[:] = 0
    return total
