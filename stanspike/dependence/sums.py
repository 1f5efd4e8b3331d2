"""The covariance of the rows: their own noise, plus any number of parts. The sum chooses how to whiten.

- One label's levels, a series, or a series in each cluster with its level: the Kalman filter (``panel``).
- One known matrix, among rows of equal variance: its eigenvectors (``spectral``).
- Any other parts: a sparse update of one of those (``woodbury``).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ..runtime.compiled import Array
from .base import Part, Smoother, Whitener
from .panel import Filtered, Layout, Steps
from .parts.known import KnownMatrix
from .parts.levels import Levels
from .parts.series import LatentSeries, MeasuredSeries, Series
from .spectral import Rotated
from .woodbury import Updated


def parts_of(layout: Layout) -> list[Part | Series]:
    """A level for each cluster if there are clusters, and a series if there are times."""
    parts: list[Part | Series] = []
    if layout.codes is not None:
        parts.append(Levels("cluster", layout.codes))
    if layout.times is not None:
        parts.append(Series(layout))
    return parts


@dataclass(frozen=True)
class Sum:
    """V. A point holds the parameters of each part in turn."""

    rows: int
    parts: list[Part | Series]
    #: These multiply each row's own noise or, if a series leaves it none, its step's. A row with ∞ is not observed.
    variances: Array | None = None

    def __post_init__(self) -> None:
        if len(set(self.names)) < len(self.names):  # which also rules out a second series
            raise ValueError(f"The parts of a covariance must name their parameters differently: {self.names}.")

    @property
    def names(self) -> list[str]:
        return [name for part in self.parts for name in part.names]

    @property
    def series(self) -> Series | None:
        return next((part for part in self.parts if isinstance(part, Series)), None)

    def point_of(self, part: Part | Series, point: Array) -> Array:
        """The part's own parameters."""
        return point[[self.names.index(name) for name in part.names]]

    def describe(self, point: Array) -> dict[str, float]:
        """The parameters as users know them. Those whose names end in "variance" are in units of σ²."""
        described: dict[str, float] = {}
        for part in self.parts:
            described |= part.describe(self.point_of(part, point))
        return described

    def shared_variance(self, point: Array) -> float:
        """What the parts add to the variance of a typical row."""
        return sum(part.variance(self.point_of(part, point)) for part in self.parts)

    def own_variance(self, point: Array) -> float:
        """Of the noise that is a row's alone, before ``variances`` scale it."""
        if self.series is None:
            return 1.0
        return self.series.split(self.point_of(self.series, point)).own

    def _with_series(self, kind: type[Series]) -> "Sum":
        return replace(self, parts=[kind(part.layout) if isinstance(part, Series) else part for part in self.parts])

    def as_latent(self) -> "Sum":
        """The same parts under a binomial or count response, whose rows keep their own noise beside a series."""
        return self._with_series(LatentSeries)

    def with_measurement_error(self) -> "Sum":
        """The same parts, but the series is seen with error. Its parameter "shock" then follows "memory"."""
        return self._with_series(MeasuredSeries)

    @cached_property
    def _filtered_levels(self) -> Levels | None:
        """The levels that the Kalman filter takes: those of the series' clusters, or those that are the only part.

        Among several labels with no series, all are left to the sparse update, which can order them to stay sparse.
        """
        labels = [part for part in self.parts if isinstance(part, Levels)]
        if self.series is None:
            return labels[0] if labels and len(self.parts) == 1 else None
        codes = self.series.layout.codes
        if codes is None:
            return None
        return next((part for part in labels if np.array_equal(part.codes, codes)), None)

    @cached_property
    def _filtered_layout(self) -> Layout:
        if self.series is not None:
            return self.series.layout
        if self._filtered_levels is not None:
            return self._filtered_levels.layout
        return Layout(np.arange(self.rows), None)  # each row is alone

    def _foundation(self, point: Array) -> tuple[Filtered | Rotated, list[Part | Series | None]]:
        """The whitener of the rows' own noise and of the parts that have a quick path; and those parts."""
        series = self.series
        known = next((part for part in self.parts if isinstance(part, KnownMatrix)), None)
        if known is not None and series is None and self.variances is None:
            return known.rotated(self.point_of(known, point)), [known]
        levels = self._filtered_levels
        level = 0.0 if levels is None else levels.variance(self.point_of(levels, point))
        steps = Steps.none(self.rows) if series is None else series.share(self.point_of(series, point))
        return Filtered(self._filtered_layout, level, steps, self.variances), [levels, series]

    def at(self, point: Array) -> Whitener:
        foundation, taken = self._foundation(point)
        others = [cast(Part, part) for part in self.parts if not any(part is own for own in taken)]
        if not others:
            return foundation
        return Updated(foundation, [part.share(self.point_of(part, point)) for part in others])

    def smoother(self, point: Array) -> Smoother:
        """``at``, for rows that have ``variances``. Those rule out the eigenvectors, which cannot smooth."""
        assert self.variances is not None
        return cast(Smoother, self.at(point))
