"""Quantile regression: ℓ = −Σ ρ(y − η)/σ for the check loss ρ.

By default σ is learned as in the asymmetric Laplace likelihood, under p(σ) ∝ 1/σ, and the slab is measured in y's mean
absolute deviation from its median. With ``noise_variance`` = σ² given, σ is fixed and the slab is N(0, σ²v).
This ℓ is not the data's likelihood, so ``regress`` calibrates it by a temperature.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..core.priors import InvGamma
from ..frames.dataset import finite
from ..runtime.compiled import Array, Rng
from ..runtime.errors import InputError, check_fraction, warn
from .base import SMALLEST_SCALE, Family, Given, Observed, log_likelihood

_FIRST_SCALE = 0.4  # of a learned σ, in the unit; the chains move on from it
_HALL_SHEATHER = 5.76  # 1.5 · 1.96², their constant for 95% intervals

# These make the estimate of the density at the quantile withstand outliers and ties. They are rules of thumb.
_BULK = (0.05, 0.95)  # the levels between which residuals are taken as they are
_RECENTRING_ROUNDS = 3
_TYPICAL_LEVEL = 0.8  # the quantile of the residuals' sizes in which they are measured
_LARGEST_SIZE = 3  # in that unit
_LEAST_SPREAD = 0.3  # of a row, against the mean
_LEAST_SPARSITY = 0.2  # of the bulk's width; ties at the quantile would give 0


@log_likelihood
def _rows(n: int, eta: Any, y: Any, weights: Any, log_parameters: Any, complete: int, score: Any) -> float:
    log_scale = log_parameters[0]
    total, count, level, gain = 0.0, 0.0, y[n], np.exp(-log_scale)
    for i in range(n):
        score[i] = gain * weights[i] * (level - (y[i] < eta[i]))
        total -= score[i] * (y[i] - eta[i])
        count += weights[i]
    return total - count * (log_scale + SMALLEST_SCALE * gain) if complete else total


def _recentred(residuals: Array, centred: Array) -> Array:
    """The residuals about a central fit on the (n, k) ``centred`` columns. The quantile's own gathers them at zero."""
    for _ in range(_RECENTRING_ROUNDS):
        clipped = np.clip(residuals, *np.quantile(residuals, _BULK))
        residuals = residuals - centred @ np.linalg.lstsq(centred, clipped)[0]
    return residuals


def _relative_spread(residuals: Array, centred: Array) -> Array:
    """Each row's spread over the mean spread, as a linear function of the (n, k) ``centred`` columns.

    Its slopes are shrunk as James and Stein would, so that it is all but constant when they could be chance.
    """
    sizes = np.abs(residuals - np.median(residuals))
    typical = max(np.quantile(sizes, _TYPICAL_LEVEL), SMALLEST_SCALE)
    sizes = np.minimum(sizes / typical, _LARGEST_SIZE) + 1e-9
    trend = centred @ np.linalg.lstsq(centred, sizes)[0]
    by_chance = (centred.shape[1] + 2) * sizes.var()
    trend *= max(1 - by_chance / max(trend @ trend, 1e-300), 0)
    return np.maximum(1 + trend / sizes.mean(), _LEAST_SPREAD)


def _sparsity(residuals: Array, level: float) -> float:
    """One over the density at a quantile: a difference of quantiles, over Hall and Sheather's (1988) bandwidth."""
    n = len(residuals)
    z = special.ndtri(level)
    width = (_HALL_SHEATHER * np.exp(-z * z) / (2 * np.pi) / (2 * z * z + 1) / n) ** (1 / 3)
    below = max(level - width, 0.5 / n)
    above = min(level + width, 1 - 0.5 / n)
    low, high, bottom, top = np.quantile(residuals, [below, above, *_BULK])
    sparsity = (high - low) / max(above - below, 1 / n)
    return max(sparsity, _LEAST_SPARSITY * (top - bottom), SMALLEST_SCALE)


@dataclass
class Quantile(Family):
    quantile: float = 0.5

    rows = _rows
    default_slab = InvGamma(1, 0.1)  # as for the Gaussian family
    linear = True
    parameters = ("scale",)
    options = ("quantile", "noise_variance")

    def __post_init__(self) -> None:
        self.quantile = check_fraction("quantile", self.quantile)

    def observe(self, given: Given) -> Observed:
        """ℓ reads the standardized response, and then the quantile's level."""
        values = finite(given.y, "y")
        shifted = values - given.offset
        median, at_level = np.quantile(shifted, [0.5, self.quantile], weights=given.weights, method="inverted_cdf")
        spread = np.average(np.abs(shifted - median), weights=given.weights)
        if spread == 0:
            raise InputError(f"The response y is constant ({median:g}), so there is nothing to explain.")
        origin = at_level if given.intercept else 0.0
        unit = np.sqrt(given.noise_variance) if given.noise_variance else spread
        parameters = () if given.noise_variance else (_FIRST_SCALE,)
        data = np.append((values - origin) / unit, self.quantile)
        return Observed(values, data, origin=origin, unit=unit, parameters=parameters)

    def information(self, eta: Array, y: Array, parameters: Array) -> Array:
        """The residuals' density at zero, over σ, from the window that holds a share of them. Ties cannot close it."""
        distances = np.abs(y - eta)
        share = min(self.quantile, 1 - self.quantile)
        width = max(np.quantile(distances, share), 0.1 * distances.mean(), SMALLEST_SCALE)
        return np.full(eta.shape, share / (2 * width) / parameters[0])

    def sensitivity(self, eta: Array, y: Array, parameters: Array, columns: Array) -> Array:
        """Each row's density at zero, over σ, if the residuals have one shape and a spread linear in the columns."""
        centred = (columns - columns.mean(axis=1, keepdims=True)).T
        residuals = _recentred(y - eta, centred)
        spread = _relative_spread(residuals, centred)
        return 1 / (_sparsity(residuals / spread, self.quantile) * spread * parameters[0])

    def simulate(self, eta: Array, scalars: dict[str, Array], trials: Array | None, rng: Rng) -> Array:
        warn(
            "A quantile fit does not model the noise, so these are intervals for the quantile, not for a new response."
        )
        return eta

    def log_density(self, y: Array, eta: Array, scalars: dict[str, Array], trials: Array | None) -> Array:
        loss = (y - eta) * (self.quantile - (y < eta))
        return np.log(self.quantile * (1 - self.quantile) / scalars["scale"]) - loss / scalars["scale"]


FAMILY = Quantile
