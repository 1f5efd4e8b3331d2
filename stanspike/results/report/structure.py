"""The reports of a graph, and of components."""

from typing import Any

import pandas as pd

from ...runtime.files import PathLike
from .. import plots, sensitivity
from ..page import Section
from ..summaries import LIKELY
from .common import MOST_ROWS, TOP, axes, counted, words, write_page

_IN_SENTENCE = 3  # links or nodes
_STRONGEST = 10  # links in the table of the prior's influence
_LEAST_CERTAIN = 5  # and beside those
_LEADERS = 6  # of a component's variables, in its sentence
_LOADINGS = 8  # and in its table


def _link_names(edges: pd.DataFrame) -> list[str]:
    return [f"{row.source} – {row.target}" for row in edges.itertuples()]


def _links_found(edges: pd.DataFrame, strongest: pd.DataFrame, nodes: int, fdr: float) -> list[str]:
    """The graph in sentences."""
    count = (
        f"{counted(len(edges), 'direct link')} among {nodes:,} variables, at a false discovery rate of {fdr:.0%}. "
        "A link means that two variables depend on each other even when all the rest are known."
    )
    if not len(edges):
        return [count]
    degrees = pd.concat([edges["source"], edges["target"]]).value_counts()
    hubs = [f"{name} ({degree})" for name, degree in degrees.head(_IN_SENTENCE).items()]
    connected = f"The most connected: {words(hubs)}."
    if len(degrees) < nodes:
        connected += f" Without any link: {counted(nodes - len(degrees), 'variable')}."
    return [count, f"The strongest: {words(_link_names(strongest.head(_IN_SENTENCE)))}.", connected]


def _link_moves(graph: Any, edges: pd.DataFrame, strongest: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """The prior's influence on some of the links, and on how many there are."""
    strongest = strongest.head(_STRONGEST)
    shown = pd.concat([strongest, edges.drop(strongest.index).tail(_LEAST_CERTAIN)])
    text, table = sensitivity.by_odds(_link_names(shown), shown["probability"].to_numpy())
    probability = graph.edge_probability.to_numpy()
    # Under the sparser prior a link needs these odds as fitted to keep even odds. The matrix holds each link twice.
    needed_odds = (sensitivity.FACTOR, 1, 1 / sensitivity.FACTOR)
    sparser, fitted, denser = ((probability > odds / (1 + odds)).sum() // 2 for odds in needed_odds)
    text += (
        " The table has the strongest links and the least certain of those listed. The number of links with "
        f"probability over 0.5 goes from {sparser:,} through {fitted:,} to {denser:,}."
    )
    return text, table.rename(columns={"variable": "link"})


def write_graph(graph: Any, path: PathLike, fdr: float) -> None:
    """The report of a graph."""
    edges = graph._found(fdr, level=0.95)
    nodes = graph.nodes
    strongest = edges.sort_values("partial_correlation", key=abs, ascending=False, kind="stable").head(TOP)
    legend = "Blue links are positive and red ones negative; thicker is stronger."
    table = graph._flagged(strongest).rename(columns={"partial_correlation": "strength"}).round(3)
    details = [
        Section("The graph", [legend], [graph.plot(fdr, axes(5)).figure]),
        Section("The strongest links", ["Partial correlations, with 95% intervals."], tables=[table]),
    ]
    unconverged = nodes.loc[~nodes["converged"], ["mcse", "degree"]].reset_index()
    if len(unconverged):
        details.append(Section("Nodes that did not converge", tables=[unconverged.head(MOST_ROWS)]))
    found = _links_found(edges, strongest, len(nodes), fdr)
    moves = _link_moves(graph, edges, strongest)
    write_page(path, "Which variables depend on each other?", graph, found, nodes["mcse"].max(), moves, details)


def _component_found(label: str, share: float, pip: pd.Series, leading: pd.DataFrame) -> str:
    """One component in a sentence. ``leading`` is the summary of its largest loadings."""
    members = (pip > LIKELY).sum()
    if not members:
        return f"{label} is not supported by the data."
    leaders = leading.index[leading["pip"] > LIKELY][:_LEADERS]
    opening = f"{label} explains {share:.1%} of the variance and involves {counted(members, 'variable')}"
    if members > len(leaders):
        return f"{opening}, led by {words(leaders)}."
    return f"{opening}: {words(leaders)}."


def _loading_moves(result: Any, table: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """The prior's influence on the table's rows, each of which is a variable in a component."""
    pip = result.pip
    columns = pip.columns.get_indexer(table["component"]) * len(pip) + pip.index.get_indexer(table["variable"])
    labels = [f"{row.variable} in {row.component}" for row in table.itertuples()]
    return sensitivity.by_reweighting(labels, table["pip"].to_numpy(), result._draws.indicators, columns)


def write_components(result: Any, path: PathLike) -> None:
    """The report of sparse PCA."""
    leading = result._leading(TOP)
    pip = result.pip
    shares = result.explained_variance_ratio
    found = [_component_found(label, share, pip[label], leading[label]) for label, share in shares.items()]
    height = len(leading) * plots.intervals_height(min(TOP, len(pip)))
    panels = result.plot(TOP, ax=axes(height, rows=len(leading)))
    table = pd.concat({label: own.head(_LOADINGS) for label, own in leading.items()}, names=["component"]).reset_index()
    shown = table.drop(columns=["mcse", "sd"]).rename(columns={"pip": "probability"}).round(3)
    legend = "Each variable's weight in its component, with a 95% interval. Grey ones probably take no part."
    details = [Section("The loadings", [legend], [panels[0].figure], [shown])]
    error = result.pip_mcse.to_numpy().max()
    write_page(path, "Which variables move together?", result, found, error, _loading_moves(result, table), details)
