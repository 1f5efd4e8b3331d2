"""The batches that a run keeps, in bounded memory, and the verdict on them."""

from functools import cached_property

import numpy as np

from ..core.draws import Draws, Posterior, Ragged
from ..runtime.compiled import Array
from .diagnostics import batch_errors, r_hat
from .protocol import Batch, Sampler

MOST_BATCHES = 16
_LARGEST_R_HAT = 1.05
_FEWEST_DRAWS = 100


class Record:
    def __init__(self, sampler: Sampler, chains: int) -> None:
        self.sampler, self.chains = sampler, chains
        self.means = np.empty((chains, MOST_BATCHES, sampler.p), dtype=np.float32)
        self.draws: list[list[Ragged]] = [[] for _ in range(chains)]
        self.sums: list[Array] = []  # of the coefficients' conditional means, by batch
        self.iterations: list[int] = []

    def __len__(self) -> int:
        return len(self.iterations)

    def add(self, outputs: list[Batch], iterations: int) -> None:
        """One output from each chain, holding one or more batches of so many ``iterations``."""
        count, p = outputs[0].pip.shape
        draws, sums = len(outputs[0].draws.sizes), np.zeros(count * p)
        starts = np.arange(draws) * count // draws * p
        for chain, own in enumerate(outputs):
            self.means[chain, len(self) : len(self) + count] = own.pip
            self.draws[chain].append(own.draws)
            np.add.at(sums, starts.repeat(own.draws.sizes) + own.draws.indices, own.means)
        self.sums += list(sums.reshape(count, p) * (count / draws / self.chains))
        self.iterations += [iterations] * count
        self.__dict__.pop("errors", None)

    def halve(self) -> None:
        """Merge the batches in pairs. The first pair goes: a long run has shown that it needed a longer warm-up."""
        pairs = range(2, len(self), 2)
        for to, b in enumerate(pairs):
            self.means[:, to] = (self.means[:, b] + self.means[:, b + 1]) / 2
        joined = map(Ragged.join, self.draws)
        self.draws = [[own.every_other(2 * len(own.sizes) // len(self))] for own in joined]
        self.sums = [(self.sums[b] + self.sums[b + 1]) / 2 for b in pairs]
        self.iterations = [self.iterations[b] + self.iterations[b + 1] for b in pairs]
        self.__dict__.pop("errors", None)

    def chain_means(self) -> Array:
        return self.means[:, : len(self)].mean(axis=1)

    @cached_property
    def errors(self) -> tuple[Array, Array, Array]:
        """Inclusion probabilities, their standard errors and the gaps between chains.

        Batches cannot show the effect of states too rare to have been visited, which matters for probabilities near
        0 and 1. So the variance gains that of one independent indicator an iteration, up to a probability of 0.01.
        """
        pip, mcse, gap = batch_errors(self.means, len(self))
        count = self.chains * sum(self.iterations)
        unseen = np.minimum(pip * (1 - pip), 0.01) / count
        return pip, np.sqrt(mcse**2 + unseen), gap

    def posterior(self, tolerance: float) -> Posterior:
        pip, mcse, gap = self.errors
        ragged = Ragged.join([part for chain in self.draws for part in chain])
        draws = Draws.from_ragged(ragged, self.chains, self.sampler.p, self.sampler.scalar_names)
        result = Posterior(pip, mcse, sum(self.sums[1:], self.sums[0]) / len(self), draws)
        apart = gap > max(10 * tolerance, 0.1)
        if apart.any():
            result.doubt(
                f"The chains disagree about {{}}, by up to {gap.max():.2f} in probability.", _worst_first(gap, apart)
            )
        if mcse.max() > tolerance:
            result.doubt(
                f"The Monte Carlo error of {{}} is up to {mcse.max():.3g}, above the tolerance of {tolerance}.",
                _worst_first(mcse, mcse > tolerance),
            )
        if len(draws) < _FEWEST_DRAWS:
            result.doubt(f"{len(draws)} draws are too few to judge convergence.")
        elif not result.doubts:
            _check_mixing(result)
        return result


def _worst_first(values: Array, chosen: Array) -> Array:
    indices = np.flatnonzero(chosen)
    return indices[np.argsort(-values[indices], kind="stable")]


def _check_mixing(result: Posterior) -> None:
    """Probabilities can settle before the coefficients and the scales do."""
    draws = result.draws
    likely = np.flatnonzero(result.pip > 0.5)
    scalars = [np.log(series) if series.min() > 0 else series for series in draws.scalars.values()]
    every = r_hat(draws.by_chain(np.column_stack([draws.dense(likely), *scalars])))
    values = every[: len(likely)]
    if (values > _LARGEST_R_HAT).any():
        result.doubt(
            f"The coefficients of {{}} have not mixed (R-hat up to {values.max():.2f}).",
            likely[_worst_first(values, values > _LARGEST_R_HAT)],
        )
    for name, value in zip(draws.scalars, every[len(likely) :], strict=True):
        if not value <= _LARGEST_R_HAT:
            result.doubt(f"The {name.replace('_', ' ')} has not mixed (R-hat {value:.2f}).")
