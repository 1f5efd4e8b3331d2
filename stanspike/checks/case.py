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
from .labels import Label
from .working import Working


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
