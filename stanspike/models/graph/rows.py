"""The rows that all of a graph's nodes share: transformed, whitened, and weighed by a temperature."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ...checks.limits import FEWEST_ROWS
from ...checks.links.case import MOST_ENTRIES
from ...checks.links.evidence import evenly, standard_columns
from ...checks.links.inflation import Pairs, by_rows, in_clusters, in_order
from ...core.design import Design
from ...core.priors import InvGamma, Prior, resolve_selection, resolve_slab
from ...dependence.panel import Layout
from ...dependence.pilot import Pilot
from ...dependence.stand_ins import StandIn
from ...dependence.sums import Sum, parts_of
from ...frames.dataset import Dataset, dense_columns
from ...runtime.compiled import Array
from ...runtime.errors import InputError, check_positive, listing
from ..regression.rows import read_layout


@dataclass(frozen=True)
class Treatment:
    """What was asked for."""

    family: str
    normal_scores: bool
    intercept: bool
    standardize: bool
    temperature: float | str | None


@dataclass
class SharedRows:
    design: Design  # with no rows, for a covariance matrix
    layout: Layout | None
    temperature: float
    repeats: Array  # by column: the rows for each of its own values, which is over 1 if it is constant in clusters
    notes: list[str]


def _two_valued(data: Dataset) -> Array:
    values = dense_columns(data.values, np.arange(data.values.shape[1]))
    low, high = values.min(axis=0), values.max(axis=0)
    for i, j in np.argwhere((values != low) & (values != high))[:1]:
        raise InputError(
            f"Column {data.schema.names[j]!r} is {values[i, j]:g} in row {i}, besides {low[j]:g} and "
            f"{high[j]:g}; family='binomial' needs two values in each column."
        )
    return np.ascontiguousarray(values > low, dtype=np.int8)


def _normal_scores(values: Any) -> Array:
    from scipy.stats import rankdata

    ranks = rankdata(dense_columns(values, np.arange(values.shape[1])), axis=0)
    return special.ndtri((ranks - 0.5) / len(ranks))


def _whitened(design: Design, layout: Layout, intercept: bool) -> tuple[Array, list[dict[str, float]]]:
    """Each column's standardized errors under its own level and series, less its intercept; and those parameters.

    Whitening the columns one by one, and not all of them for each node, keeps one Gram matrix for the whole graph.
    """
    nothing = resolve_selection(Prior(), np.zeros(design.p, bool), np.empty(0, int))
    slab, values, found = resolve_slab(Prior(slab_variance=1), InvGamma(1, 1)), np.zeros((design.p, design.rows)), []
    covariance = Sum(design.rows, parts_of(layout))
    for j in np.flatnonzero(design.usable):
        column = design.take(np.array([j]))[0]
        pilot = Pilot(design, StandIn(column, covariance), intercept, nothing, slab)
        point, panel = pilot.search()[0].point, pilot.stand_in.covariance
        ones, white = panel.at(point).apply(np.vstack([np.ones(design.rows), column]))
        values[j] = (white - intercept * (ones @ white) / (ones @ ones) * ones) * design.scale[j]
        found.append(panel.describe(point))
    return values.T, found


def _describe(found: list[dict[str, float]]) -> str:
    parts = []
    if found and "cluster_variance" in found[0]:
        shares = [own["cluster_variance"] / (own["cluster_variance"] + own.get("series_variance", 1)) for own in found]
        parts.append(f"a level for each cluster ({min(shares):.0%} to {max(shares):.0%} of its variance)")
    if found and "autocorrelation" in found[0]:
        values = [own["autocorrelation"] for own in found]
        parts.append(f"its own past (autocorrelation {min(values):.2f} to {max(values):.2f})")
    return f"The graph is of what is left of each column given {' and '.join(parts) or 'its mean'}."


def _repeats(design: Design, layout: Layout | None) -> Array:
    repeats = np.ones(design.p)
    if layout is not None and (codes := layout.codes) is not None:
        first = np.unique(codes, return_index=True)[1]
        for j in np.flatnonzero(design.usable):
            if ((column := design.take(np.array([j]))[0]) == column[first][codes]).all():
                repeats[j] = min(len(codes) / len(first), len(codes) / 3)
    return np.maximum(repeats, 1)


def _sandwich_temperature(design: Design, layout: Layout | None, columns: Array, normal: bool) -> float:
    """How much more a typical pair's correlation varies than the model says."""
    columns = evenly(columns, min(256, max(MOST_ENTRIES // design.rows, 8)))
    if len(columns) < 2:
        return 1.0
    series = standard_columns(design, columns)
    pairs = Pairs(np.arange(len(columns)), np.arange(len(columns)))
    factors = [by_rows(series, pairs)[0] if normal else 1.0]
    if layout is not None and layout.codes is not None:
        factors.append(pairs.typical(in_clusters(series, layout.codes).values))
    if layout is not None and layout.times is not None and design.rows >= FEWEST_ROWS:
        factors.append(pairs.typical(in_order(series, layout.order).values))
    return min(max(factors[0], 1) * max([1, *factors[1:]]), max(design.n / 3, 1))


def shared_rows(data: Dataset, n: float | None, asked: Treatment, threads: int) -> SharedRows:
    """``n`` comes with a covariance matrix. A series' steps get the normal scores; otherwise the values do."""
    layout, notes, temperature = read_layout(data)[0], [], asked.temperature
    timed = layout is not None and layout.times is not None
    if n is not None:
        data.notice_constant(design := Design.from_gram(data.values, n, asked.standardize))
    else:
        if asked.family == "binomial":
            data.values = _two_valued(data)
        elif asked.normal_scores and not timed:
            data.values = _normal_scores(data.values)
        design = data.design(None, asked.intercept, asked.standardize, threads)
    repeats = _repeats(design, layout)
    if layout is not None and asked.family == "gaussian":
        values, found = _whitened(design, layout, asked.intercept)
        if asked.normal_scores and timed:
            values = np.where(repeats > 1, values, _normal_scores(values))
        design, notes = Design(values, None, False, asked.standardize, threads), [_describe(found)]
    if (repeats > 1).any():
        names = listing(data.schema.names[j] for j in np.flatnonzero(repeats > 1))
        notes.append(f"These columns are constant within clusters, and count once for each: {names}.")
    if temperature == "auto" or (temperature is None and layout is not None and asked.family == "binomial"):
        varying = np.flatnonzero(design.usable & (repeats == 1))
        temperature = _sandwich_temperature(design, layout, varying, asked.family == "gaussian")
        notes += [f"The temperature was set to {temperature:.3g}, from the sandwich variance."] * (temperature != 1)
    temperature = check_positive("temperature", 1 if temperature is None else temperature)
    if temperature > 1 and design.n / temperature < 3:
        raise InputError(f"A temperature of {temperature:.3g} leaves less than three of {design.n:g} observations.")
    return SharedRows(design, layout, temperature, repeats, notes)
