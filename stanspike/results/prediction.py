"""Push the draws through rows of data: predictions, their intervals, and the pointwise log likelihood."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.draws import Draws
from ..dependence.effects import Shared
from ..frames.dataset import dense_columns
from ..likelihoods.base import Family
from ..runtime.compiled import Array, Rng

_BAND = 2**21  # linear predictors held at a time: 16 MB
_HERMITE_NODES = 15  # for the mean of a curved response over the shared noise; exact for a polynomial of degree 29


@dataclass
class Training:
    """What the pointwise log likelihood needs. ``values`` has the given ``columns`` of X, or all if that is None."""

    values: Any
    columns: Array | None
    y: Array
    weights: Array | None
    offset: Array | None
    trials: Array | None
    event: Array | None = None

    def cut_to(self, columns: Array) -> "Training":
        """With a copy of only these columns of X, unless it has been cut already."""
        if self.columns is not None:
            return self
        return replace(self, values=self.values[:, columns], columns=columns)


@dataclass
class Predictor:
    """A family with its draws. It works on bands of rows, so that draws × rows need not fit in memory."""

    family: Family
    draws: Draws
    shared: Callable[[slice], Shared] | None = None  # for a band of new rows

    @property
    def _scalars(self) -> dict[str, Array]:
        """Each parameter's draws as a column, to go with (draws, rows) predictors."""
        return {name: values[:, None] for name, values in self.draws.scalars.items()}

    def _bands(self, values: Any, offset: Array, columns: Array | None = None) -> Iterator[tuple[slice, Array]]:
        """(draws, rows) linear predictors for bands of rows. ``values`` has the given ``columns`` of X, or all."""
        visited = self.draws.visited
        coefficients = self.draws.coefficients[:, visited]
        where = visited if columns is None else np.searchsorted(columns, visited)
        intercept = self.family.shift(self.draws)
        height = max(1, _BAND // len(self.draws))
        for first in range(0, values.shape[0], height):
            rows = slice(first, first + height)
            yield rows, coefficients @ dense_columns(values, where, rows).T + intercept + offset[rows]

    @property
    def _noise(self) -> Any:
        """σ², the unit of the shared noise's variances."""
        return self._scalars.get("noise_variance", self._scalars.get("scale", 1.0) ** 2)

    def _mean(self, rows: slice, eta: Array) -> Array:
        """A band's mean response: over the draws, and by Gauss–Hermite quadrature over any shared noise."""
        if self.shared is None:
            return self.family.predicted(eta, self._scalars)
        mean, variance, _ = self.shared(rows)
        nodes, weights = np.polynomial.hermite_e.hermegauss(1 if self.family.linear else _HERMITE_NODES)
        spread = np.sqrt(variance * self._noise)
        at_nodes = [self.family.mean(eta + mean + z * spread).mean(axis=0) for z in nodes]
        return np.average(at_nodes, axis=0, weights=weights)

    def mean(self, values: Any, offset: Array) -> Array:
        """Each row's posterior mean of the response."""
        parts = [self._mean(rows, eta) for rows, eta in self._bands(values, offset)]
        return np.concatenate([np.empty(0), *parts])  # there may be no rows

    def class_probabilities(self, values: Any, offset: Array) -> Array:
        """(rows, classes) posterior probabilities."""
        parts = [self.family.class_probabilities(eta, self._scalars) for _, eta in self._bands(values, offset)]
        return np.vstack(parts)

    def _simulate(self, rows: slice, eta: Array, trials: Array | None, rng: Rng) -> Array:
        """A new response for each draw and each row of a band, with any noise that the row shares with the old ones."""
        if self.shared is None:
            return self.family.simulate(eta, self._scalars, trials, rng)
        mean, variance, own = self.shared(rows)
        if not self.family.linear:
            return self.family.simulate(rng.normal(eta + mean, np.sqrt(variance)), self._scalars, trials, rng)
        latest = np.minimum(variance + own, 1)  # one row's or one step's worth has the family's tails
        earlier = rng.normal(eta + mean, np.sqrt((variance + own - latest) * self._noise))
        return earlier + np.sqrt(latest) * self.family.simulate(np.zeros(eta.shape), self._scalars, None, rng)

    def quantiles(self, values: Any, offset: Array, trials: Array | None, levels: list[float]) -> Array:
        """(rows, levels) quantiles of a new response, by simulation. The seed is fixed, so a call can be repeated."""
        rng = np.random.default_rng(0)
        parts = [np.empty((0, len(levels)))]
        for rows, eta in self._bands(values, offset):
            simulated = self._simulate(rows, eta, None if trials is None else trials[rows], rng)
            parts.append(np.quantile(simulated, levels, axis=0, method="inverted_cdf").T)
        return np.concatenate(parts)

    def log_likelihood(self, data: Training) -> Array:
        """(draws, rows) log densities of the training rows, each times its weight."""
        offset = np.zeros(len(data.y)) if data.offset is None else data.offset
        parts = []
        for rows, eta in self._bands(data.values, offset, data.columns):
            trials = None if data.trials is None else data.trials[rows]
            parts.append(self.family.log_density(data.y[rows], eta, self._scalars, trials))
        pointwise = np.concatenate(parts, axis=1)
        return pointwise if data.weights is None else pointwise * data.weights
