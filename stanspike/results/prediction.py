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
        return self if self.columns is not None else replace(self, values=self.values[:, columns], columns=columns)


@dataclass
class Predictor:
    family: Family
    draws: Draws
    shared: Callable[[slice], Shared] | None = None  # for a band of new rows

    @property
    def _scalars(self) -> dict[str, Array]:
        return {name: values[:, None] for name, values in self.draws.scalars.items()}

    def _bands(self, values: Any, offset: Array, columns: Array | None = None) -> Iterator[tuple[slice, Array]]:
        """(draws, rows) linear predictors for bands of rows. ``values`` has the given ``columns`` of X, or all."""
        visited = self.draws.visited
        coefficients, where = (
            self.draws.coefficients[:, visited],
            visited if columns is None else np.searchsorted(columns, visited),
        )
        intercept, height = self.family.shift(self.draws), max(1, 2**21 // len(self.draws))
        for first in range(0, values.shape[0], height):
            rows = slice(first, first + height)
            yield rows, coefficients @ dense_columns(values, where, rows).T + intercept + offset[rows]

    @property
    def _noise(self) -> Any:
        """σ², the unit of the shared noise's variances."""
        return self._scalars.get("noise_variance", self._scalars.get("scale", 1.0) ** 2)

    def _mean(self, rows: slice, eta: Array) -> Array:
        if self.shared is None:
            return self.family.predicted(eta, self._scalars)
        mean, variance, _ = self.shared(rows)
        nodes, weights = np.polynomial.hermite_e.hermegauss(1 if self.family.linear else 15)
        spread = np.sqrt(variance * self._noise)
        return np.average([self.family.mean(eta + mean + z * spread).mean(axis=0) for z in nodes], 0, weights)

    def mean(self, values: Any, offset: Array) -> Array:
        return np.concatenate([np.empty(0), *(self._mean(*band) for band in self._bands(values, offset))])

    def class_probabilities(self, values: Any, offset: Array) -> Array:
        return np.vstack(
            [self.family.class_probabilities(eta, self._scalars) for _, eta in self._bands(values, offset)]
        )

    def _simulate(self, rows: slice, eta: Array, trials: Array | None, rng: Rng) -> Array:
        if self.shared is None:
            return self.family.simulate(eta, self._scalars, trials, rng)
        mean, variance, own = self.shared(rows)
        if not self.family.linear:
            return self.family.simulate(rng.normal(eta + mean, np.sqrt(variance)), self._scalars, trials, rng)
        latest = np.minimum(variance + own, 1)  # one row's or one step's worth has the family's tails
        earlier = rng.normal(eta + mean, np.sqrt((variance + own - latest) * self._noise))
        return earlier + np.sqrt(latest) * self.family.simulate(np.zeros(eta.shape), self._scalars, None, rng)

    def quantiles(self, values: Any, offset: Array, trials: Array | None, levels: list[float]) -> Array:
        rng, parts = np.random.default_rng(0), [np.empty((0, len(levels)))]
        for rows, eta in self._bands(values, offset):
            simulated = self._simulate(rows, eta, None if trials is None else trials[rows], rng)
            parts.append(np.quantile(simulated, levels, axis=0, method="inverted_cdf").T)
        return np.concatenate(parts)

    def log_likelihood(self, data: Training) -> Array:
        offset = np.zeros(len(data.y)) if data.offset is None else data.offset
        parts = [
            self.family.log_density(
                data.y[rows], eta, self._scalars, None if data.trials is None else data.trials[rows]
            )
            for rows, eta in self._bands(data.values, offset, data.columns)
        ]
        return np.concatenate(parts, axis=1) * (1 if data.weights is None else data.weights)
