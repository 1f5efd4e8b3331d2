"""What the driver and a sampler say to each other."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..core.draws import Ragged
from ..runtime.compiled import Array, Rng, inline


class Plan(NamedTuple):
    """One batch: ``draws`` draws, ``thin`` iterations apart. Kernels return early once ``stop[0]`` is set."""

    draws: int
    thin: int
    warming: bool
    stop: Array


@dataclass
class Batch:
    """One chain's output for one plan."""

    pip: Array  # an unbiased estimate of the inclusion probabilities
    draws: Ragged
    means: Array  # beside draws.values: their conditional means where known, else the values again
    steps: float
    promise: Array  # while warming: a generous guess at which variables deserve proposals


class Sampler(Protocol):
    """A Markov chain on (δ, θ_δ). Chains share it, and may advance at the same time."""

    p: int
    scalar_names: tuple[str, ...]
    thin: int  # iterations between draws when the user fixes their number

    def start(self, index: int, rng: Rng) -> Any:
        """The state of chain ``index``."""

    def advance(self, chain: Any, plan: Plan) -> Batch: ...

    def tune(self, chains: list[Any], pip: Array, promise: Array) -> None:
        """Adapt, between batches, to the (chains, p) recent inclusion probabilities."""

    def doubts(self, chains: list[Any]) -> list[str]:
        """Faults that only the sampler can see."""


class Tape(NamedTuple):
    """Where a kernel writes a batch's draws and its sums for the inclusion probabilities."""

    sizes: Array
    indices: Array
    values: Array
    means: Array
    scalars: Array
    totals: Array  # (5, p): the rows named below
    counts: Array  # draws and entries written

    def batch(self, pip: Array, steps: float) -> Batch:
        draws, entries = self.counts
        ragged = Ragged(
            self.sizes[:draws], self.indices[:entries].copy(), self.values[:entries].copy(), self.scalars[:draws]
        )
        return Batch(pip, ragged, self.means[:entries].copy(), steps, self.totals[PROMISE])

    def inclusion(self, iterations: int) -> Array:
        """The mean over visits plus the mean over iterations; each sampler says how it splits δ_j between them."""
        return self.totals[VISITED] / np.maximum(self.totals[VISITS], 1) + self.totals[OCCUPIED] / iterations


VISITS, SCANS, VISITED, OCCUPIED, PROMISE = range(5)


def new_tape(plan: Plan, p: int, capacity: int, scalars: int) -> Tape:
    room = plan.draws * capacity
    return Tape(
        np.zeros(plan.draws, dtype=np.int64),
        np.empty(room, dtype=np.int32),
        np.empty(room),
        np.empty(room),
        np.empty((plan.draws, scalars)),
        np.zeros((5, p)),
        np.zeros(2, dtype=np.int64),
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
