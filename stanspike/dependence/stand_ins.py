"""Gaussian responses that stand in for each family when rows are dependent.

Whitening needs normal noise. So a response of another family is replaced by a working response with a variance for each
row, which matches its likelihood near the fit, and is refreshed until the fit settles. ``reweighting`` does that for
Student's family, and ``propagation`` for binomial and count responses.
"""

import copy

from ..runtime.compiled import Array
from .sums import Sum


class StandIn:
    """A Gaussian response, which stands for itself."""

    temperature = 1.0  # what corrects the stand-in's curvature
    is_exact = True

    def __init__(self, response: Array, covariance: Sum, noise: float = 0.0) -> None:
        self.response = response  # less its offset
        self.covariance = covariance
        self.noise = noise  # σ², or 0 when it is learned
        self.parameters: dict[str, float] = {}  # the family's own

    def copy(self) -> "StandIn":
        return copy.copy(self)  # refreshing replaces its fields, and changes none in place

    def refresh(self, fitted: Array, point: Array, noise: float) -> float:
        """Match the likelihood at this fit, and return how far the logs of the family's parameters moved."""
        return 0.0
