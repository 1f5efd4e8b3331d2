"""Apply a saved fit to a new table: predictions with intervals, or component scores."""

from argparse import ArgumentParser, Namespace
from typing import Any

import stanspike as ss

from ..runtime.errors import InputError
from . import options, output, source


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("fit", help="a file written by --save")
    source.add_file(parser)
    parser.add_argument("--level", type=float, default=0.9, help="of the intervals (default: 0.9)")
    parser.add_argument("--offset", metavar="COLUMN", help="if the fit had one")
    parser.add_argument("--trials", metavar="COLUMN", help="for a binomial fit's intervals")
    parser.add_argument("--clusters", metavar="COLUMN", help="if the fit had clusters, to use what it learned of them")
    parser.add_argument("--time", metavar="COLUMN", help="if the fit was of a series")
    parser.add_argument("--kinship", metavar="FILE", help="of the new rows with the old, without names")
    parser.add_argument("--times", type=options.names, metavar="A,B", help="for a Cox fit, survival at these times")
    options.add_table_output(parser, default="csv")


def run(arguments: Namespace) -> int:
    import pandas as pd

    from ..tables.matrix import read_matrix

    result = ss.load(arguments.fit)
    if not isinstance(result, ss.Fit | ss.Components):
        raise InputError(f"{arguments.fit} holds a {type(result).__name__.lower()}, which makes no predictions.")
    schema = result._formula.schema if isinstance(result, ss.Fit) and result._formula else result._schema
    frame = source.read_file(arguments, [str(name) for name in schema.levels])
    frame = frame.rename(columns={str(name): name for name in schema.columns})
    vectors: dict[str, Any] = {}
    for role, name in options.given(arguments, "offset", "trials", "clusters", "time").items():
        vectors[role] = frame[source.require(frame, [name], f"--{role}")[0]]
    if isinstance(result, ss.Components):
        table = pd.DataFrame(result.transform(frame), columns=list(result.loadings.columns))
    else:
        if arguments.kinship:
            vectors["kinship"] = read_matrix(arguments.kinship)
        of_mean = {role: own for role, own in vectors.items() if role != "trials"}
        table = pd.DataFrame({"prediction": result.predict(frame, **of_mean)})
        table[["lower", "upper"]] = result.predict_interval(frame, arguments.level, **vectors)
        if result.family == "ordinal":
            classes = result.predict_proba(frame, vectors.get("offset"))
            table[[f"P({name})" for name in classes.columns]] = classes.to_numpy()
        if arguments.times:
            curves = result.predict_survival(frame, arguments.times, vectors.get("offset"))
            table[[f"S({time:g})" for time in curves.columns]] = curves.to_numpy()
    result._verdict.announce()
    output.write(table, table.to_string(index=False) if arguments.format == "text" else "", arguments)
    return 0
