"""What a model of dependent noise provides. The noise has covariance σ²V, and V has a few unconstrained parameters."""

from typing import Protocol

import numpy as np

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
