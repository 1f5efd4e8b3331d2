"""The table that a command works on."""

from argparse import ArgumentParser, Namespace
from typing import Any

from ..core.errors import InputError, suggestion
from .options import names


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", help="a CSV file with a header row")
    group = parser.add_argument_group("table")
    group.add_argument("--exclude", type=names, action="extend", default=[], metavar="A,B", help="columns to leave out")
    group.add_argument(
        "--missing",
        default="raise",
        choices=["raise", "drop", "mean"],
        help="refuse missing values (default), drop their rows, or fill in column means",
    )


def require(frame: Any, wanted: list[str], flag: str) -> None:
    for name in wanted:
        if name not in frame.columns:
            raise InputError(f"{flag} names {name!r}, which is not a column.{suggestion(name, frame.columns)}")


def read(arguments: Namespace) -> Any:
    import pandas as pd

    frame = pd.read_csv(arguments.file)
    require(frame, arguments.exclude, "--exclude")
    return frame.drop(columns=arguments.exclude)
