"""The table that a command works on."""

from argparse import ArgumentParser, Namespace
from typing import Any

from ..core.errors import InputError, suggestion
from .options import names


def configure(parser: ArgumentParser, covariance: bool = False) -> None:
    parser.add_argument("file", help="a CSV file with a header row")
    group = parser.add_argument_group("table")
    group.add_argument("--exclude", type=names, action="extend", default=[], metavar="A,B", help="columns to leave out")
    group.add_argument(
        "--missing",
        default="raise",
        choices=["raise", "drop", "mean"],
        help="refuse missing values (default), drop their rows, or fill in column means",
    )
    if covariance:
        group.add_argument("--covariance", action="store_true", help="the table is a covariance or correlation matrix")
        group.add_argument("--n", type=int, help="the number of observations behind that matrix")


def require(frame: Any, wanted: list[str], flag: str) -> None:
    for name in wanted:
        if name not in frame.columns:
            raise InputError(f"{flag} names {name!r}, which is not a column.{suggestion(name, frame.columns)}")


def read(arguments: Namespace) -> Any:
    import pandas as pd

    frame = pd.read_csv(arguments.file)
    require(frame, arguments.exclude, "--exclude")
    return frame.drop(columns=arguments.exclude)


def data_or_covariance(arguments: Namespace, key: str) -> dict[str, Any]:
    """The table as the argument ``key``, or as ``cov`` and ``n``."""
    if not arguments.covariance and arguments.n is None:
        return {key: read(arguments)}
    frame = read(Namespace(**vars(arguments) | {"exclude": []}))
    if frame.shape[1] == len(frame) + 1:  # the first column labels the rows
        frame = frame.set_index(frame.columns[0])
    if frame.shape[1] == len(frame) and set(frame.index) != set(frame.columns):
        frame.index = frame.columns
    require(frame, arguments.exclude, "--exclude")
    return {"cov": frame.drop(index=arguments.exclude, columns=arguments.exclude, errors="ignore"), "n": arguments.n}
