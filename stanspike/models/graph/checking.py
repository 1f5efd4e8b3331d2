"""Put a finished graph before the checks."""

from typing import Any

import numpy as np

from ...checks import led_by
from ...checks.collinear import Columns, collinear
from ...checks.finding import Finding
from ...checks.labels import Label
from ...checks.links import check_links
from ...checks.links.case import MOST_ENTRIES, Links, Remedies, Ways
from ...checks.links.evidence import Evidence, evenly, examine, standard_columns
from ...core.design import Design
from ...frames.dataset import Dataset, dense_columns
from ...frames.ordered import split_ordered
from ...runtime.compiled import Array
from ...specification.remedies import NAME_THE_ORDER, TEMPER, Remedy, by_hand, use
from ..shared.markers import labels_and_dates
from .rows import SharedRows, Treatment

_MOST_NEIGHBOURS = 60
_UNPROVEN = by_hand("Treat those edges as unproven.")
_SCORES = use(normal_scores=True)


def _remedies(data: Dataset, rows: SharedRows, asked: Treatment) -> Remedies:
    design, gaussian = rows.design, asked.family == "gaussian"
    sample = evenly(np.flatnonzero(design.usable), 50)

    def clusters(name: Any) -> Ways:
        if "clusters" in data.vectors:
            subtract = by_hand(f"Or subtract each column's means by {name!r}.")
            return by_hand("Only one label can mark clusters."), _UNPROVEN, subtract
        return (use(clusters=name),)

    def series(name: str) -> Ways:
        if name == "time":
            return by_hand("The rows have more memory than an AR(1) series."), *spread(1)
        if name == "row":
            return NAME_THE_ORDER
        return (use(time=name),)

    def shape(variables: Array, scores: Remedy = _SCORES) -> Ways:
        """From the values as they were given: whitening hides their ties."""
        if not gaussian:
            return (_UNPROVEN,)
        if split_ordered(data):
            return (use(ordered="scores"),)
        columns = dense_columns(data.values, sample).T
        if all(len(np.unique(own)) == 2 for own in columns):
            return (use(family="binomial"),)
        if np.median(np.mean(columns == columns.min(axis=1, keepdims=True), axis=1)) > 0.5:
            return (
                Remedy({"family": "binomial"}, by_hand="Most values are zero. Mark those that are not, as by Z > 0."),
            )
        tied = all(np.mean(own == np.median(own)) > 0.5 for own in dense_columns(data.values, variables[:50]).T)
        return (_UNPROVEN if asked.normal_scores or tied else scores,)

    def spread(factor: float) -> Ways:
        if asked.temperature is None and gaussian:
            heavy = np.mean(standard_columns(design, sample) ** 4) > 4.5 and not asked.normal_scores and factor > 1
            return shape(sample, use(normal_scores=True, temperature="auto")) if heavy else (TEMPER,)
        return (use(temperature=float(f"{rows.temperature * factor:.3g}")) if factor > 1 else _UNPROVEN,)

    return Remedies(clusters, series, shape, spread)


def _examined(likely: Array, able: Array, most: int) -> Array:
    """The nodes that can be examined; or if they are too many, an even sample with some of their neighbours."""
    nodes = np.flatnonzero(able)
    if len(nodes) <= most:
        return nodes
    seeds = evenly(nodes, most // 3)
    return np.union1d(seeds, np.flatnonzero(likely[seeds].any(axis=0) & able)[: most - len(seeds)])


def check_graph(
    directed: Array, probability: Array, data: Dataset, as_given: Any, rows: SharedRows, asked: Treatment
) -> dict[str, Finding]:
    """``as_given`` has the columns before any normal scores or whitening."""
    if not rows.design.rows:
        finding = collinear(Columns(rows.design, data.schema.names), directed, probability > 0.5)
        return {} if finding.passed else {"collinear": finding}  # passing says nothing of the rows behind a matrix
    columns = Columns(Design(as_given, threads=rows.design.threads), data.schema.names)
    finding = collinear(columns, directed, probability > 0.5)
    return led_by("collinear", finding, _check_edges(directed, probability, data, rows, asked))


def _check_edges(
    directed: Array, probability: Array, data: Dataset, rows: SharedRows, asked: Treatment
) -> dict[str, Finding]:
    """Each edge is examined in the regression that gives it the higher probability."""
    design, layout, likely = rows.design, rows.layout, probability > 0.5
    nodes = _examined(likely, design.usable & (rows.repeats == 1), max(MOST_ENTRIES // design.rows, 24))
    if len(nodes) < 2:
        return {}
    place = np.full(design.p, -1)
    place[nodes] = np.arange(len(nodes))
    series, parts, ends = np.empty((len(nodes), design.rows), np.float32), [], []
    for node in nodes:
        others = np.flatnonzero(likely[node])
        others = others[np.argsort(-directed[node, others], kind="stable")[: min(_MOST_NEIGHBOURS, design.rows // 3)]]
        own, theirs = directed[node, others], directed[others, node]
        tested = np.flatnonzero(((own > theirs) | (own == theirs) & (node < others)) & (place[others] >= 0))
        columns = standard_columns(design, np.append(node, others))
        series[place[node]], evidence = examine(columns[0], columns[1:], tested)
        parts.append(evidence)
        ends += [(place[node], place[j]) for j in others[tested]]
    labels, orders = labels_and_dates(data, None if layout is None else layout.codes, None)
    orders |= {"row": np.arange(design.rows)}
    if layout is not None and layout.times is not None:
        orders, (_, moments) = {"time": layout.order}, np.unique(layout.times, return_inverse=True)
        labels += [Label("time", moments, np.empty(0, int))] * bool(1 <= moments.max() < 0.9 * design.rows)
    pairs = np.array(ends, dtype=int).reshape(-1, 2)
    links = Links(
        series=series,
        owners=nodes,
        names=[data.schema.names[j] for j in nodes] if len(nodes) < design.p else data.schema.names,
        is_graph=True,
        ends=pairs,
        probabilities=probability[*nodes[pairs].T],
        evidence=Evidence.join(parts),
        tested=len(nodes) * (len(nodes) - 1) / 2,
        remedies=_remedies(data, rows, asked),
        row_name=data.row_name,
        labels=labels,
        orders=orders,
        temperature=rows.temperature,
        normal=asked.family == "gaussian",
    )
    return check_links(links)
