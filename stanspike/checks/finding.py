"""What a check returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..runtime.compiled import Array
from ..specification.remedies import Remedy, advice
from .labels import Label, group_means

_MOST_POINTS = 1500


@dataclass(frozen=True)
class Picture:
    """Points that show why a check failed."""

    x: Array
    y: Array
    x_label: str
    y_label: str = "standardized residual"
    joined: bool = False

    @classmethod
    def of(cls, x: Array, y: Array, x_label: str, **options: Any) -> "Picture":
        """Of many points, the most extreme and an even sample; or, if they are joined, the first."""
        shown = np.arange(min(len(x), _MOST_POINTS))
        if len(x) > _MOST_POINTS and not options.get("joined"):
            shown = np.union1d(np.argsort(-np.abs(y))[:50], shown * len(x) // _MOST_POINTS)
        return cls(x[shown].astype(np.float32), y[shown].astype(np.float32), x_label, **options)

    @classmethod
    def by_label(cls, label: Label, values: Array, **options: Any) -> "Picture":
        places = np.argsort(np.argsort(group_means(values, label.codes)))
        return cls.of(places[label.codes], values, f"{label.name}, in order of mean residual", **options)


@dataclass(frozen=True)
class Finding:
    """It has passed unless it has a ``problem``."""

    statistic: float
    problem: str = ""
    variables: Any = ()  # those at risk
    remedies: tuple[Remedy, ...] = ()  # the likeliest first
    picture: Picture | None = None
    edges: Any = ()  # of a graph, those at risk, as pairs of names
    advice: str = ""  # the remedies in words, which is all that a saved result keeps of them

    def __post_init__(self) -> None:
        if self.remedies:
            object.__setattr__(self, "advice", advice(self.remedies))

    def with_remedies(self, remedies: tuple[Remedy, ...]) -> "Finding":
        return replace(self, remedies=remedies, advice="")

    @property
    def passed(self) -> bool:
        return not self.problem


def worst_label(labels: list[Label], check: Callable[[Label], Finding]) -> tuple[Finding | None, Label | None]:
    """The worst finding, if there are labels, and its label if it has failed."""
    if not labels:
        return None, None
    finding, label = max(((check(own), own) for own in labels), key=lambda own: (not own[0].passed, own[0].statistic))
    return finding, None if finding.passed else label
