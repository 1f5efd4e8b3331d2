"""Put finished components before the checks."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ...checks import led_by
from ...checks.collinear import constant_sum
from ...checks.finding import Finding
from ...checks.limits import TINY
from ...checks.links import check_links
from ...checks.links.case import MOST_ENTRIES, NO_OWNER, Links, Ways
from ...checks.links.evidence import Evidence, evenly, examine, standard_columns, standardized
from ...checks.unequal import Support, unequal_noise
from ...core.design import Design
from ...frames.dataset import Dataset
from ...results.components import Components
from ...runtime.compiled import Array
from ...specification.remedies import Remedy, Wanted, by_hand, use
from ..shared.markers import labels_and_dates
from .sample import Sample

# Of the columns in a component, and as many others: plenty for a mean, and a few however long they are.
_MOST_COLUMNS = 256
_FEWEST_COLUMNS = 8


@dataclass(frozen=True)
class _Remedies:
    """``sparse_pca`` has no options for dependent or wild rows, so the user has to change the data."""

    n: float

    def clusters(self, label: Any) -> Ways:
        return (by_hand(f"Subtract each column's means by {label!r}, or analyse those means alone."),)

    def series(self, order: str) -> Ways:
        return (by_hand("Analyse the changes from row to row; or, if the rows are groups, subtract their means."),)

    def shape(self, variables: Array) -> Ways:
        return (by_hand("Look at the outlying rows, or transform those columns by logs or ranks."),)

    def spread(self, factor: float) -> Ways:
        """A covariance matrix with a smaller n does what a temperature would."""
        return (use(cov=Wanted("their covariance"), n=round(self.n / factor)),)


def check_components(result: Components, sample: Sample) -> dict[str, Finding]:
    """The findings by name: a constant sum, then unequal noise if the fit took it as common, then the rows' checks."""
    names = sample.table.schema.names
    support = Support.of(result.pip.to_numpy(), result.loadings.to_numpy())
    scores_in = cache(support.scores)  # for wide data, the reduced design is the original one
    found = {}
    if sample.standardized is None:
        scores = scores_in(sample.reduced.design)
        found["noise"] = unequal_noise(sample.reduced, support, scores, names, _separate_noise(result.method))
    if sample.original.rows:
        found |= check_links(_links(sample.table, sample.original, support, scores_in(sample.original).T))
    return led_by("collinear", constant_sum(sample.original, names, support.inside), found)


def _separate_noise(method: str) -> Remedy:
    """The remedy for unequal noise, which only the spiked likelihood has."""
    if method == "spiked":
        return use(noise="separate")
    return use(noise="separate", method="spiked")


def _spreads(scores: Array) -> Array:
    """What brings each component's scores to a variance of 1. It is not zero, even for an empty component."""
    return np.maximum(scores.std(axis=1, keepdims=True), TINY)


def _examine_members(design: Design, support: Support, scores: Array, members: Array) -> tuple[Array, Evidence]:
    """Each member's residuals, and its evidence for each component that it is in.

    A column is bound to agree with scores that it is part of, so each is set against scores made without it.
    """
    residuals = np.empty((len(members), design.rows), np.float32)
    spreads = _spreads(scores)
    parts = []
    for position, member in enumerate(members):
        index = np.array([member])
        values = design.take(index)
        without_it = scores - np.outer(support.weights[member], values)
        residual, evidence = examine(
            standard_columns(design, index, taken=values)[0],
            standardized(without_it / spreads),
            tested=np.flatnonzero(support.members[member]),
        )
        residuals[position] = residual
        parts.append(evidence)
    return residuals, Evidence.join(parts)


def _outsiders_residuals(design: Design, outsiders: Array, standard_scores: Array) -> Array:
    """What the scores leave of columns that are in no component. They have no links, but show what chance can do."""
    columns = standard_columns(design, outsiders)
    return standardized(columns - columns @ np.linalg.pinv(standard_scores) @ standard_scores)


def _links(table: Dataset, design: Design, support: Support, scores: Array) -> Links:
    """The loadings in the form that the checks take. The series are some members, some other columns and the scores."""
    count = len(scores)
    most = min(_MOST_COLUMNS, max(MOST_ENTRIES // design.rows // 2, _FEWEST_COLUMNS))
    members = evenly(np.flatnonzero(support.inside), most)
    outsiders = evenly(np.flatnonzero(design.usable & ~support.inside), most)
    columns = np.append(members, outsiders)
    standard_scores = standardized(scores / _spreads(scores))
    residuals, evidence = _examine_members(design, support, scores, members)
    series = np.empty((len(columns) + count, design.rows), np.float32)
    np.concatenate([residuals, _outsiders_residuals(design, outsiders, standard_scores), standard_scores], out=series)
    positions, components = np.nonzero(support.members[members])
    labels, orders = labels_and_dates(table, None, None)
    return Links(
        series=series,
        owners=np.append(columns, np.full(count, NO_OWNER)),
        names=[table.schema.names[j] for j in columns] + [f"PC{k + 1}" for k in range(count)],
        is_graph=False,
        ends=np.column_stack([positions, len(columns) + components]),
        probabilities=support.pip[members[positions], components],
        evidence=evidence,
        tested=float(design.usable.sum() * count),
        remedies=_Remedies(design.n),
        row_name=table.row_name,
        labels=labels,
        orders=orders | {"row": np.arange(design.rows)},
    )
