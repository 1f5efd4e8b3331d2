"""Find which columns of a table depend on each other, given all the rest."""

from argparse import ArgumentParser, Namespace
from typing import Any

import stanspike as ss

from ..runtime.errors import InputError, listing, warn
from ..specification.options import ROWS
from . import options, output, source


def configure(parser: ArgumentParser) -> None:
    source.configure(parser, covariance=True)
    group = parser.add_argument_group("model")
    group.add_argument("--family", choices=["gaussian", "binomial"], help="binomial fits an Ising model")
    group.add_argument("--method", help="any method of regress")
    group.add_argument("--rule", choices=["mean", "and", "or"], help="how an edge's two probabilities combine")
    group.add_argument(
        "--normal-scores", action="store_true", help="use normal quantiles of the ranks, for skewed data"
    )
    group.add_argument(
        "--ordered", choices=["indicators", "scores"], help="scores makes an ordered categorical one node"
    )
    group.add_argument(
        "--levels",
        type=options.names,
        metavar="A,B",
        help="orders each column that has only these labels, lowest first",
    )
    options.add_declared(parser.add_argument_group(ROWS), "clusters", "time", "temperature", "checks")
    options.add_prior(parser)
    options.add_cluster(options.add_run(parser), "nodes")
    options.add_output(parser).add_argument("--graphml", metavar="FILE", help="write the selected edges as GraphML")


def _order(table: Any, levels: list[str]) -> None:
    from ..frames.cells import labels

    fitting = []
    for name, column in table.items():
        values = labels(column).dropna()
        if (listed := values.isin(levels)).all():
            fitting.append(name)
        elif listed.mean() > 0.5:
            warn(
                f"Column {name!r} is not ordered, as it has labels that --levels does not list: "
                f"{listing(values[~listed].unique().tolist())}. Correct those, or list them."
            )
    if not fitting:
        raise InputError("No column has only the labels that --levels lists.")
    for name in fitting:
        table[name] = source.in_order(table[name], levels)


def run(arguments: Namespace) -> int:
    data = source.data_or_covariance(arguments, "Z")
    given = options.given(arguments, "family", "method", "rule", "normal_scores", "checkpoint", "missing")
    given |= options.given(arguments, "ordered", "temperature", "checks")
    if arguments.levels and "Z" in data:
        _order(data["Z"].table, arguments.levels)
    with options.cluster(arguments.scheduler) as client:
        graph = ss.graph(**data, **given, **options.run(arguments), prior=options.prior(arguments), executor=client)
    if arguments.graphml:
        graph.to_graphml(arguments.graphml, arguments.fdr)
    return output.show(graph, graph.edges(arguments.fdr, level=0.95), graph._describe(arguments.fdr), arguments)
