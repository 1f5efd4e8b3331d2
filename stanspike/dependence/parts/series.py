"""A stationary AR(1) series in continuous time, or one in each cluster.

A series is the one part that can replace a row's own noise, so it says how much of that is left. It is always
whitened by the Kalman filter, and gives its share of V in the filter's terms.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...runtime.compiled import Array
from ..panel import Layout, Steps

#: Here the autocorrelation at irregular times is exp(−665). A little further it would underflow to 0.
_LEAST_MEMORY = -6.5


class Split(NamedTuple):
    """Variances, in units of σ²."""

    step: float  # of what the series gains in one step
    own: float  # of the noise that is a row's alone


@dataclass(frozen=True)
class Series:
    """The noise is the series itself, and σ² the variance of one step. The parameter sets the autocorrelation."""

    layout: Layout

    @property
    def names(self) -> list[str]:
        return ["memory"]

    def split(self, point: Array) -> Split:
        return Split(step=1.0, own=0.0)

    def autocorrelation(self, point: Array) -> float:
        """Over one step. Only on a regular grid can it be negative, as it is raised to the power of each gap."""
        if self.layout.regular:
            return np.tanh(point[0] / 2)
        return np.exp(-np.exp(-max(point[0], _LEAST_MEMORY)))

    def describe(self, point: Array) -> dict[str, float]:
        return {"autocorrelation": self.autocorrelation(point), "series_variance": self.variance(point)}

    def variance(self, point: Array) -> float:
        return self.split(point).step / (1 - self.autocorrelation(point) ** 2)

    def share(self, point: Array) -> Steps:
        rho = self.autocorrelation(point)
        step, own = self.split(point)
        gaps, which = self.layout.distinct_gaps
        decay = rho ** (gaps.round() if rho < 0 else gaps)
        shock = step * (1 - decay**2) / (1 - rho**2)
        return Steps(decay[which], shock[which], own)


class MeasuredSeries(Series):
    """A series seen with error of measurement, which does not persist.

    σ² is divided between a step and that error. The second parameter is the log odds of the step's share.
    """

    @property
    def names(self) -> list[str]:
        return ["memory", "shock"]

    def split(self, point: Array) -> Split:
        return Split(step=expit(point[1]), own=expit(-point[1]))

    def describe(self, point: Array) -> dict[str, float]:
        return super().describe(point) | {"measurement_variance": self.split(point).own}


class LatentSeries(Series):
    """A series under a binomial or count response, which has noise of its own, and σ² = 1.

    The second parameter is the log of a step's variance.
    """

    @property
    def names(self) -> list[str]:
        return ["memory", "shock"]

    def split(self, point: Array) -> Split:
        return Split(step=np.exp(point[1]), own=1.0)
