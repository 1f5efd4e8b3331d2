"""The evidence for a covariance's parameters, from a Gaussian regression on a few columns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.design import Design
from ..core.priors import Slab
from ..runtime.compiled import Array
from .base import Whitener
from .lattice import log_prior
from .stand_ins import StandIn

#: A learned slab variance v is summed over these multiples of its starting value, as logs. The range is lopsided
#: because v is relative to σ², which is tiny when the columns or a series explain nearly everything.
_LOG_SLAB_GRID = np.arange(-6, 24, 0.25)
#: A residual sum of squares under this share of the total is rounding error, and could be negative.
_LEAST_RESIDUAL = 1e-13


class Products(NamedTuple):
    """Of the whitened columns and, last, the whitened response."""

    gram: Array  # with the intercept regressed out
    ones: Array  # the intercept's products with itself, and then with each of those
    log_determinant: float  # of V, and of the intercept's precision, as it is integrated out


class Evidence(NamedTuple):
    """The small model at one point."""

    log_density: float  # of the point
    coefficients: Array
    variances: Array  # of the coefficients
    noise: float  # σ²
    slab: float  # v
    intercept: float


def _without_first(gram: Array) -> Array:
    """The products of the other vectors, once the first is regressed out."""
    return gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:] / gram[0, 0])


@dataclass(frozen=True)
class SmallModel:
    """The stand-in's response is an intercept, plus Xθ with θ ~ N(0, vσ²I), plus noise of covariance σ²V."""

    design: Design
    stand_in: StandIn
    intercept: bool
    slab: Slab

    @property
    def freedom(self) -> int:
        return self.design.rows - int(self.intercept)

    def products(self, whitener: Whitener, columns: Array) -> Products:
        block = np.empty((len(columns) + 2, self.design.rows))
        block[0] = 1
        block[1:-1] = columns
        block[-1] = self.stand_in.response
        block = whitener.apply(block)
        gram = block @ block.T
        if not self.intercept:
            return Products(gram[1:, 1:], np.eye(len(gram))[0], whitener.log_determinant)
        return Products(_without_first(gram), gram[0], whitener.log_determinant + np.log(gram[0, 0]))

    def _slab_grid(self) -> Array:
        return self.slab.variance * np.exp(_LOG_SLAB_GRID if self.slab.learned else np.zeros(1))

    def _log_densities(self, grid: Array, precisions: Array, squares: Array) -> Array:
        """Of each v on the grid, from θ's posterior precisions and the residual sum of squares there."""
        known_noise = self.stand_in.noise
        misfit = squares / known_noise if known_noise else self.freedom * np.log(squares)
        logs = -misfit / 2 - np.log(precisions * grid[:, None]).sum(1) / 2
        return logs - (self.slab.shape * np.log(grid) + self.slab.scale / grid)

    def evidence(self, point: Array, columns: Array) -> Evidence:
        """With θ, σ² and, on a grid, v integrated out. Along the Gram matrix's eigenvectors each v is cheap."""
        gram, ones, log_determinant = self.products(self.stand_in.covariance.at(point), columns)
        grid = self._slab_grid()
        values, vectors = np.linalg.eigh(gram[:-1, :-1])
        scores = gram[-1, :-1] @ vectors
        precisions = np.maximum(values, 0) + 1 / grid[:, None]  # (grid, columns)
        total = gram[-1, -1]
        squares = np.maximum(total - (scores**2 / precisions).sum(axis=1), _LEAST_RESIDUAL * total)

        logs = self._log_densities(grid, precisions, squares)
        weights = np.exp(logs - logs.max())
        log_likelihood = logs.max() + np.log(weights.sum()) - log_determinant / 2
        weights = weights / weights.sum()

        noise = self.stand_in.noise or weights @ squares / self.freedom
        spreads = weights @ (1 / precisions)
        coefficients = vectors @ (scores * spreads)
        return Evidence(
            log_density=log_likelihood + log_prior(point),
            coefficients=coefficients,
            variances=noise * vectors**2 @ spreads,
            noise=noise,
            slab=np.exp(weights @ np.log(grid)),
            intercept=(ones[-1] - ones[1:-1] @ coefficients) / ones[0],
        )
