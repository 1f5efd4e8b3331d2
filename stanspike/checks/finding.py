"""What a check returns. Pickled fits name this module for ``Finding`` and ``Picture``, so they must stay here."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..runtime.compiled import Array
from ..specification.remedies import Remedy, advice
from .labels import Label, group_means

_MOST_POINTS = 1500  # of a picture, which goes into saved results and reports
_EXTREMES = 50  # points that are shown besides, as an even sample would miss the outliers


@dataclass(frozen=True)
class Picture:
    """Points that show why a check failed."""

    x: Array
    y: Array
    x_label: str
    y_label: str = "standardized residual"
    joined: bool = False  # whether a line runs through them

    @classmethod
    def of(cls, x: Array, y: Array, x_label: str, **options: Any) -> "Picture":
        """A picture that is small enough to keep, however many the points."""
        shown = _points_to_show(y, options.get("joined", False))
        return cls(x[shown].astype(np.float32), y[shown].astype(np.float32), x_label, **options)

    @classmethod
    def by_label(cls, label: Label, values: Array, **options: Any) -> "Picture":
        """The values of each cluster above one another, from the cluster with the lowest mean to the highest."""
        ranks = np.argsort(np.argsort(group_means(values, label.codes)))
        return cls.of(ranks[label.codes], values, f"{label.name}, in order of mean residual", **options)


def _points_to_show(y: Array, joined: bool) -> Array:
    """Of too many, an even sample and the most extreme. A line needs neighbours, so it gets the first points."""
    if len(y) <= _MOST_POINTS or joined:
        return np.arange(min(len(y), _MOST_POINTS))
    extreme = np.argsort(-np.abs(y))[:_EXTREMES]
    even = np.arange(_MOST_POINTS) * len(y) // _MOST_POINTS
    return np.union1d(extreme, even)


@dataclass(frozen=True)
class Finding:
    """The outcome of one check. It has passed unless it has a ``problem``."""

    statistic: float
    problem: str = ""  # what is wrong, in sentences for the user
    variables: Any = ()  # those at risk
    remedies: tuple[Remedy, ...] = ()  # the likeliest first
    picture: Picture | None = None
    edges: Any = ()  # of a graph, those at risk, as pairs of names
    advice: str = ""  # the remedies in words, which is all that a saved result keeps of them

    def __post_init__(self) -> None:
        if self.remedies:
            object.__setattr__(self, "advice", advice(self.remedies))

    def with_remedies(self, remedies: tuple[Remedy, ...]) -> "Finding":
        """A copy with other remedies, and with their wording."""
        return replace(self, remedies=remedies, advice="")

    @property
    def passed(self) -> bool:
        return not self.problem


def worst_label(labels: list[Label], check: Callable[[Label], Finding]) -> tuple[Finding | None, Label | None]:
    """Check each label. Returns the worst finding, if there are labels, and its label if it has failed.

    Any failure is worse than any pass, and after that a larger statistic is worse.
    """
    if not labels:
        return None, None
    findings = [check(label) for label in labels]
    severities = [(not finding.passed, finding.statistic) for finding in findings]
    worst = severities.index(max(severities))
    if findings[worst].passed:
        return findings[worst], None
    return findings[worst], labels[worst]
