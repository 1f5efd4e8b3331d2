"""Put finished components before the checks."""

import numpy as np

from ...checks import led_by
from ...checks.collinear import constant_sum
from ...checks.finding import Finding
from ...checks.links import check_links
from ...checks.links.case import MOST_ENTRIES, Links, Remedies
from ...checks.links.evidence import Evidence, evenly, examine, standard_columns, standardized
from ...checks.unequal import score_weights, unequal_noise
from ...core.design import Design
from ...core.spikes import SpikedData
from ...frames.dataset import Dataset
from ...results.components import Components
from ...runtime.compiled import Array
from ...specification.remedies import Wanted, by_hand, use
from ..shared.markers import labels_and_dates

_MOST_COLUMNS = 256  # of those in a component, and as many others


def _remedies(n: float) -> Remedies:
    return Remedies(
        clusters=lambda name: (by_hand(f"Subtract each column's means by {name!r}, or analyse those means alone."),),
        series=lambda _: (
            by_hand("Analyse the changes from row to row; or, if the rows are groups, subtract their means."),
        ),
        shape=lambda _: (by_hand("Look at the outlying rows, or transform those columns by logs or ranks."),),
        spread=lambda factor: (use(cov=Wanted("their covariance"), n=round(n / factor)),),
    )


def _links(table: Dataset, design: Design, pip: Array, loadings: Array) -> Links:
    """Each column is set against scores that are made without it."""
    members, count, names = pip > 0.5, pip.shape[1], table.schema.names
    weights, inside = score_weights(loadings * members), members.any(axis=1)
    scores = design.combine(np.flatnonzero(inside), weights[inside]).T
    sizes = np.maximum(scores.std(axis=1, keepdims=True), 1e-300)
    most = min(_MOST_COLUMNS, max(MOST_ENTRIES // design.rows // 2, 8))
    within, outside = (evenly(np.flatnonzero(own), most) for own in (inside, design.usable & ~inside))
    chosen, spreads = np.append(within, outside), np.sqrt(design.diagonal / design.n)
    series, parts, ends = np.empty((len(chosen) + count, design.rows), np.float32), [], []
    series[len(chosen) :] = whole = standardized(scores / sizes)
    rest = standard_columns(design, outside)
    series[len(within) : len(chosen)] = standardized(rest - rest @ np.linalg.pinv(whole) @ whole)
    for place, j in enumerate(within):
        column, tested = design.take(within[[place]])[0], np.flatnonzero(members[j])
        others = standardized((scores - np.outer(weights[j], column)) / sizes)
        series[place], evidence = examine(standardized(column / spreads[j]), others, tested)
        parts.append(evidence)
        ends += [(place, len(chosen) + k) for k in tested]
    labels, orders = labels_and_dates(table, None, None)
    return Links(
        series=series,
        owners=np.append(chosen, np.full(count, -1)),
        names=[*(names[j] for j in chosen), *(f"PC{k + 1}" for k in range(count))],
        is_graph=False,
        ends=np.array(ends, dtype=int).reshape(-1, 2),
        probabilities=pip[chosen][members[chosen]],
        evidence=Evidence.join(parts),
        tested=float(design.usable.sum() * count),
        remedies=_remedies(design.n),
        row_name=table.row_name,
        labels=labels,
        orders=orders | {"row": np.arange(design.rows)},
    )


def check_components(
    result: Components, data: SpikedData, table: Dataset, original: Design, separate: bool
) -> dict[str, Finding]:
    pip = result.pip.to_numpy()
    loadings = result.loadings.to_numpy()
    found = check_links(_links(table, original, pip, loadings)) if original.rows else {}
    if not separate:
        remedy = use(noise="separate") if result.method == "spiked" else use(noise="separate", method="spiked")
        found = {"noise": unequal_noise(data, pip, loadings, table.schema.names, remedy)} | found
    return led_by("collinear", constant_sum(original, table.schema.names, (pip > 0.5).any(axis=1)), found)
