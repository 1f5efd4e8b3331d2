"""Read a regular file of numbers without making a Python string of each cell.

A file is regular if its first line is the header, every other line is a full row in ASCII, and nothing in it could be a
decimal comma. The general reader would then skip nothing and read each number as ``float`` does, so the table is the
same. Any other file is left to that reader, with all its errors.
"""

import io
from collections.abc import Collection
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..runtime.compiled import Array
from . import layout, text, values
from .formats import check_cells

_FIRST_ROWS = 20  # which show the columns that hold numbers


class Regular(NamedTuple):
    content: bytes
    delimiter: str
    header: list[str]
    first_rows: Array
    count: int  # of rows

    def load(self, columns: list[int], kind: Any) -> Array:
        options: dict[str, Any] = {"delimiter": self.delimiter, "quotechar": '"', "comments": None, "encoding": "ascii"}
        stream = io.BytesIO(self.content)
        stream.readline()
        return np.loadtxt(stream, kind, usecols=columns, ndmin=2, **options)


def recognize(content: bytes, encoding: str | None, delimiter: str | None) -> Regular | None:
    start, end = content.find(b"\n") + 1, len(content) - len(content[-64:]) + len(content[-64:].rstrip(b"\r\n"))
    body = np.frombuffer(content, np.uint8)[start:end]
    if encoding or not 0 < start < end or body.max() > 126 or any(own in content for own in (b"\0", b"\x1a")):
        return None
    if b"\r" in content and content.count(b"\r") != content.count(b"\r\n"):
        return None
    try:
        content[:start].decode()
    except UnicodeDecodeError:
        return None
    sample = text.decode(content[: start + text.SAMPLE], None)
    if sample.startswith(("sep=", '"sep=')) or (b'"' in content and b' "' in content):
        return None
    delimiter, quote = text.dialect(sample, delimiter)
    if delimiter not in ",\t|" or quote != '"':
        return None
    lines = (row for _, row in islice(text.rows(sample, delimiter, quote), 1 + _FIRST_ROWS))
    header, *rows = [[cell.strip() for cell in row] for row in lines] + [[]]
    count, rows = content.count(b"\n", start, end) + 1, [row for row in rows if len(row) == len(header)]
    if len(header) < 3 or not rows or not all(header[1:]) or layout.is_rule(header):
        return None
    if content.count(delimiter.encode(), start, end) != count * (len(header) - 1):
        return None
    return Regular(content, delimiter, header, np.array(rows, dtype=object), count)


def _holds_numbers(cells: Array) -> bool:
    try:
        return bool(np.isfinite(cells.astype(float)).all())
    except ValueError:
        return False


def read(file: Regular, categorical: Collection[str], unused: Collection[str]) -> pd.DataFrame | None:
    """None if the rows turn out not to be regular. ``categorical`` and ``unused`` are among ``layout.tidy``'s names."""
    names, worded = layout.tidy(file.header), {*categorical, *unused, ""}
    is_plain = [name not in worded and _holds_numbers(own) for name, own in zip(names, file.first_rows.T, strict=True)]
    plain, others = (np.flatnonzero(np.array(is_plain) == wanted).tolist() for wanted in (True, False))
    if not any(is_plain[:9]) or all(values.looks_numeric(file.header[j]) for j in plain):
        return None  # a row could be a rule, or the header a row
    check_cells((file.count + 1) * len(names))
    try:
        numbers = file.load(plain, float)
        cells = np.frompyfunc(str.strip, 1, 1)(file.load(others, object)) if others else np.empty((file.count, 0))
    except ValueError:
        return None
    doubtful = (cell for cell in set(cells.flat) if "," in cell or cell.count(".") > 1)
    if len(numbers) != file.count or not np.isfinite(numbers.sum()) or any(map(values.looks_numeric, doubtful)):
        return None
    by_column = dict(zip(others, cells.T, strict=True))
    kept, index = layout.named_columns(names, by_column.__getitem__), pd.Index(np.arange(file.count) + 2, name="line")
    frame = pd.DataFrame(numbers, index, [names[j] for j in plain], copy=False)
    if not (others := [j for j in kept if j in by_column]):
        return frame
    cells = np.column_stack([by_column[j] for j in others])
    words = values.convert([names[j] for j in others], cells, index, file.delimiter, None, categorical, unused)
    return pd.concat([frame, words], axis=1)[[names[j] for j in kept]]
