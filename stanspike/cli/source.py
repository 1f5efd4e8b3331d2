"""The table that a command works on."""

from argparse import ArgumentParser, Namespace
from collections.abc import Collection
from typing import Any

from ..runtime.errors import InputError, suggestion
from .options import given, names


def add_file(parser: ArgumentParser) -> Any:
    parser.add_argument("file", help="CSV or TSV (also compressed), a spreadsheet or Parquet; - for standard input")
    group = parser.add_argument_group("table (what is not given is detected)")
    group.add_argument("--encoding", help="such as utf-8 or cp1252")
    group.add_argument("--delimiter", help="one character, tab or space")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    group.add_argument("--sheet", help="of a spreadsheet (default: the largest)")
    return group


def configure(parser: ArgumentParser, covariance: bool = False) -> None:
    group = add_file(parser)
    for flag, text in (
        ("--exclude", "columns to leave out"),
        ("--categorical", "columns whose numbers are codes"),
        ("--keep", "numeric columns to use although they look like identifiers"),
    ):
        group.add_argument(flag, type=names, action="extend", default=[], metavar="A,B", help=text)
    group.add_argument(
        "--missing",
        default="raise",
        choices=["raise", "drop", "mean"],
        help="refuse missing values (default), drop their rows, or fill in column means",
    )
    if covariance:
        group.add_argument("--covariance", action="store_true", help="the table is a covariance or correlation matrix")
        group.add_argument("--n", type=int, help="the number of observations behind that matrix")


def require(frame: Any, wanted: Collection[str], flag: str) -> list[str]:
    """The columns that a flag names, as the table spells them."""
    from ..tables import matched

    found = matched(wanted, frame.columns)
    for name in found:
        if name not in frame.columns:
            raise InputError(f"{flag} names {name!r}, which is not a column.{suggestion(name, frame.columns)}")
    return found


def located(frame: Any, roles: dict[str, str]) -> dict[str, str]:
    """For flags that each name one column."""
    return {role: require(frame, [name], f"--{role.replace('_', '-')}")[0] for role, name in roles.items()}


def in_order(column: Any, levels: list[str]) -> Any:
    import pandas as pd

    from ..frames.cells import labels

    return labels(column).astype(pd.CategoricalDtype(list(dict.fromkeys(levels)), ordered=True))


def read_file(arguments: Namespace, categorical: Collection[str] = (), unused: Collection[str] = ()) -> Any:
    from ..tables import Hints, read_table

    hints = Hints(arguments.encoding, arguments.delimiter, arguments.decimal, arguments.sheet, categorical, unused)
    return read_table(arguments.file, hints)


def read(arguments: Namespace, needed: Collection[str] = ()) -> tuple[Any, Any]:
    """The table without its excluded columns and its numeric labels, unless those are ``needed``; and what it lost."""
    from ..tables import matched, without_labels

    frame = read_file(arguments, arguments.categorical, arguments.exclude)
    exclude, _, keep = (
        require(frame, getattr(arguments, own), f"--{own}") for own in ("exclude", "categorical", "keep")
    )
    table = without_labels(frame, [*matched(needed, frame.columns), *keep, *exclude]).drop(columns=exclude)
    return table, frame.drop(columns=table.columns)


def read_kinship(path: str, frames: list[Any]) -> Any:
    """A matrix with a row for each of the table's. One with names is matched to the column that holds them."""
    from ..frames.cells import labels
    from ..frames.labels import only_counts
    from ..tables.matrix import read_matrix

    matrix = read_matrix(path)
    if not hasattr(matrix, "columns"):
        return matrix
    if only_counts(matrix.index, list(matrix.columns)):
        if matrix.shape[0] != matrix.shape[1]:
            return matrix
        matrix.index = matrix.columns
    for frame in frames:
        for _, column in frame.items():
            if column.is_unique and (names := labels(column)).isin(matrix.index).all():
                return (
                    matrix.loc[names].set_axis(frame.index).rename(columns=dict(zip(names, frame.index, strict=True)))
                )
    raise InputError(
        f"The matrix in {path} has names such as {matrix.index[0]!r}, but no column of the table holds them."
    )


def data_or_covariance(arguments: Namespace, key: str) -> dict[str, Any]:
    """The table as the argument ``key``, or as ``cov`` and ``n``; and the columns that mark its clusters or times."""
    from ..frames.dataset import WithMarkers

    roles = given(arguments, "clusters", "time")
    if not arguments.covariance and arguments.n is None:
        frame, aside = read(arguments, roles.values())
        if frame.shape[0] == frame.shape[1] and (frame.to_numpy() == frame.to_numpy().T).all():
            raise InputError("The table is a symmetric matrix, not rows of data. Add --covariance and --n.")
        return {key: WithMarkers(frame, aside), **located(frame, roles)}
    frame = read_file(arguments)
    if frame.shape[1] == len(frame) + 1:  # the first column labels the rows
        frame = frame.set_index(frame.columns[0])
    if frame.shape[1] == len(frame) and set(frame.index) != set(frame.columns):
        frame.index = frame.columns
    exclude = require(frame, arguments.exclude, "--exclude")
    return {"cov": frame.drop(index=exclude, columns=exclude, errors="ignore"), "n": arguments.n, **roles}
