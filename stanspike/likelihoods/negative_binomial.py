"""Counts with mean μ = exp(η) and variance μ + φμ². The dispersion has the prior log φ ~ N(0, 2²), cut off at ±20."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from ..core.priors import InvGamma
from ..core.vector_math import fast_exp, fast_log1p
from ..runtime.compiled import Array, Rng
from .base import Family, Given, Observed, draw_counts, exp, log_likelihood, observe_counts


@log_likelihood
def _rows(n: int, eta: Any, y: Any, weights: Any, log_parameters: Any, complete: int, score: Any) -> float:
    log_dispersion = log_parameters[0]
    total, size = 0.0, np.exp(-log_dispersion)
    for i in range(n):
        odds, count, weight = eta[i] + log_dispersion, y[i], weights[i]
        small = fast_exp(-abs(odds))
        score[i] = weight * (count * small - size if odds > 0 else count - size * small) / (1 + small)
        total -= weight * ((count + size) * fast_log1p(small) + (size if odds > 0 else -count) * odds)
    if not complete:
        return total
    distinct = int(y[n])
    for i in range(n + 1, n + 1 + distinct):
        a, b = y[i] + 1, y[i] + size
        if min(a, b) > 1e4:  # Stirling's series, as the two large terms would cancel
            ratio = (a - 0.5) * np.log1p((size - 1) / a) + (size - 1) * (np.log(b) - 1) + (1 / b - 1 / a) / 12
        else:
            ratio = math.lgamma(b) - math.lgamma(a)
        total += y[i + distinct] * (ratio - math.lgamma(size))
    return total - log_dispersion**2 / 8 if abs(log_dispersion) < 20 else -np.inf


class NegativeBinomial(Family):
    rows = _rows
    default_slab = InvGamma(2, 0.2)  # as for Poisson counts
    parameters = ("dispersion",)

    def observe(self, given: Given) -> Observed:
        """ℓ reads the counts; how many are distinct; those; and their total weights, for its gamma functions."""
        observed = observe_counts(given)
        distinct, which = np.unique(observed.y, return_inverse=True)
        data = np.concatenate([observed.y, [len(distinct)], distinct, np.bincount(which, given.weights)])
        return replace(observed, data=data, parameters=(1.0,))

    def information(self, eta: Array, y: Array, parameters: Array) -> Array:
        return special.expit(eta + np.log(parameters[0])) / parameters[0]

    def curvature(self, eta: Array, y: Array, parameters: Array) -> Array:
        odds = eta + np.log(parameters[0])
        return (y + 1 / parameters[0]) * special.expit(odds) * special.expit(-odds)

    def mean(self, eta: Array) -> Array:
        return exp(eta)

    def simulate(self, eta: Array, scalars: dict[str, Array], trials: Array | None, rng: Rng) -> Array:
        return draw_counts(rng.gamma(1 / scalars["dispersion"], scalars["dispersion"] * exp(eta)), rng)

    def log_density(self, y: Array, eta: Array, scalars: dict[str, Array], trials: Array | None) -> Array:
        size = 1 / scalars["dispersion"]
        odds = eta + np.log(scalars["dispersion"])
        ways = -special.betaln(y + 1, size) - np.log(y + size)
        return ways - y * np.logaddexp(0, -odds) - size * np.logaddexp(0, odds)


FAMILY = NegativeBinomial
