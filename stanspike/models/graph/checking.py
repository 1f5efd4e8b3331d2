"""Put a finished graph before the checks."""

import numpy as np

from ...checks import led_by
from ...checks.collinear import collinear
from ...checks.finding import Finding
from ...checks.labels import Label
from ...checks.links import check_links
from ...checks.links.case import LIKELY, MOST_ENTRIES, Links
from ...checks.links.evidence import Evidence, evenly, examine, standard_columns
from ...checks.relations import Columns
from ...core.design import Design
from ...frames.dataset import Dataset
from ...results.graph import RULES, Graph
from ...runtime.compiled import Array
from ..shared.markers import MOST_LEVELS, labels_and_dates
from .remedies import GraphRemedies
from .request import Request
from .rows import SharedRows

_MOST_NEIGHBOURS = 60  # in a node's refit, which bounds its cost
_ROWS_PER_NEIGHBOUR = 3  # the fewest, so that the refit leaves residuals to look at
_FEWEST_EXAMINED = 24  # nodes, however many rows each has
_NODES_PER_SEED = 3  # in a sample of nodes, which leaves room for two neighbours of each, as the default prior expects


def check_graph(graph: Graph, data: Dataset, rows: SharedRows, asked: Request) -> dict[str, Finding]:
    """The findings by name: whether columns fix each other, and then whether the rows bear the edges out."""
    directed = graph._directed
    probability = RULES[asked.rule](directed, directed.T)
    likely = probability > LIKELY
    if not rows.design.rows:
        finding = collinear(Columns(rows.design, data.schema.names), directed, likely)
        if finding.passed:
            return {}  # passing says nothing of the rows behind a matrix
        return {"collinear": finding}
    as_given = Design(rows.as_given, threads=rows.design.threads)
    finding = collinear(Columns(as_given, data.schema.names), directed, likely)
    nodes = _examined(likely, rows)
    if len(nodes) < 2:
        return {"collinear": finding}
    links = _links(nodes, directed, probability, data, rows, asked)
    return led_by("collinear", finding, check_links(links))


def _examined(likely: Array, rows: SharedRows) -> Array:
    """The nodes that vary from row to row. If they are too many to hold, an even sample with some of its neighbours,
    as a sample alone would have next to no edges within it.
    """
    able = rows.design.usable & (rows.repeats == 1)
    nodes = np.flatnonzero(able)
    most = max(MOST_ENTRIES // rows.design.rows, _FEWEST_EXAMINED)
    if len(nodes) <= most:
        return nodes
    seeds = evenly(nodes, most // _NODES_PER_SEED)
    neighbours = np.flatnonzero(likely[seeds].any(axis=0) & able)
    return np.union1d(seeds, neighbours[: most - len(seeds)])


def _neighbours(node: int, directed: Array, probability: Array, rows: int) -> Array:
    """The other ends of the node's edges: as many as its refit can take, with the likeliest in its regression first."""
    others = np.flatnonzero(probability[node] > LIKELY)
    likeliest_first = np.argsort(-directed[node, others], kind="stable")
    most = min(_MOST_NEIGHBOURS, rows // _ROWS_PER_NEIGHBOUR)
    return others[likeliest_first[:most]]


def _answers_for(node: int, others: Array, directed: Array) -> Array:
    """Which of its edges the node is examined for. Each goes to the end that is surer of it, or else to the first."""
    own = directed[node, others]
    theirs = directed[others, node]
    return (own > theirs) | ((own == theirs) & (node < others))


def _refit(nodes: Array, directed: Array, probability: Array, design: Design) -> tuple[Array, Array, Evidence]:
    """Regress each node on its neighbours by least squares.

    Returns the residuals, the edges among the nodes as pairs of positions in ``nodes``, and those edges' evidence.
    """
    positions = np.full(design.p, -1)
    positions[nodes] = np.arange(len(nodes))
    residuals = np.empty((len(nodes), design.rows), np.float32)
    ends: list[tuple[int, int]] = []
    parts = []
    for position, node in enumerate(nodes):
        others = _neighbours(node, directed, probability, design.rows)
        is_examined = positions[others] >= 0
        tested = np.flatnonzero(_answers_for(node, others, directed) & is_examined)
        columns = standard_columns(design, np.append(node, others))
        residual, evidence = examine(columns[0], columns[1:], tested)
        residuals[position] = residual
        parts.append(evidence)
        ends.extend((position, positions[other]) for other in others[tested])
    return residuals, np.array(ends, dtype=int).reshape(-1, 2), Evidence.join(parts)


def _labels_and_orders(data: Dataset, rows: SharedRows) -> tuple[list[Label], dict[str, Array]]:
    """The ways in which rows might still depend on each other. A given time is the only order, and a label too if
    rows share moments, as the units of a panel can share a shock.
    """
    layout = rows.layout
    clusters = None if layout is None else layout.codes
    labels, orders = labels_and_dates(data, clusters, None)
    if layout is None or layout.times is None:
        return labels, orders | {"row": np.arange(rows.design.rows)}
    _, moments = np.unique(layout.times, return_inverse=True)
    if 1 <= moments.max() < MOST_LEVELS * rows.design.rows:
        labels.append(Label("time", moments, np.empty(0, int)))
    return labels, {"time": layout.order}


def _links(nodes: Array, directed: Array, probability: Array, data: Dataset, rows: SharedRows, asked: Request) -> Links:
    """The edges among these nodes, in the form that the checks take."""
    residuals, ends, evidence = _refit(nodes, directed, probability, rows.design)
    labels, orders = _labels_and_orders(data, rows)
    sources, targets = nodes[ends].T
    return Links(
        series=residuals,
        owners=nodes,
        names=[data.schema.names[node] for node in nodes],
        is_graph=True,
        ends=ends,
        probabilities=probability[sources, targets],
        evidence=evidence,
        tested=len(nodes) * (len(nodes) - 1) / 2,
        remedies=GraphRemedies(data, rows, asked),
        row_name=data.row_name,
        labels=labels,
        orders=orders,
        temperature=rows.temperature,
        normal=asked.is_gaussian,
    )
