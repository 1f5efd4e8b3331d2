"""The batches that a run keeps, in bounded memory, and the verdict on them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.draws import Draws, Posterior, Ragged
from ..runtime.compiled import Array
from .diagnostics import batch_errors, r_hat
from .protocol import Batch, Sampler

MOST_BATCHES = 16  # of each chain; at that many they are merged in pairs
_LARGEST_R_HAT = 1.05  # a conventional limit for split R-hat. The probabilities answer to the tolerance instead.
_FEWEST_DRAWS = 100  # of all the chains together, for R-hat to be worth reading
#: Two chains disagree if their probabilities differ by so many tolerances, which chance would not do in a run that
#: meets the tolerance, and by enough to matter to a reader.
_GAP_IN_TOLERANCES = 10
_LEAST_GAP = 0.1
_RARE = 0.01  # the probability up to which a state may have gone unvisited; see ``Record.errors``


class Errors(NamedTuple):
    """By variable."""

    pip: Array
    mcse: Array
    gap: Array  # between the highest chain's probability and the lowest's


class Record:
    """The batches after warm-up. Its length is the number of them that each chain has."""

    def __init__(self, sampler: Sampler, chains: int) -> None:
        self.sampler = sampler
        self.chains = chains
        self.means = np.empty((chains, MOST_BATCHES, sampler.p), dtype=np.float32)  # inclusion probabilities
        self.draws: list[list[Ragged]] = [[] for _ in range(chains)]
        self.coefficients: list[Array] = []  # by batch: the average of their conditional means
        self.iterations: list[int] = []  # by batch

    def __len__(self) -> int:
        return len(self.iterations)

    def add(self, outputs: list[Batch], iterations: int) -> None:
        """One output from each chain, holding one or more batches of so many ``iterations``."""
        batches, p = outputs[0].pip.shape
        draws = len(outputs[0].draws.sizes)
        sums = np.zeros(batches * p)
        batch_of_draw = np.arange(draws) * batches // draws
        for chain, output in enumerate(outputs):
            self.means[chain, len(self) : len(self) + batches] = output.pip
            self.draws[chain].append(output.draws)
            places = (batch_of_draw * p).repeat(output.draws.sizes) + output.draws.indices
            np.add.at(sums, places, output.means)
        self.coefficients += list(sums.reshape(batches, p) * (batches / draws / self.chains))
        self.iterations += [iterations] * batches
        self._forget_errors()

    def halve(self) -> None:
        """Merge the batches in pairs. The first pair goes: a long run has shown that it needed a longer warm-up."""
        pairs = range(2, len(self), 2)
        for merged, first in enumerate(pairs):
            self.means[:, merged] = (self.means[:, first] + self.means[:, first + 1]) / 2
        for chain, parts in enumerate(self.draws):
            joined = Ragged.join(parts)
            in_first_pair = 2 * len(joined.sizes) // len(self)
            self.draws[chain] = [joined.every_other(in_first_pair)]
        self.coefficients = [(self.coefficients[first] + self.coefficients[first + 1]) / 2 for first in pairs]
        self.iterations = [self.iterations[first] + self.iterations[first + 1] for first in pairs]
        self._forget_errors()

    def chain_means(self) -> Array:
        """(chains, p) inclusion probabilities."""
        return self.means[:, : len(self)].mean(axis=1)

    @cached_property
    def errors(self) -> Errors:
        """Inclusion probabilities, their standard errors and the gaps between chains.

        Batches cannot show the effect of states too rare to have been visited, which matters for probabilities near
        0 and 1. So the variance gains that of one independent indicator an iteration, up to that of a rare one.
        """
        pip, mcse, gap = batch_errors(self.means, len(self))
        iterations = self.chains * sum(self.iterations)
        unseen = np.minimum(pip * (1 - pip), _RARE) / iterations
        return Errors(pip, np.sqrt(mcse**2 + unseen), gap)

    def _forget_errors(self) -> None:
        self.__dict__.pop("errors", None)

    def posterior(self, tolerance: float) -> Posterior:
        """The estimates so far, with a doubt for each sign that the chains have not converged."""
        errors = self.errors
        ragged = Ragged.join([part for chain in self.draws for part in chain])
        draws = Draws.from_ragged(ragged, self.chains, self.sampler.p, self.sampler.scalar_names)
        mean = sum(self.coefficients[1:], self.coefficients[0]) / len(self)
        result = Posterior(errors.pip, errors.mcse, mean, draws)
        _check_probabilities(result, errors.gap, tolerance)
        if len(draws) < _FEWEST_DRAWS:
            result.doubt(f"{len(draws)} draws are too few to judge convergence.")
        elif not result.doubts:
            _check_mixing(result)
        return result


def above(values: Array, least: float) -> Array:
    """The positions of the values above ``least``, from the largest down."""
    chosen = np.flatnonzero(values > least)
    return chosen[np.argsort(-values[chosen], kind="stable")]


def _check_probabilities(result: Posterior, gap: Array, tolerance: float) -> None:
    """Doubt the inclusion probabilities on which the chains disagree, and those that miss the tolerance."""
    disputed = above(gap, max(_GAP_IN_TOLERANCES * tolerance, _LEAST_GAP))
    if len(disputed):
        result.doubt(f"The chains disagree about {{}}, by up to {gap.max():.2f} in probability.", disputed)
    if result.mcse.max() > tolerance:
        result.doubt(
            f"The Monte Carlo error of {{}} is up to {result.mcse.max():.3g}, above the tolerance of {tolerance}.",
            above(result.mcse, tolerance),
        )


def _check_mixing(result: Posterior) -> None:
    """Doubt the coefficients and scalars whose R-hat is high. Probabilities can settle before they do."""
    draws = result.draws
    likely = np.flatnonzero(result.pip > 0.5)
    # Variances are skewed, and R-hat reads their logs better.
    scalars = [np.log(series) if series.min() > 0 else series for series in draws.scalars.values()]
    r_hats = r_hat(draws.by_chain(np.column_stack([draws.dense(likely), *scalars])))
    of_coefficients, of_scalars = np.split(r_hats, [len(likely)])
    unmixed = above(of_coefficients, _LARGEST_R_HAT)
    if len(unmixed):
        result.doubt(
            f"The coefficients of {{}} have not mixed (R-hat up to {of_coefficients.max():.2f}).", likely[unmixed]
        )
    for name, value in zip(draws.scalars, of_scalars, strict=True):
        if not value <= _LARGEST_R_HAT:  # NaN too
            result.doubt(f"The {name.replace('_', ' ')} has not mixed (R-hat {value:.2f}).")
