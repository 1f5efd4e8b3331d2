"""What a model of dependent noise provides. The noise has covariance σ²V, and V has a few unconstrained parameters."""

from typing import Protocol

import numpy as np
from scipy import special

from ..runtime.compiled import Array


class Whitener(Protocol):
    @property
    def log_determinant(self) -> float:
        """Of V."""

    def apply(self, block: Array) -> Array:
        """Wx for each row x of the block, where W'W = V⁻¹. The block may be overwritten."""


class Covariance(Protocol):
    @property
    def names(self) -> list[str]:
        """Of the parameters."""

    @property
    def cost(self) -> float:
        """Of whitening, in multiplications for each entry."""

    def at(self, point: Array) -> Whitener: ...

    def describe(self, point: Array) -> dict[str, float]:
        """The parameters as users know them. Those whose names end in "variance" are in units of σ²."""


#: Parameters stay within this of zero, which lets a variance all but vanish and a series be a random walk.
BOUND = 16.0


def log_prior(point: Array) -> float:
    """The same for each: half-Cauchy on a ratio of standard deviations, and arcsine on a correlation or a share."""
    return -float(np.logaddexp(point / 2, -point / 2).sum())


#: By the number of parameters, a coarse and a fine lattice rule: its size, and its strides.
RULES = {
    1: ((15, [1]), (31, [1])),
    2: ((34, [1, 21]), (144, [1, 89])),
    3: ((101, [1, 40, 85]), (199, [1, 30, 104])),
}


def lattice(centre: Array, covariance: Array, fine: bool) -> tuple[Array, Array]:
    """Points and their log weights under the prior: a lattice pushed through logistic quantiles, for heavy tails."""
    count, strides = RULES[len(centre)][fine]
    shares = (np.outer(np.arange(count), strides) % count + 0.5) / count
    points = centre + special.logit(shares) @ np.linalg.cholesky(0.55 * covariance).T
    log_weights = np.array([log_prior(point) for point in points]) - np.log(shares * (1 - shares)).sum(axis=1)
    return np.clip(points, -BOUND, BOUND), log_weights
