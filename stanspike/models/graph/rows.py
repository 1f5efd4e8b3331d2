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
from .request import Request

_FEWEST_OBSERVATIONS = 3  # that a temperature may leave, as for the n of a covariance matrix
# The columns from whose pairs a temperature is estimated: plenty for a mean, and a few however long they are.
_MOST_COLUMNS = 256
_FEWEST_COLUMNS = 8


@dataclass
class SharedRows:
    """What the nodes are regressed on, and how much its rows count."""

    design: Design  # with no rows, for a covariance matrix
    as_given: Any  # the values before any normal scores or whitening
    layout: Layout | None
    temperature: float
    repeats: Array  # by column: the rows for each of its own values, which is over 1 if it is constant in clusters
    notes: list[str]

    def node_temperatures(self) -> Array:
        """The graph's temperature; raised for a node that is constant in clusters, so that each counts once."""
        return np.where(self.repeats > 1, np.maximum(self.repeats, self.temperature), self.temperature)


def shared_rows(data: Dataset, n: float | None, asked: Request, threads: int) -> SharedRows:
    """Prepare the rows for all the nodes. ``n`` comes with a covariance matrix. ``data.values`` may be replaced."""
    as_given = data.values
    layout = read_layout(data)[0]
    if n is None:
        data.values = _transformed(data, layout, asked)
        design = data.design(None, asked.intercept, asked.standardize, threads)
    else:
        design = Design.from_gram(data.values, n, asked.standardize)
        data.notice_constant(design)
    rows = SharedRows(design, as_given, layout, temperature=1.0, repeats=np.ones(design.p), notes=[])
    if layout is not None:
        _allow_for_layout(rows, layout, data.schema.names, asked)
    _set_temperature(rows, asked)
    return rows


def _transformed(data: Dataset, layout: Layout | None, asked: Request) -> Any:
    """The values as the family takes them. A series gets its normal scores later, as they are for its steps."""
    if not asked.is_gaussian:
        return _two_valued(data)
    is_series = layout is not None and layout.times is not None
    if asked.normal_scores and not is_series:
        return _normal_scores(data.values)
    return data.values


def _two_valued(data: Dataset) -> Array:
    """Each column as 1 for its higher value and 0 for its lower. One with a third value is refused."""
    values = dense_columns(data.values, np.arange(data.values.shape[1]))
    low = values.min(axis=0)
    high = values.max(axis=0)
    between = (values != low) & (values != high)
    if between.any():
        row, column = np.argwhere(between)[0]
        raise InputError(
            f"Column {data.schema.names[column]!r} is {values[row, column]:g} in row {row}, besides {low[column]:g} "
            f"and {high[column]:g}; family='binomial' needs two values in each column."
        )
    return np.ascontiguousarray(values > low, dtype=np.int8)


def _normal_scores(values: Any) -> Array:
    """The normal quantiles of each column's ranks, which undo any increasing distortion of a normal column."""
    from scipy.stats import rankdata

    ranks = rankdata(dense_columns(values, np.arange(values.shape[1])), axis=0)
    return special.ndtri((ranks - 0.5) / len(ranks))


def _allow_for_layout(rows: SharedRows, layout: Layout, names: list[Any], asked: Request) -> None:
    """Set the rows' repeats, whiten their design if it is Gaussian, and note both."""
    design = rows.design
    columns = design.take(np.arange(design.p))
    if layout.codes is not None:
        rows.repeats = _repeats(columns, design.usable, layout.codes)
    repeated = rows.repeats > 1
    if asked.is_gaussian:
        parameters = _whiten(columns, design, layout, asked.intercept)
        values = columns.T
        if asked.normal_scores and layout.times is not None:
            values = np.where(repeated, values, _normal_scores(values))
        rows.design = Design(values, None, False, asked.standardize, design.threads)
        rows.notes.append(_describe_whitening(parameters))
    if repeated.any():
        listed = listing(names[j] for j in np.flatnonzero(repeated))
        rows.notes.append(f"These columns are constant within clusters, and count once for each: {listed}.")


def _repeats(columns: Array, usable: Array, codes: Array) -> Array:
    """By column: the mean size of a cluster if it is constant within every one, and otherwise 1."""
    _, first_rows = np.unique(codes, return_index=True)
    observations = max(len(first_rows), _FEWEST_OBSERVATIONS)
    repeats = np.ones(len(columns))
    for j in np.flatnonzero(usable):
        by_cluster = columns[j, first_rows]
        if (columns[j] == by_cluster[codes]).all():
            repeats[j] = max(len(codes) / observations, 1)
    return repeats


def _whiten(columns: Array, design: Design, layout: Layout, intercept: bool) -> list[dict[str, float]]:
    """Replace each of the design's ``columns`` by its errors under its own level and series, in the user's units.

    Returns each one's parameters. Whitening the columns one by one, and not all of them for each node, keeps one Gram
    matrix for the whole graph.
    """
    no_variables = resolve_selection(Prior(), np.zeros(design.p, bool), np.empty(0, int))
    unused_slab = resolve_slab(Prior(slab_variance=1), InvGamma(1, 1))
    covariance = Sum(design.rows, parts_of(layout))
    parameters = []
    for j in np.flatnonzero(design.usable):
        pilot = Pilot(design, StandIn(columns[j], covariance), intercept, no_variables, unused_slab)
        mode = pilot.search()[0].point
        fitted = pilot.stand_in.covariance
        constant, errors = fitted.at(mode).apply(np.vstack([np.ones(design.rows), columns[j]]))
        if intercept:  # whitening bends the constant, so centring would not remove it
            errors = errors - (constant @ errors) / (constant @ constant) * constant
        columns[j] = errors * design.scale[j]
        parameters.append(fitted.describe(mode))
    return parameters


def _describe_whitening(parameters: list[dict[str, float]]) -> str:
    """A note on what was taken out of the columns, as the edges are then not those of the raw values."""
    parts = []
    if parameters and "cluster_variance" in parameters[0]:
        shares = []
        for column in parameters:
            between = column["cluster_variance"]
            shares.append(between / (between + column.get("series_variance", 1)))
        parts.append(f"a level for each cluster ({min(shares):.0%} to {max(shares):.0%} of its variance)")
    if parameters and "autocorrelation" in parameters[0]:
        memories = [column["autocorrelation"] for column in parameters]
        parts.append(f"its own past (autocorrelation {min(memories):.2f} to {max(memories):.2f})")
    removed = " and ".join(parts) or "its mean"
    return f"The graph is of what is left of each column given {removed}."


def _set_temperature(rows: SharedRows, asked: Request) -> None:
    """As given, or estimated. An Ising model cannot be whitened, so its dependent rows get an estimate unasked."""
    temperature = asked.temperature
    if temperature is None:
        is_dependent_ising = rows.layout is not None and not asked.is_gaussian
        temperature = "auto" if is_dependent_ising else 1
    if temperature == "auto":
        temperature = _sandwich_temperature(rows, asked.is_gaussian)
        if temperature != 1:
            rows.notes.append(f"The temperature was set to {temperature:.3g}, from the sandwich variance.")
    rows.temperature = check_positive("temperature", temperature)
    n = rows.design.n
    if rows.temperature > 1 and n / rows.temperature < _FEWEST_OBSERVATIONS:
        raise InputError(f"A temperature of {rows.temperature:.3g} leaves less than three of {n:g} observations.")


def _sandwich_temperature(rows: SharedRows, normal: bool) -> float:
    """How much more a typical pair's correlation varies than the model says, and at least 1.

    It is the factor from uneven rows, if the model takes them to be ``normal``, times that from their dependence.
    """
    design = rows.design
    varying = np.flatnonzero(design.usable & (rows.repeats == 1))
    affordable = max(MOST_ENTRIES // design.rows, _FEWEST_COLUMNS)
    sample = evenly(varying, min(_MOST_COLUMNS, affordable))
    if len(sample) < 2:
        return 1.0
    series = standard_columns(design, sample)
    pairs = Pairs(np.arange(len(sample)), np.arange(len(sample)))
    factor = 1.0
    if normal:
        unevenness, _ = by_rows(series, pairs)
        factor = max(unevenness, 1)
    if rows.layout is not None:
        factor *= _dependence_factor(series, pairs, rows.layout)
    return min(factor, max(design.n / _FEWEST_OBSERVATIONS, 1))


def _dependence_factor(series: Array, pairs: Pairs, layout: Layout) -> float:
    """The larger of the factors from clusters and from time. They overlap, so they do not multiply."""
    factor = 1.0
    if layout.codes is not None:
        factor = max(factor, pairs.typical(in_clusters(series, layout.codes).values))
    if layout.times is not None and series.shape[1] >= FEWEST_ROWS:
        factor = max(factor, pairs.typical(in_order(series, layout.order).values))
    return factor
