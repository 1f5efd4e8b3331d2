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


@log_likelihood
def _rows(n: int, eta: Any, y: Any, weights: Any, log_parameters: Any, complete: int, score: Any) -> float:
    log_scale = log_parameters[0]
    total, count, level, gain = 0.0, 0.0, y[n], np.exp(-log_scale)
    for i in range(n):
        score[i] = gain * weights[i] * (level - (y[i] < eta[i]))
        total -= score[i] * (y[i] - eta[i])
        count += weights[i]
    return total - count * (log_scale + SMALLEST_SCALE * gain) if complete else total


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
        return Observed(values, data, 0.0, origin, unit, () if noise_variance else (0.4,))

    def information(self, eta: Array, y: Array, parameters: Array) -> Array:
        """The residuals' density at zero, over σ."""
        distances = np.abs(y - eta)
        share = min(self.quantile, 1 - self.quantile)
        width = max(np.quantile(distances, share), 0.1 * distances.mean(), SMALLEST_SCALE)
        return np.full(eta.shape, share / (2 * width) / parameters[0])

    def sensitivity(self, eta: Array, y: Array, parameters: Array, columns: Array) -> Array:
        """Each row's density at zero, over σ, if the residuals have one shape and a spread linear in the columns.

        The shape's density is a difference of quantiles, over Hall and Sheather's (1988) bandwidth. The spread's slopes
        are shrunk as James and Stein would, so that it is all but constant when they could be chance.
        """
        residuals, level, n = y - eta, self.quantile, len(y)
        centred = (columns - columns.mean(axis=1, keepdims=True)).T
        for _ in range(3):  # about a central fit, as the quantile's own gathers residuals at zero
            residuals = (
                residuals
                - centred @ np.linalg.lstsq(centred, np.clip(residuals, *np.quantile(residuals, [0.05, 0.95])))[0]
            )
        sizes = np.abs(residuals - np.median(residuals))
        sizes = np.minimum(sizes / max(np.quantile(sizes, 0.8), SMALLEST_SCALE), 3) + 1e-9
        trend = centred @ np.linalg.lstsq(centred, sizes)[0]
        trend *= max(1 - (len(columns) + 2) * sizes.var() / max(trend @ trend, 1e-300), 0)
        spread = np.maximum(1 + trend / sizes.mean(), 0.3)
        z = special.ndtri(level)
        width = (5.76 * np.exp(-z * z) / (2 * np.pi) / (2 * z * z + 1) / n) ** (1 / 3)
        levels = [max(level - width, 0.5 / n), min(level + width, 1 - 0.5 / n), 0.05, 0.95]
        low, high, bottom, top = np.quantile(residuals / spread, levels)
        sparsity = (high - low) / max(levels[1] - levels[0], 1 / n)
        return 1 / (max(sparsity, 0.2 * (top - bottom), SMALLEST_SCALE) * spread * parameters[0])  # ties give 0

    def simulate(self, eta: Array, scalars: dict[str, Array], trials: Array | None, rng: Rng) -> Array:
        warn(
            "A quantile fit does not model the noise, so these are intervals for the quantile, not for a new response."
        )
        return eta

    def log_density(self, y: Array, eta: Array, scalars: dict[str, Array], trials: Array | None) -> Array:
        loss = (y - eta) * (self.quantile - (y < eta))
        return np.log(self.quantile * (1 - self.quantile) / scalars["scale"]) - loss / scalars["scale"]


FAMILY = Quantile
