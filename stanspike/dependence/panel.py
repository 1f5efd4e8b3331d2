"""Where rows lie in clusters and in time, and whitening by the Kalman filter along that order."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..runtime.compiled import Array
from . import kalman

#: Times are on a grid if every gap is within this of a multiple of the shortest, which allows for their rounding...
_OFF_GRID = 1e-3
#: ...and the median gap is at most this many steps. Otherwise any whole numbers, such as seconds, would be a grid.
_WIDEST_MEDIAN_GAP = 10
#: Columns that are whitened side by side, so that the processor can overlap their recursions.
_SIDE_BY_SIDE = 7
#: Keeps a step's variance finite, as 0 × ∞ would spoil the filter.
_LARGEST_VARIANCE = 1e100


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
        shortest = float(gaps.min())
        median = float(np.median(gaps))
        multiples = gaps / shortest
        if median <= _WIDEST_MEDIAN_GAP * shortest and np.abs(multiples - multiples.round()).max() < _OFF_GRID:
            return replace(layout, step=shortest, regular=True)
        return replace(layout, step=median)

    @cached_property
    def order(self) -> Array:
        """The rows, cluster by cluster and in order of time. ``first`` and ``gaps`` are in this order."""
        return np.lexsort([key for key in (self.times, self.codes) if key is not None])

    @cached_property
    def first(self) -> Array:
        """Whether a row starts a cluster."""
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
        """The distinct gaps, and which of them each row has. Powers are slow, and are then taken once for each."""
        return np.unique(self.gaps, return_inverse=True)


class Steps(NamedTuple):
    """A series' share of V. The arrays are in the order of its layout."""

    decay: Array  # what is left of the series since the row before
    shock: Array  # the variance that it has gained; at a first row, all of its variance
    own: float  # the variance of a row's own noise

    @classmethod
    def none(cls, rows: int) -> "Steps":
        """For rows without a series."""
        return cls(np.zeros(rows), np.zeros(rows), 1.0)


def _scaled(layout: Layout, steps: Steps, variances: Array | None) -> tuple[Array, Array]:
    """The variances of the shocks and of the rows' own noise, in the layout's order, after scaling by ``variances``."""
    if variances is None:
        return steps.shock, np.full(len(layout.order), steps.own)
    variances = variances[layout.order]
    if steps.own != 0:
        return steps.shock, variances * steps.own
    unobserved = np.isinf(variances)
    unscaled = layout.first | unobserved  # a first row's variance is that of all earlier steps, not of one
    shock = np.where(unscaled, steps.shock, steps.shock * np.minimum(variances, _LARGEST_VARIANCE))
    return shock, np.where(unobserved, np.inf, 0.0)


class Filtered:
    """A level for each cluster, plus a series in each, plus the rows' own noise. It is a ``base.Smoother``."""

    cost = 60.0  # a rough figure: the recursion is short, but runs far slower than a matrix product
    setup_cost = 0.0

    def __init__(self, layout: Layout, level: float, steps: Steps, variances: Array | None) -> None:
        """``level`` is the levels' variance, and ``variances`` are as in ``Sum``."""
        shock, noise = _scaled(layout, steps, variances)
        gains = np.empty((len(layout.order), 3))
        self.filter = kalman.Filter(layout.order, layout.first, steps.decay, shock, noise, level, gains)
        self.log_determinant = kalman.prepare(self.filter)

    @property
    def groups(self) -> Array:
        """Each row's group, between which V is 0: its cluster, counted from 0."""
        groups = np.empty(len(self.filter.order), np.int64)
        groups[self.filter.order] = np.cumsum(self.filter.first) - 1
        return groups

    def apply(self, block: Array) -> Array:
        kalman.whiten(self.filter, block, np.empty((2, _SIDE_BY_SIDE)))
        return block

    def smooth(self, values: Array) -> tuple[Array, Array]:
        errors, signal, levels = np.empty((3, len(values)))
        kalman.smooth(self.filter, np.array(values, dtype=float), errors, signal, levels)
        return signal, levels

    def uncertainty(self) -> Array:
        variances = np.empty(len(self.filter.order))
        kalman.uncertainty(self.filter, variances)
        return variances
