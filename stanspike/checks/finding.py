"""What a check is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..core.design import Design
from ..runtime.compiled import Array
from .working import Working

TEMPER = "Use temperature='auto'."
AT_RISK = 1.4  # the factor by which dependence must inflate a coefficient's variance
_MOST_POINTS = 1500


def group_means(values: Array, codes: Array) -> Array:
    return np.bincount(codes, values) / np.maximum(np.bincount(codes), 1)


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
    def by_label(cls, label: "Label", values: Array, **options: Any) -> "Picture":
        places = np.argsort(np.argsort(group_means(values, label.codes)))
        return cls.of(places[label.codes], values, f"{label.name}, in order of mean residual", **options)


@dataclass(frozen=True)
class Finding:
    """It has passed unless it has a ``problem``."""

    statistic: float
    problem: str = ""
    variables: Any = ()  # those at risk
    advice: str = ""
    picture: Picture | None = None
    edges: Any = ()  # of a graph, those at risk, as pairs of names

    @property
    def passed(self) -> bool:
        return not self.problem


@dataclass(frozen=True)
class Label:
    """A column whose repeated values might mark clusters."""

    name: Any
    codes: Array
    variables: Array  # its own, in the model


def worst_label(labels: list[Label], check: Callable[[Label], Finding]) -> tuple[Finding | None, Label | None]:
    """The worst finding, if there are labels, and its label if it has failed."""
    if not labels:
        return None, None
    finding, label = max(((check(own), own) for own in labels), key=lambda own: (not own[0].passed, own[0].statistic))
    return finding, None if finding.passed else label


@dataclass
class Case:
    """A finished fit, and what the checks need to know of how it was asked for."""

    working: Working
    design: Design
    y: Array
    family: str
    given: set[str]  # the names of the remedies in use
    row_name: Callable[[int], str]
    variable_name: Callable[[int], Any]
    labels: list[Label] = field(default_factory=list)
    orders: dict[str, Array] = field(default_factory=dict)  # of the rows, by the name of a column of dates or "time"
    rigid: bool = False  # whether the mean alone fixes a variance that the data could exceed
    weights: Array | None = None  # as counts
    takes_dependence: bool = True  # whether clusters= and time= serve as they stand
    frequencies: bool = False  # whether the user has said that repeats are separate cases
    event: Array | None = None
    circumstances: list[Array] = field(default_factory=list)  # what else tells rows apart, such as times and offsets
    copies_allowed_for: bool = False  # whether clusters= already treats equal rows as one
    whitened: bool = False  # whether the working rows are mixtures of the table's
    temperature: float = 1.0  # as the user set it
    shared_label: Label | None = None  # one that the check of clusters has failed

    @property
    def calibrated(self) -> bool:
        """Whether the fit has already been widened to its sandwich variance."""
        return bool(self.given & {"auto", "sampling_weights"})

    @cached_property
    def residuals(self) -> Array:
        """Of the reported variables alone: standardized, with outliers pulled in, and zero in a row of no weight."""
        present = self.working.present
        values = self.working.unexplained / np.sqrt(np.where(present, self.working.weights, 1))
        limit = 4 * np.sqrt(np.mean(values[present] ** 2))
        values = np.clip(values, -limit, limit)
        values = (values - values[present].mean()) * present
        return values / max(np.sqrt(np.mean(values[present] ** 2)), 1e-300)

    def dependence_advice(self, advice: str) -> str:
        caveat = " This family takes clusters only with sampling_weights=1, and no time."
        return advice if self.takes_dependence else advice + caveat

    def robust_advice(self) -> str:
        """What helps against a few wild rows."""
        if self.family != "gaussian" or self.given & {"kinship", "background", "adjusted_for"}:
            return "Look at those rows, and correct or transform what is wrong." if self.calibrated else TEMPER
        if len(np.unique(self.y)) == 2:
            return "Use family='binomial'."
        return TEMPER if 2 * (self.y == np.median(self.y)).sum() >= len(self.y) else "Use family='student'."
