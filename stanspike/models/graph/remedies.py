"""What ``graph``'s arguments can do about each failed check of its edges."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...checks.links.case import Ways
from ...checks.links.evidence import evenly, standard_columns
from ...frames.dataset import Dataset, dense_columns
from ...frames.ordered import split_ordered
from ...runtime.compiled import Array
from ...specification.remedies import NAME_THE_ORDER, TEMPER, Remedy, by_hand, use
from .request import Request
from .rows import SharedRows

_MOST_COLUMNS = 50  # that are read to tell what kind of values the table has
#: The mean kurtosis above which normal scores are advised with a temperature. A normal column has 3. It is tuned, and
#: held by the case ``wild_rows`` of validation/checks/edges.py.
_HEAVY = 4.5
_UNPROVEN = by_hand("Treat those edges as unproven.")
_MARK_THE_NONZERO = Remedy(
    {"family": "binomial"}, by_hand="Most values are zero. Mark those that are not, as by Z > 0."
)


@dataclass(frozen=True)
class GraphRemedies:
    """The ``Remedies`` of one graph. None advises what the call has already done."""

    data: Dataset  # before whitening, which would hide the ties among its values
    rows: SharedRows
    asked: Request

    def clusters(self, label: Any) -> Ways:
        """Name the label as the clusters, unless another has that place."""
        if "clusters" not in self.data.vectors:
            return (use(clusters=label),)
        subtract = by_hand(f"Or subtract each column's means by {label!r}.")
        return by_hand("Only one label can mark clusters."), _UNPROVEN, subtract

    def series(self, order: str) -> Ways:
        """Name the order as the time. If it is that already, only a temperature can take up what whitening left."""
        if order == "row":
            return NAME_THE_ORDER
        if order != "time":
            return (use(time=order),)
        next_step = TEMPER if self._can_temper else _UNPROVEN
        return by_hand("The rows have more memory than an AR(1) series."), next_step

    def shape(self, variables: Array) -> Ways:
        """Normal scores, unless the values call for another model."""
        return (self._reshaping(variables, use(normal_scores=True)),)

    def spread(self, factor: float) -> Ways:
        """A temperature, or a higher one; with normal scores if the columns have heavy tails as well."""
        if not self._can_temper:
            higher = self.rows.temperature * factor
            return (use(temperature=float(f"{higher:.3g}")),)
        kurtosis = np.mean(standard_columns(self.rows.design, self._sample) ** 4)
        if kurtosis > _HEAVY and not self.asked.normal_scores:
            return (self._reshaping(self._sample, use(normal_scores=True, temperature="auto")),)
        return (TEMPER,)

    @property
    def _can_temper(self) -> bool:
        """Whether temperature='auto' is still to be tried. It adds nothing to an Ising model's."""
        return self.asked.temperature is None and self.asked.is_gaussian

    @property
    def _sample(self) -> Array:
        """A few columns that stand for the whole table."""
        return evenly(np.flatnonzero(self.rows.design.usable), _MOST_COLUMNS)

    def _reshaping(self, variables: Array, with_scores: Remedy) -> Remedy:
        """The model that suits the table's kind of values; or else ``with_scores``, if scores can help."""
        if not self.asked.is_gaussian:
            return _UNPROVEN
        if split_ordered(self.data):
            return use(ordered="scores")
        columns = dense_columns(self.data.values, self._sample).T
        if all(len(np.unique(column)) == 2 for column in columns):
            return use(family="binomial")
        shares_at_lowest = np.mean(columns == columns.min(axis=1, keepdims=True), axis=1)
        if np.median(shares_at_lowest) > 1 / 2:
            return _MARK_THE_NONZERO
        if self.asked.normal_scores or self._are_mostly_tied(variables):
            return _UNPROVEN
        return with_scores

    def _are_mostly_tied(self, variables: Array) -> bool:
        """Whether each has one value in most of its rows. Ties keep one score, so such a column never gets normal."""
        columns = dense_columns(self.data.values, variables[:_MOST_COLUMNS]).T
        return all(np.mean(column == np.median(column)) > 1 / 2 for column in columns)
