"""y = η + σ·t_ν, for outliers and heavy tails.

σ has the prior 1/σ, and ν the prior Gamma(2, rate 0.1) from 1 up. The slab is measured in y's median absolute
deviation, scaled to match a normal's standard deviation, which outliers cannot move.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from ..core.priors import InvGamma
from ..core.vector_math import fast_log
from ..frames.dataset import finite
from ..runtime.compiled import Array, Rng
from ..runtime.errors import InputError
from .base import SMALLEST_SCALE, Family, Given, Observed, log_likelihood

_MAD_TO_SD = 1.4826  # 1/Φ⁻¹(¾)
_FIRST_PARAMETERS = (0.8, 5.0)  # σ, in the unit, and ν: moderately heavy tails, from which the chains move on
_LEAST_BEND = 0.2  # a floor, as outliers' own curvature is negative and could take the mean to 0


@log_likelihood
def _rows(n: int, eta: Any, y: Any, weights: Any, log_parameters: Any, complete: int, score: Any) -> float:
    total, count, df = 0.0, 0.0, np.exp(log_parameters[1])
    gain = np.exp(-2 * log_parameters[0]) / df
    for i in range(n):
        gap = y[i] - eta[i]
        size = 1 + gain * gap * gap
        score[i] = weights[i] * (df + 1) * gain * gap / size
        total -= weights[i] * fast_log(size)
        count += weights[i]
    total *= (df + 1) / 2
    if not complete:
        return total
    constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - log_parameters[1] / 2 - log_parameters[0]
    prior = 2 * log_parameters[1] - 0.1 * df - count * SMALLEST_SCALE * np.exp(-log_parameters[0])
    return total + count * constant + prior if df >= 1 else -np.inf


def row_weights(squares: Array, df: float) -> Array:
    """What a row counts for in least squares, given its squared residual over σ²."""
    return (df + 1) / (df + squares)


def bend(squares: Array, df: float) -> float:
    """ℓ's mean curvature over that of the weighted least squares, which leaves out how the weights respond."""
    weights = row_weights(squares, df)
    curvatures = weights - 2 * weights**2 * squares / (df + 1)
    return max(float(curvatures.mean() / weights.mean()), _LEAST_BEND)


class Student(Family):
    rows = _rows
    default_slab = InvGamma(1, 0.1)  # as for the Gaussian family
    linear = True
    concave = False
    parameters = ("scale", "degrees_of_freedom")
    stan_code = 3

    def observe(self, given: Given) -> Observed:
        values = finite(given.y, "y")
        shifted = values - given.offset
        median = np.quantile(shifted, 0.5, weights=given.weights, method="inverted_cdf")
        unit = _MAD_TO_SD * np.quantile(np.abs(shifted - median), 0.5, weights=given.weights, method="inverted_cdf")
        if unit == 0:
            raise InputError(
                f"The response y is {median:g} in half of the rows or more, so family='student' would take all the "
                "others for outliers. Use family='gaussian' with temperature='auto', or a family for counts."
            )
        origin = median if given.intercept else 0.0
        return Observed(values, (values - origin) / unit, origin=origin, unit=unit, parameters=_FIRST_PARAMETERS)

    def information(self, eta: Array, y: Array, parameters: Array) -> Array:
        scale, df = parameters
        return np.full(eta.shape, (df + 1) / (df + 3) / scale**2)

    def sensitivity(self, eta: Array, y: Array, parameters: Array, columns: Array) -> Array:
        scale, df = parameters
        squares = ((y - eta) / scale) ** 2
        return bend(squares, df) * row_weights(squares, df) / scale**2

    def simulate(self, eta: Array, scalars: dict[str, Array], trials: Array | None, rng: Rng) -> Array:
        return eta + scalars["scale"] * rng.standard_t(scalars["degrees_of_freedom"], eta.shape)

    def log_density(self, y: Array, eta: Array, scalars: dict[str, Array], trials: Array | None) -> Array:
        scale = scalars["scale"]
        df = scalars["degrees_of_freedom"]
        constant = special.betaln(df / 2, 0.5) + np.log(scale * np.sqrt(df))
        return -(df + 1) / 2 * np.log1p(((y - eta) / scale) ** 2 / df) - constant


FAMILY = Student
