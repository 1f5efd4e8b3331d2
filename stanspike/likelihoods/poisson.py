"""Counts with mean exp(η) and the same variance."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from ..core.priors import InvGamma
from ..core.vector_math import fast_expm1
from ..runtime.compiled import Array, Rng
from .base import Family, Given, Observed, draw_counts, exp, log_likelihood, observe_counts


@log_likelihood
def _rows(n: int, eta: Any, y: Any, weights: Any, _parameters: Any, _complete: int, score: Any) -> float:
    total = 0.0
    for i in range(n):  # measured from η = log y, so that large counts do not cancel
        gap, size = min(eta[i] - y[n + i], 300.0), max(y[i], 1.0)
        excess = size * fast_expm1(gap) + (size - y[i])
        score[i] = -weights[i] * excess
        total += weights[i] * (y[i] * gap - excess)
    return total


class Poisson(Family):
    rows = _rows
    default_slab = InvGamma(2, 0.2)  # rate ratios around 1.4 a standard deviation
    rigid = True
    stan_code = 2

    def observe(self, given: Given) -> Observed:
        """ℓ reads the counts, and then their logs."""
        observed = observe_counts(given)
        return replace(observed, data=np.append(observed.y, np.log(np.maximum(observed.y, 1))))

    def information(self, eta: Array, y: Array, parameters: Array) -> Array:
        """The mean, capped so that a point far above the data does not shrink every proposal."""
        return np.minimum(exp(eta), 10 * y.max())

    def mean(self, eta: Array) -> Array:
        return exp(eta)

    def simulate(self, eta: Array, scalars: dict[str, Array], trials: Array | None, rng: Rng) -> Array:
        return draw_counts(exp(eta), rng)

    def log_density(self, y: Array, eta: Array, scalars: dict[str, Array], trials: Array | None) -> Array:
        return y * eta - exp(eta) - special.gammaln(y + 1)


FAMILY = Poisson
