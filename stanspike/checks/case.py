"""What a check of a regression is given."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..core.design import Design
from ..runtime.compiled import Array
from ..specification.compatibility import support
from ..specification.record import Specification
from ..specification.remedies import TEMPER, Remedy, by_hand, use
from .finding import Picture
from .labels import Label
from .limits import TINY
from .rivals import Contest, Rival
from .working import Working

_CLIP = 4  # root mean squares. A normal residual lies further out once in 16,000, so only outliers are moved


@dataclass
class Case:
    """A finished fit, and what the checks need to know of how it was asked for. No check changes it."""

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

    @property
    def has_whole_weights(self) -> bool:
        """Whether there are ``weights``, and they could be counts."""
        return self.weights is not None and bool((self.weights == self.weights.round()).all())

    @property
    def outcome(self) -> Array:
        """What puts a row in a class: its response, or in a Cox fit its event."""
        return self.y if self.event is None else self.event

    @cached_property
    def residuals(self) -> Array:
        """What the checks of dependence look at: mean 0 and variance 1, and 0 in a row of no weight.

        They are those of the reported variables alone, since doubtful ones soak up the noise that rows share. Outliers
        are pulled in, so that they neither hide a correlation nor make one.
        """
        present = self.working.present
        values = self.working.without_weights(self.working.unexplained)
        limit = _CLIP * _root_mean_square(values[present])
        values = np.clip(values, -limit, limit)
        values = (values - values[present].mean()) * present
        return values / max(_root_mean_square(values[present]), TINY)

    @cached_property
    def contest(self) -> Contest:
        """The reported model, ready to be compared with models in which clusters of rows share their noise."""
        one_category_a_row = self.family in ("binomial", "ordinal") and not self.rigid
        return Contest(self.working, self.residuals, known_noise=one_category_a_row)

    @cached_property
    def rivals(self) -> dict[Any, Rival]:
        """For each label, by its name, the best model with a level for each of its values."""
        return {label.name: self.contest.rival(label.codes) for label in self.labels}

    def residuals_against(self, k: int) -> Picture:
        """A picture of the residuals against the k-th reported variable."""
        name = self.variable_name(self.working.variables[k])
        return Picture.of(self.working.columns[k], self.working.pearson, f"{name}, standardized")

    def as_survey(self) -> Remedy:
        """Take the weights as relative ones."""
        return use(weights=None, sampling_weights=self.specification.weights)

    def robust_remedy(self) -> Remedy:
        """What helps against a few wild rows: Student's noise where it can be had, and otherwise a temperature."""
        student_takes_rows = set(self.specification.structures) <= set(support("student").structures)
        if self.family != "gaussian" or not student_takes_rows:
            if self.calibrated:
                return by_hand("Look at those rows, and correct or transform what is wrong.")
            return TEMPER
        if len(np.unique(self.y)) == 2:
            return use(family="binomial")  # the "outliers" are the rarer class
        ties = (self.y == np.median(self.y)).sum()
        if ties >= len(self.y) / 2:
            return TEMPER  # Student's scale would shrink to nothing around the ties
        return use(family="student")


def _root_mean_square(values: Array) -> float:
    return np.sqrt(np.mean(values**2))
