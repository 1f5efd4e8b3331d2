"""The prior on a covariance's parameters, and the nodes on which it is integrated over."""

from functools import cache

import numpy as np
from scipy import special

from ..runtime.compiled import Array

#: Parameters stay within this of zero, which lets a variance all but vanish and a series be a random walk.
BOUND = 16.0

#: By the number of parameters, the sizes of a coarse and a fine rule. More parameters than are listed get the last.
#: From three on they are primes that about double with each parameter.
_SIZES = {1: (15, 31), 2: (34, 144), 3: (101, 199), 4: (211, 401), 5: (401, 809), 6: (809, 1601)}

#: By the number of parameters and the size. Those for two parameters are Fibonacci lattices. Others are searched for.
_STRIDES = {
    (1, 15): [1],
    (1, 31): [1],
    (2, 34): [1, 21],
    (2, 144): [1, 89],
    (3, 101): [1, 40, 85],
    (3, 199): [1, 30, 104],
}

#: In the search, a weight under 1 favours rules that are even in every few coordinates. Of 1, 0.3, 0.1 and 0.03, this
#: had the least worst error in a normal's covariance with 4 to 10 parameters: under 0.05, against 0.37 at 1.
_COORDINATE_WEIGHT = 0.3

#: A logistic variable has variance π²/3, so the nodes have 1.8 times the covariance that they are to cover.
_SPREAD = 0.55


def log_prior(point: Array) -> float:
    """The same for each: half-Cauchy on a ratio of standard deviations, and arcsine on a correlation or a share."""
    return -float(np.logaddexp(point / 2, -point / 2).sum())


def node_count(parameters: int, fine: bool) -> int:
    coarse_count, fine_count = _SIZES[min(parameters, max(_SIZES))]
    return fine_count if fine else coarse_count


@cache
def _strides(parameters: int, count: int) -> list[int]:
    """The listed strides, or else the best of Korobov's form (1, a, a², …).

    Best is by a weighted P₂: the error on the worst periodic function whose Fourier coefficients fall as squares.
    """
    if (parameters, count) in _STRIDES:
        return _STRIDES[parameters, count]

    def error(strides: list[int]) -> float:
        x = np.outer(np.arange(count), strides) % count / count
        mean = np.prod(1 + _COORDINATE_WEIGHT * 2 * np.pi**2 * (x**2 - x + 1 / 6), axis=1).mean()
        return float(np.float32(mean))  # equivalent rules must tie on every processor

    candidates = ([pow(a, power, count) for power in range(parameters)] for a in range(2, count // 2))
    return min(candidates, key=error)


def lattice(centre: Array, covariance: Array, fine: bool) -> tuple[Array, Array]:
    """Nodes, and their log weights under the prior, for a posterior with about this centre and covariance.

    A rank-1 lattice in the unit cube is pushed through logistic quantiles, whose tails are heavier than a normal's.
    """
    count = node_count(len(centre), fine)
    shares = (np.outer(np.arange(count), _strides(len(centre), count)) % count + 0.5) / count
    points = centre + special.logit(shares) @ np.linalg.cholesky(_SPREAD * covariance).T
    log_densities = np.log(shares * (1 - shares)).sum(axis=1)  # of the logistic, from which the nodes come
    log_weights = np.array([log_prior(point) for point in points]) - log_densities
    return np.clip(points, -BOUND, BOUND), log_weights
