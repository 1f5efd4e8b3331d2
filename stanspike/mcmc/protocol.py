"""What the driver and a sampler say to each other."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..core.draws import Ragged
from ..runtime.compiled import Array, Rng, inline
from ..runtime.references import by_reference


class Plan(NamedTuple):
    """Batches of ``draws`` draws, ``thin`` iterations apart. Kernels return early once ``stop[0]`` is set."""

    draws: int
    thin: int
    warming: bool
    stop: Array
    batches: int = 1  # more only for a sampler that says that it ``runs_ahead``

    @property
    def iterations(self) -> int:
        """In each batch."""
        return self.draws * self.thin


@dataclass
class Batch:
    """One chain's output for one plan."""

    pip: Array  # (batches, p) unbiased estimates of the inclusion probabilities
    draws: Ragged
    means: Array  # beside draws.values: their conditional means where known, else the values again
    steps: float  # what it cost, in the units of the driver's budget
    promise: Array  # while warming: a generous guess at which variables deserve proposals


class Lesson(NamedTuple):
    """What the latest batches showed."""

    pip: Array  # (chains, p)
    promise: Array  # in warm-up: a generous guess at which variables deserve proposals; later 0
    errors: Array | None = None  # after warm-up: the Monte Carlo errors


class Sampler(Protocol):
    """A Markov chain on (δ, θ_δ). Chains share it, and may advance at the same time."""

    p: int
    scalar_names: tuple[str, ...]
    thin: int  # iterations between draws when the user fixes their number
    runs_ahead: bool  # whether it takes a plan of several batches

    def start(self, index: int, rng: Rng) -> Any:
        """The state of chain ``index``."""

    def advance(self, chain: Any, plan: Plan) -> Batch:
        """Carry one chain through the plan."""

    def tune(self, chains: list[Any], lesson: Lesson) -> None:
        """Adapt, between batches."""

    def doubts(self, chains: list[Any]) -> list[str]:
        """Faults that only the sampler can see."""


@by_reference
class Tape(NamedTuple):
    """Where a kernel writes a batch's draws and its sums for the inclusion probabilities."""

    sizes: Array  # by draw: how many variables are active
    indices: Array  # those variables, draw after draw
    values: Array
    means: Array
    scalars: Array  # (draws, scalars)
    totals: Array  # (4, p): the rows named below
    counts: Array  # draws and entries written

    def batch(self, pip: Array, steps: float) -> Batch:
        """What has been written. The entries are copied, so that the room that they did not need is freed."""
        draws, entries = self.counts
        ragged = Ragged(
            self.sizes[:draws], self.indices[:entries].copy(), self.values[:entries].copy(), self.scalars[:draws]
        )
        return Batch(np.atleast_2d(pip), ragged, self.means[:entries].copy(), steps, self.totals[PROMISE])

    def inclusion(self, iterations: int) -> Array:
        """The mean over visits plus the mean over iterations; each sampler says how it splits δ_j between them."""
        return self.totals[VISITED] / np.maximum(self.totals[VISITS], 1) + self.totals[OCCUPIED] / iterations


# Rows of Tape.totals: the number of visits, the sum over visits, the sum over iterations, and that for Batch.promise.
VISITS, VISITED, OCCUPIED, PROMISE = range(4)


def new_tape(plan: Plan, p: int, capacity: int, scalars: int) -> Tape:
    """Room for the plan's draws, each of up to ``capacity`` variables and so many ``scalars``."""
    draws = plan.draws * plan.batches
    room = draws * capacity
    return Tape(
        sizes=np.zeros(draws, dtype=np.int64),
        indices=np.empty(room, dtype=np.int32),
        values=np.empty(room),
        means=np.empty(room),
        scalars=np.empty((draws, scalars)),
        totals=np.zeros((PROMISE + 1, p)),
        counts=np.zeros(2, dtype=np.int64),
    )


@inline
def write_entry(tape: Tape, j: int, value: float, mean: float) -> None:
    """Add an active variable to the draw being written."""
    entry = tape.counts[1]
    tape.indices[entry], tape.values[entry], tape.means[entry] = j, value, mean
    tape.sizes[tape.counts[0]] += 1
    tape.counts[1] += 1


@inline
def end_draw(tape: Tape, scalars: tuple[float, ...]) -> None:
    for k in range(len(scalars)):
        tape.scalars[tape.counts[0], k] = scalars[k]
    tape.counts[0] += 1
