"""Read a regular file of numbers without making a Python string of each cell.

A file is regular if its first line is the header, every other line is a full row in ASCII, and nothing in it could be a
decimal comma. The general reader would then skip nothing and read each number as ``float`` does, so the table is the
same. Any other file is left to that reader, with all its errors.
"""

import functools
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
    height: int  # in rows
    path: str | None = None  # of a file that holds just this, which pandas reads more quickly

    def load(self, kinds: Any) -> pd.DataFrame:
        """With columns named by position. A row with too many fields is an error."""
        options = {"sep": self.delimiter, "header": None, "skiprows": 1, "na_filter": False, "dtype": kinds}
        return pd.read_csv(self.path or io.BytesIO(self.content), compression=None, **options, **_exact_rounding())


@functools.cache
def _exact_rounding() -> dict[str, str]:
    """Older versions of pandas must be asked for it, and newer ones object to being asked."""
    numbers = np.random.default_rng(0).standard_normal(200).tolist()
    exact = pd.read_csv(io.StringIO("\n".join(map(repr, numbers))), header=None)[0].tolist() == numbers
    return {} if exact else {"float_precision": "round_trip"}


def _count(body: Array, character: str) -> int:
    return sum(int(np.count_nonzero(body[at : at + 2**18] == ord(character))) for at in range(0, len(body), 2**18))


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
    count, rows = _count(body, "\n") + 1, [row for row in rows if len(row) == len(header)]
    if (
        content.count(b'"', 0, start) % 2
        or len(header) < 3
        or not rows
        or not all(header[1:])
        or layout.is_rule(header)
    ):
        return None
    if _count(body, delimiter) != count * (len(header) - 1):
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
    check_cells((file.height + 1) * len(names))
    try:
        frame = file.load(dict.fromkeys(plain, float) | dict.fromkeys(others, object) if others else float)
    except ValueError:
        return None
    if frame.shape != (file.height, len(names)):
        return None
    cells = np.frompyfunc(str.strip, 1, 1)(frame[others].to_numpy(object)) if others else np.empty((file.height, 0))
    for cell in map(str, set(cells.flat)):
        if file.delimiter in cell or (("," in cell or cell.count(".") > 1) and values.looks_numeric(cell)):
            return None
    if not np.isfinite((numbers := (frame[plain] if others else frame).to_numpy()).sum()):
        return None
    by_column = dict(zip(others, cells.T, strict=True))
    kept = layout.named_columns(names, by_column.__getitem__)
    index = pd.Index(np.arange(file.height) + 2, name="line")
    frame = pd.DataFrame(numbers, index, [names[j] for j in plain], copy=False)
    if not (others := [j for j in kept if j in by_column]):
        return frame
    cells = np.column_stack([by_column[j] for j in others])
    words = values.convert([names[j] for j in others], cells, index, file.delimiter, None, categorical, unused)
    return pd.concat([frame, words], axis=1)[[names[j] for j in kept]]
