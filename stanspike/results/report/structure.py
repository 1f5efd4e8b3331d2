"""The reports of a graph, and of components."""

from typing import Any

import pandas as pd

from ...runtime.files import PathLike
from .. import sensitivity
from ..page import Section
from .common import TOP, axes, counted, words, write_page


def write_graph(graph: Any, path: PathLike, fdr: float) -> None:
    edges = graph._found(fdr, level=0.95)
    nodes = graph.nodes
    strongest = edges.sort_values("partial_correlation", key=abs, ascending=False, kind="stable").head(TOP)
    found = [
        f"{counted(len(edges), 'direct link')} among {len(nodes):,} variables, at a false discovery rate of {fdr:.0%}. "
        "A link means that two variables depend on each other even when all the rest are known."
    ]
    if len(edges):
        degrees = pd.concat([edges["source"], edges["target"]]).value_counts()
        found += [
            f"The strongest: {words(f'{row.source} – {row.target}' for row in strongest.head(3).itertuples())}.",
            f"The most connected: {words(f'{name} ({count})' for name, count in degrees.head(3).items())}."
            + f" Without any link: {counted(len(nodes) - len(degrees), 'variable')}." * (len(degrees) < len(nodes)),
        ]
    shown = pd.concat([strongest.head(10), edges.drop(strongest.index[:10]).tail(5)])
    text, table = sensitivity.by_odds(
        [f"{row.source} – {row.target}" for row in shown.itertuples()], shown["probability"].to_numpy()
    )
    counts = [int((graph.edge_probability > odds / (1 + odds)).sum().sum() // 2) for odds in (3, 1, 1 / 3)]
    text += (
        " The table has the strongest links and the least certain of those listed. The number of links with "
        "probability over 0.5 goes from {:,} through {:,} to {:,}.".format(*counts)
    )
    details = [
        Section(
            "The graph",
            ["Blue links are positive and red ones negative; thicker is stronger."],
            [graph.plot(fdr, axes(5)).figure],
        ),
        Section(
            "The strongest links",
            ["Partial correlations, with 95% intervals."],
            tables=[graph._flagged(strongest).rename(columns={"partial_correlation": "strength"}).round(3)],
        ),
    ]
    if not nodes["converged"].all():
        details.append(
            Section(
                "Nodes that did not converge", tables=[nodes[~nodes["converged"]].reset_index().iloc[:50, [0, 2, 3]]]
            )
        )
    write_page(
        path,
        "Which variables depend on each other?",
        graph,
        found,
        nodes["mcse"].max(),
        (text, table.rename(columns={"variable": "link"})),
        details,
    )


def write_components(result: Any, path: PathLike) -> None:
    leading, pip, found = result._leading(TOP), result.pip, []
    for label, share in result.explained_variance_ratio.items():
        members, largest = (pip[label] > 0.5).sum(), leading[label].query("pip > 0.5").index[:6]
        found.append(
            f"{label} explains {share:.1%} of the variance and involves {counted(members, 'variable')}"
            f"{', led by' if members > len(largest) else ':'} {words(largest)}."
            if members
            else f"{label} is not supported by the data."
        )
    panels = result.plot(TOP, ax=axes(len(leading) * (0.9 + 0.22 * min(TOP, len(pip))), len(leading)))
    table = pd.concat({label: own.head(8) for label, own in leading.items()}, names=["component"]).reset_index()
    columns = pip.columns.get_indexer(table["component"]) * len(pip) + pip.index.get_indexer(table["variable"])
    moves = sensitivity.by_reweighting(
        [f"{row.variable} in {row.component}" for row in table.itertuples()],
        table["pip"].to_numpy(),
        result._draws.indicators,
        columns,
    )
    table = table.drop(columns=["mcse", "sd"]).rename(columns={"pip": "probability"}).round(3)
    details = [
        Section(
            "The loadings",
            ["Each variable's weight in its component, with a 95% interval. Grey ones probably take no part."],
            [panels[0].figure],
            [table],
        )
    ]
    write_page(path, "Which variables move together?", result, found, result.pip_mcse.to_numpy().max(), moves, details)
