"""What the checks of links are given."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...runtime.compiled import Array
from ...specification.remedies import Remedy
from ..finding import Finding, Picture
from ..labels import Label
from .evidence import Evidence
from .inflation import Pairs

#: The checks hold at most this many numbers, and look at a sample of the series if there are more.
MOST_ENTRIES = 2**25
#: A fault that bears on a smaller share of the links hardly moves the false discovery rate.
TOLERATED = 0.05


Ways = tuple[Remedy, ...]


class Remedies(NamedTuple):
    """What the caller's arguments can do about each fault."""

    clusters: Callable[[Any], Ways]  # given the label's name
    series: Callable[[str], Ways]  # given the order's name
    shape: Callable[[Array], Ways]  # given the variables at risk
    spread: Callable[[float], Ways]  # given the factor


@dataclass
class Links:
    series: Array  # (m, n), standardized: the residuals, and then any scores
    owners: Array  # each series' variable; −1 for a score
    names: list[Any]  # by series
    is_graph: bool
    ends: Array  # (links, 2), as series
    probabilities: Array
    evidence: Evidence
    tested: float  # the pairs among which the links were chosen
    remedies: Remedies
    row_name: Callable[[int], str]
    labels: list[Label] = field(default_factory=list)
    orders: dict[str, Array] = field(default_factory=dict)
    temperature: float = 1.0
    normal: bool = True  # whether the model takes the noise to be
    shared_label: Label | None = None  # one that the check of clusters has failed

    @property
    def noun(self) -> str:
        return "edge" if self.is_graph else "loading"

    @cached_property
    def pairs(self) -> Pairs:
        alive = self.series.any(axis=1)
        columns = np.flatnonzero(alive & (self.owners >= 0))
        return Pairs(columns, columns if self.is_graph else np.flatnonzero(alive & (self.owners < 0)))

    @property
    def bar(self) -> float:
        """About the z² that a link needs to be listed."""
        return max(9.0, float(np.log(2 * self.tested * self.series.shape[1])) - 1)

    def matter(self, at_risk: Array) -> bool:
        return bool(at_risk.sum() > TOLERATED * len(at_risk))

    def variables(self, at_risk: Array) -> Array:
        owners = self.owners[self.ends[at_risk].ravel()]
        return np.unique(owners[owners >= 0])

    def failure(self, statistic: float, problem: str, at_risk: Array, remedies: Ways, picture: Picture) -> Finding:
        """The links with the least evidence come first."""
        ends = self.ends[at_risk][np.argsort(self.evidence.squared_z[at_risk], kind="stable")]
        variables = [*dict.fromkeys(self.names[k] for k in ends.ravel() if self.owners[k] >= 0)]
        edges = [(self.names[a], self.names[b]) for a, b in np.sort(ends)] if self.is_graph else []
        return Finding(statistic, problem, variables, remedies, picture, edges)
