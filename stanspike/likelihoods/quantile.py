"""Quantile regression: ℓ = −Σ ρ(y − η)/σ for the check loss ρ.

By default σ is learned as in the asymmetric Laplace likelihood, under p(σ) ∝ 1/σ, and the slab is measured in y's mean
absolute deviation from its median. With ``noise_variance`` = σ² given, σ is fixed and the slab is N(0, σ²v).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.priors import InvGamma
from ..frames.dataset import finite
from ..runtime.compiled import Array, Rng
from ..runtime.errors import InputError, check_fraction, warn
from .base import Family, Given, Observed, log_likelihood

_SMALLEST_SCALE = 1e-6  # of y's spread; a perfect fit would drive σ to zero


@log_likelihood
def _rows(n: int, eta: Any, y: Any, weights: Any, log_scale: float, complete: int, score: Any) -> float:
    total, count, level, gain = 0.0, 0.0, y[n], np.exp(-log_scale)
    for i in range(n):
        score[i] = gain * weights[i] * (level - (y[i] < eta[i]))
        total -= score[i] * (y[i] - eta[i])
        count += weights[i]
    return total - count * (log_scale + _SMALLEST_SCALE * gain) if complete else total


@dataclass
class Quantile(Family):
    quantile: float = 0.5

    compiled = _rows
    default_slab = InvGamma(1, 0.1)  # as for the Gaussian family
    linear = True
    parameter = "scale"
    options = ("quantile", "noise_variance")

    def __post_init__(self) -> None:
        self.quantile = check_fraction("quantile", self.quantile)

    def observe(self, given: Given) -> Observed:
        values, weights, offset, noise_variance = (
            finite(given.y, "y"),
            given.weights,
            given.offset,
            given.noise_variance,
        )
        median, level = np.quantile(values - offset, [0.5, self.quantile], weights=weights, method="inverted_cdf")
        spread = np.average(np.abs(values - offset - median), weights=weights)
        if spread == 0:
            raise InputError(f"The response y is constant ({median:g}), so there is nothing to explain.")
        origin, unit = level * given.intercept, np.sqrt(noise_variance) if noise_variance else spread
        data = np.append((values - origin) / unit, self.quantile)
        notes = ["The check loss is a quasi-likelihood, so its probabilities and intervals are not calibrated."]
        return Observed(values, data, 0.0, origin, unit, None if noise_variance else 0.4, notes)

    def information(self, eta: Array, y: Array, parameter: float) -> Array:
        """The residuals' density at zero, over σ."""
        distances = np.abs(y - eta)
        share = min(self.quantile, 1 - self.quantile)
        width = max(np.quantile(distances, share), 0.1 * distances.mean(), _SMALLEST_SCALE)
        return np.full(eta.shape, share / (2 * width) / parameter)

    def simulate(self, eta: Array, scalars: dict[str, Array], trials: Array | None, rng: Rng) -> Array:
        warn(
            "A quantile fit does not model the noise, so these are intervals for the quantile, not for a new response."
        )
        return eta

    def log_density(self, y: Array, eta: Array, scalars: dict[str, Array], trials: Array | None) -> Array:
        loss = (y - eta) * (self.quantile - (y < eta))
        return np.log(self.quantile * (1 - self.quantile) / scalars["scale"]) - loss / scalars["scale"]


FAMILY = Quantile
