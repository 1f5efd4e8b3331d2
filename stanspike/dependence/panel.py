"""Clusters, a series in time, or a series in each cluster."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from ..runtime.compiled import Array
from . import kalman


@dataclass(frozen=True)
class Layout:
    """Where the rows lie."""

    codes: Array | None  # each row's cluster
    times: Array | None
    step: float = 1.0  # the time over which the autocorrelation is stated
    regular: bool = False  # whether every gap is a whole number of steps, so that it may be negative

    @classmethod
    def of(cls, codes: Array | None, times: Array | None) -> "Layout":
        """The step is the shortest gap if the others are small multiples of it, and otherwise the median gap."""
        layout = cls(codes, times)
        if times is None:
            return layout
        gaps = layout.gaps[~layout.first]
        shortest, median = float(gaps.min()), float(np.median(gaps))
        regular = median <= 10 * shortest and np.abs(gaps / shortest - (gaps / shortest).round()).max() < 1e-3
        return replace(layout, step=shortest if regular else median, regular=bool(regular))

    @cached_property
    def order(self) -> Array:
        return np.lexsort([own for own in (self.times, self.codes) if own is not None])

    @cached_property
    def first(self) -> Array:
        codes = np.zeros(len(self.order)) if self.codes is None else self.codes[self.order]
        return np.append(True, codes[1:] != codes[:-1])

    @cached_property
    def gaps(self) -> Array:
        """In steps, since the row before; infinite at a first row."""
        assert self.times is not None
        return np.where(self.first, np.inf, np.diff(self.times[self.order], prepend=0) / self.step)

    @cached_property
    def blocks(self) -> Array:
        """Groups of rows that are about independent: the clusters or, in one series, √n stretches of it."""
        if self.codes is not None:
            return self.codes
        return (np.argsort(self.order) // np.sqrt(len(self.order))).astype(np.int64)

    @cached_property
    def distinct_gaps(self) -> tuple[Array, Array]:
        return np.unique(self.gaps, return_inverse=True)


class Filtered:
    """A panel's covariance at one point."""

    def __init__(self, filter: kalman.Filter) -> None:
        self.filter, self.log_determinant = filter, kalman.prepare(filter)

    def apply(self, block: Array) -> Array:
        kalman.whiten(self.filter, block, np.empty((2, 7)))
        return block

    def smooth(self, values: Array) -> tuple[Array, Array]:
        """Each row's shared noise, and its cluster's part in that, as all the values show them."""
        errors, signal, levels = np.empty((3, len(values)))
        kalman.smooth(self.filter, np.array(values, dtype=float), errors, signal, levels)
        return signal, levels

    def uncertainty(self) -> Array:
        """The variance of each row's shared noise that the values leave."""
        kalman.uncertainty(self.filter, out := np.empty(len(self.filter.order)))
        return out


@dataclass(frozen=True)
class Panel:
    """A normal level for each cluster, and a stationary AR(1) series in continuous time.

    Without ``latent``, σ² is the variance of a row's own noise or, in a series, of one step's; with ``measured`` a
    learned share of that step is error of measurement, which does not persist. With ``latent`` the level and the series
    lie under a response of another family, σ² is 1, and each row's own variance is given.
    """

    layout: Layout
    latent: bool = False
    measured: bool = False
    variances: Array | None = None  # multiply each row's own noise, or its step's

    cost = 60.0

    @property
    def names(self) -> list[str]:
        timed = self.layout.times is not None
        wanted = {
            "level": self.layout.codes is not None,
            "memory": timed,
            "shock": timed and (self.latent or self.measured),
        }
        return [name for name in wanted if wanted[name]]

    def _parts(self, point: Array) -> tuple[float, float, float, float]:
        """The level's variance, the autocorrelation, and the variances of a step and of a row's own noise."""
        given = dict(zip(self.names, point, strict=True))
        level = np.exp(given.get("level", -np.inf))
        if "memory" not in given:
            return level, 0.0, 0.0, 1.0
        rho = np.tanh(given["memory"] / 2) if self.layout.regular else np.exp(-np.exp(-max(given["memory"], -6.5)))
        if self.latent:
            return level, rho, np.exp(given["shock"]), 1.0
        return level, rho, expit(given.get("shock", np.inf)), expit(-given.get("shock", np.inf))

    def at(self, point: Array) -> Filtered:
        layout, (level, rho, step, own) = self.layout, self._parts(point)
        n = len(layout.order)
        decay, shock, noise = np.zeros(n), np.zeros(n), np.full(n, own)
        if layout.times is not None:
            gaps, which = layout.distinct_gaps
            left = rho ** (gaps.round() if rho < 0 else gaps)
            decay, shock = left[which], (step * (1 - left**2) / (1 - rho**2))[which]
        if self.variances is not None:
            variances = self.variances[layout.order]
            if own == 0:  # a first row's variance is that of all earlier steps, not of one
                shock = np.where(layout.first | np.isinf(variances), shock, shock * np.minimum(variances, 1e100))
            noise = variances * own if own else np.where(np.isinf(variances), np.inf, 0.0)
        return Filtered(kalman.Filter(layout.order, layout.first, decay, shock, noise, float(level), np.empty((n, 3))))

    def own_variance(self, point: Array) -> float:
        return self._parts(point)[3]

    def describe(self, point: Array) -> dict[str, float]:
        level, rho, step, own = self._parts(point)
        found = {} if self.layout.codes is None else {"cluster_variance": level}
        if self.layout.times is not None:
            found |= {"autocorrelation": rho, "series_variance": step / (1 - rho**2)}
        return found | ({"measurement_variance": own} if self.measured else {})
