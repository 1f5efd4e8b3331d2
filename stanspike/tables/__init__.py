"""Read a user's file as a table: text in any common dialect, a spreadsheet or Parquet."""

import os
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from ..runtime.errors import InputError, listing, warn
from . import formats, layout, regular, text, values


@dataclass
class Hints:
    """What the user has said about the file; the rest is detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    categorical: Collection[str] = ()
    unused: Collection[str] = ()  # columns whose cells need no checking


def matched(wanted: Collection[str], columns: Collection[str]) -> list[str]:
    """Each name; or, if there is no such column, the only one that differs from it just in case."""
    alike = [[own for own in columns if str(own).casefold() == name.casefold()] for name in wanted]
    return [own[0] if len(own) == 1 else name for name, own in zip(wanted, alike, strict=True)]


def _read_regular(path: str, content: bytes, hints: Hints) -> pd.DataFrame | None:
    if hints.decimal == "," or (file := regular.recognize(content, hints.encoding, hints.delimiter)) is None:
        return None
    if path != "-" and os.path.isfile(path) and os.path.getsize(path) == len(content) > 2**22:
        file = file._replace(path=os.path.abspath(path))
    names = layout.tidy(file.header)
    return regular.read(file, matched(hints.categorical, names), matched(hints.unused, names))


def read_table(path: str, hints: Hints) -> pd.DataFrame:
    """The table, indexed by line or row number so that errors can name the place. ``"-"`` is standard input."""
    content = formats.read_bytes(path)
    if formats.is_parquet(content):
        frame = formats.parquet(content)
        return frame.astype({name: "category" for name in matched(hints.categorical, frame.columns) if name in frame})
    if formats.is_workbook(content):
        rows, delimiter, unit = formats.sheet_rows(content, hints.sheet), "", "row"
    elif (plain := _read_regular(path, content, hints)) is not None:
        return layout.without_totals(plain)
    else:
        (rows, delimiter), unit = text.split(text.decode(content, hints.encoding), hints.delimiter), "line"
    del content
    names, numbers, cells = layout.find_table(rows, unit)
    if len(cells) == 0:
        raise InputError(f"{path} has a header but no rows of data.")
    index = pd.Index(numbers, name=unit)
    frame = values.convert(
        names, cells, index, delimiter, hints.decimal, matched(hints.categorical, names), matched(hints.unused, names)
    )
    return layout.without_totals(frame)


def without_labels(frame: pd.DataFrame, keep: Collection[str]) -> pd.DataFrame:
    """Leave out numeric columns that only label the rows. Text ones are left out by the models themselves."""
    labels = [name for name in frame.columns if name not in keep and values.is_label(frame, name)]
    if labels:
        warn(f"Left out as identifiers or dates: {listing(labels)}. Use --keep for one that is a measurement.")
    return frame.drop(columns=labels)
