"""What a check is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core.design import Design
from ..runtime.compiled import Array
from ..specification.compatibility import support
from ..specification.record import Specification
from ..specification.remedies import TEMPER, Remedy, advice, by_hand, use
from .working import Working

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

    specification: Specification
    working: Working
    design: Design
    y: Array
    row_name: Callable[[int], str]
    variable_name: Callable[[int], Any]
    labels: list[Label] = field(default_factory=list)
    orders: dict[str, Array] = field(default_factory=dict)  # of the rows, by the name of a column of dates or "time"
    rigid: bool = False  # whether the mean alone fixes a variance that the data could exceed
    weights: Array | None = None  # as counts
    event: Array | None = None
    circumstances: list[Array] = field(default_factory=list)  # what else tells rows apart, such as times and offsets
    copies_allowed_for: bool = False  # whether clusters= already treats equal rows as one
    shared_label: Label | None = None  # one that the check of clusters has failed

    @property
    def family(self) -> str:
        return self.specification.family

    @property
    def temperature(self) -> float:
        """As the user set it, or 1."""
        temperature = self.specification.temperature
        return temperature if isinstance(temperature, float) else 1.0

    @property
    def calibrated(self) -> bool:
        """Whether the fit has already been widened to its sandwich variance."""
        return self.specification.calibrates or self.specification.is_survey

    @cached_property
    def residuals(self) -> Array:
        """Of the reported variables alone: standardized, with outliers pulled in, and zero in a row of no weight."""
        present = self.working.present
        values = self.working.unexplained / np.sqrt(np.where(present, self.working.weights, 1))
        limit = 4 * np.sqrt(np.mean(values[present] ** 2))
        values = np.clip(values, -limit, limit)
        values = (values - values[present].mean()) * present
        return values / max(np.sqrt(np.mean(values[present] ** 2)), 1e-300)

    def as_survey(self) -> Remedy:
        """Take the weights as relative ones."""
        return use(weights=None, sampling_weights=self.specification.weights)

    def robust_remedy(self) -> Remedy:
        """What helps against a few wild rows."""
        structures = set(self.specification.structures)
        if self.family != "gaussian" or not structures <= set(support("student").structures):
            if self.calibrated:
                return by_hand("Look at those rows, and correct or transform what is wrong.")
            return TEMPER
        if len(np.unique(self.y)) == 2:
            return use(family="binomial")
        mostly_tied = 2 * (self.y == np.median(self.y)).sum() >= len(self.y)  # Student's scale would shrink to nothing
        return TEMPER if mostly_tied else use(family="student")
