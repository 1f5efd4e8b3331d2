"""What the checks of links are given."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ...runtime.compiled import Array
from ...specification.remedies import Remedy
from ..finding import Finding, Picture
from ..labels import Label
from .evidence import Evidence
from .inflation import Pairs

#: An edge or a loading is a link, and is checked, if its probability is over this. It is then also printed.
LIKELY = 0.5
#: The checks hold at most this many numbers (128 MB), and look at a sample of the series if there are more.
MOST_ENTRIES = 2**25
#: A fault that bears on a smaller share of the links hardly moves the false discovery rate.
TOLERATED = 0.05
#: The owner of a component's scores, which belong to no one variable.
NO_OWNER = -1
_LOWEST_BAR = 9.0  # three standard errors, however few the rows and the pairs

Ways = tuple[Remedy, ...]


class Remedies(Protocol):
    """What the caller's arguments can do about each fault, the likeliest first."""

    def clusters(self, label: Any) -> Ways:
        """For rows that are alike within the column of this name."""

    def series(self, order: str) -> Ways:
        """For rows that are like their neighbours in the order of this name."""

    def shape(self, variables: Array) -> Ways:
        """For variables that are far from normal."""

    def spread(self, factor: float) -> Ways:
        """For rows that differ in their spread, so that the evidence is overstated by this factor."""


@dataclass
class Links:
    """A finished graph or set of components, as series of rows and the links that it reports between them."""

    series: Array  # (m, n), standardized: the residuals, and then any scores
    owners: Array  # each series' variable, or NO_OWNER
    names: list[Any]  # by series
    is_graph: bool
    ends: Array  # (links, 2), as series
    probabilities: Array  # by link
    evidence: Evidence
    tested: float  # the pairs among which the links were chosen
    remedies: Remedies
    row_name: Callable[[int], str]
    labels: list[Label] = field(default_factory=list)
    orders: dict[str, Array] = field(default_factory=dict)  # of the rows, by a column of dates, "time" or "row"
    temperature: float = 1.0  # the factor that the fit has already allowed for
    normal: bool = True  # whether the model takes the noise to be
    shared_label: Label | None = None  # one that the check of clusters has failed

    @property
    def noun(self) -> str:
        """What a warning calls a link."""
        return "edge" if self.is_graph else "loading"

    @property
    def rows(self) -> int:
        return self.series.shape[1]

    @cached_property
    def pairs(self) -> Pairs:
        """Those that could be linked: any two nodes, or a column and a score. A series of zeros is in none."""
        varies = self.series.any(axis=1)
        columns = np.flatnonzero(varies & (self.owners != NO_OWNER))
        if self.is_graph:
            return Pairs(columns, columns)
        scores = np.flatnonzero(varies & (self.owners == NO_OWNER))
        return Pairs(columns, scores)

    @property
    def bar(self) -> float:
        """About the z² that a link needs to be listed.

        For a graph of p nodes it is near log n + 2 log p: the price of a coefficient in BIC, and prior odds of 1 to p.
        """
        return max(_LOWEST_BAR, float(np.log(2 * self.tested * self.rows)) - 1)

    def matter(self, at_risk: Array) -> bool:
        """Whether the marked links are too large a share of all to be tolerated."""
        return bool(at_risk.sum() > TOLERATED * len(at_risk))

    def variables(self, at_risk: Array) -> Array:
        """The variables at either end of the marked links."""
        owners = self.owners[self.ends[at_risk].ravel()]
        return np.unique(owners[owners != NO_OWNER])

    def failure(self, statistic: float, problem: str, at_risk: Array, remedies: Ways, picture: Picture) -> Finding:
        """A finding that names the marked links. The weakest come first, as they are the likeliest to be false."""
        weakest_first = np.argsort(self.evidence.squared_z[at_risk], kind="stable")
        ends = self.ends[at_risk][weakest_first]
        named = [self.names[end] for end in ends.ravel() if self.owners[end] != NO_OWNER]
        variables = list(dict.fromkeys(named))
        edges = []
        if self.is_graph:
            edges = [(self.names[first], self.names[second]) for first, second in np.sort(ends)]
        return Finding(statistic, problem, variables, remedies, picture, edges)
