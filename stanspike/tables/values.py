"""From text cells to numbers, as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from ..runtime.compiled import Array
from ..runtime.errors import InputError

_MISSING = {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>", r"\N"}
_MISSING_NUMBER = {*map(str.casefold, _MISSING), "none", "nil", "n.a.", "missing", ".", "-", "--", "–", "—", "?"}
_TRUTH = {"true": 1.0, "false": 0.0}
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩]|USD|EUR|GBP|CHF)"
_DRESSED = re.compile(
    rf"(\()?([-+])? ?(?:{_CURRENCY} ?)?(\()?([-+])?"  # brackets, signs and currency in front
    rf"([\d.,](?:[\d.,' ]*[\d.,])?)(?:[eEdD]([-+]?\d+))? ?(%|{_CURRENCY})?(\)|-)?"
)
_DIGITS = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:(?:[{other}' ]\d\d)*(?:[{other}' ]\d{{3}})+))(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_LABEL = re.compile(r"(?i:(^|[\W_])(id|date|timestamp)([\W_]|$)|^(index|row|rownames|unnamed: 0|#)$)|[a-z]I[Dd]$")


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that it fits."""
    cell = unicodedata.normalize("NFKC", cell).translate({0x2212: "-", 0x2013: "-", 0x2019: "'"})
    cell = cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")
    if cell.casefold().lstrip("+-") in ("inf", "infinity"):
        return dict.fromkeys(_DIGITS, float(cell))
    if not (match := _DRESSED.fullmatch(cell)):
        return {}
    outer, sign, inner, second_sign, digits, exponent, suffix, closing = match.groups()
    if bool(outer or inner) != (closing == ")") or not any(map(str.isdigit, digits)):
        return {}
    minus, power = "-" * (bool(closing) or "-" in (sign, second_sign)), int(exponent or 0) - 2 * (suffix == "%")
    return {
        mark: float(f"{minus}{re.sub(f'[^0-9{mark}]', '', digits).replace(',', '.')}e{power}")
        for mark, pattern in _DIGITS.items()
        if digits.isascii() and pattern.fullmatch(digits)
    }


def looks_numeric(cell: str) -> bool:
    return bool(_readings(cell))


def _plain(column: Array, delimiter: str) -> Array | None:
    """The usual case, quickly: numbers with a point that cannot be a mark of thousands."""
    try:
        values = column.astype(float)
    except ValueError:
        return None
    joined = "\n".join(column)
    doubtful = (
        delimiter and "." in joined and re.search(r"\.(?!\d{3}$)|(?<!\d)0\.|\d{4}\.", joined, re.MULTILINE) is None
    )
    return None if "_" in joined or doubtful else values


def _marks(readings: dict[str, dict[str, float]]) -> dict[str, str]:
    """Each decimal mark that some cell demands, with such a cell."""
    return {next(iter(own)): cell for cell, own in readings.items() if len(own) == 1}


def convert(
    names: list[str],
    cells: Array,
    index: pd.Index,
    delimiter: str,
    decimal: str | None,
    categorical: Collection[str],
    unused: Collection[str],
) -> pd.DataFrame:
    """Columns that are mostly numbers become numbers, with any stray word left in place for the model to name.

    A cell such as 1,234 takes its decimal mark from its column, or else from the file.
    """
    columns: dict[str, Any] = {}
    pending, file_marks = {}, set()
    for name, column in zip(names, cells.T, strict=True):
        columns[name] = None if name in categorical or name in unused or decimal == "," else _plain(column, delimiter)
        if columns[name] is not None:
            file_marks |= {"."} if (columns[name] != columns[name].round()).any() else set()
            continue
        present = [cell for cell in column if cell.casefold() not in _MISSING_NUMBER]
        readings = {cell: _readings(cell) for cell in dict.fromkeys(present)}
        if present and all(cell.casefold() in _TRUTH for cell in readings):
            readings = {cell: dict.fromkeys(_DIGITS, _TRUTH[cell.casefold()]) for cell in readings}
        if name in categorical or name in unused or 2 * sum(bool(readings[cell]) for cell in present) < len(present):
            labels = pd.Series([None if cell in _MISSING else cell for cell in column], index, dtype=object)
            columns[name] = labels.astype("category") if name in categorical else labels
        else:
            pending[name] = column, readings
            file_marks |= set(_marks(readings))
    for name, (column, readings) in pending.items():
        own = _marks(readings)
        marks = {decimal} if decimal else set(own) or file_marks
        if not marks and delimiter != ";" and not any("," in cell for cell in readings):
            marks = {"."}
        columns[name] = _numbers(name, column, readings, marks, index)
    return pd.DataFrame(columns, index)


def _numbers(
    name: str, column: Array, readings: dict[str, dict[str, float]], marks: set[str], index: pd.Index
) -> pd.Series:
    def where(cell: str) -> str:
        return f"{cell!r} in {index.name} {index[list(column).index(cell)]}"

    if len(marks) == 2 == len(own := _marks(readings)):
        raise InputError(f"Column {name!r} mixes decimal marks: {where(own['.'])} and {where(own[','])}.")
    values: dict[str, Any] = {}
    for cell, options in readings.items():
        possible = {value for mark, value in options.items() if len(marks) != 1 or mark in marks}
        if len(possible) > 1:
            raise InputError(
                f"Column {name!r} has {where(cell)}, which could be {min(possible, key=abs):g} or "
                f"{max(possible, key=abs):g}. Give --decimal . or --decimal , to say which."
            )
        if options and not possible:
            raise InputError(f"Column {name!r} has {where(cell)}, which does not fit --decimal {marks.pop()}")
        values[cell] = possible.pop() if possible else cell
    return pd.Series([values.get(cell, np.nan) for cell in column], index)


def is_label(frame: pd.DataFrame, name: str) -> bool:
    """Whole numbers under a name like id or date, or a first column that counts the rows."""
    first = name == frame.columns[0]
    if not (first or _LABEL.search(name)) or frame[name].dtype.kind not in "iuf":
        return False
    values = frame[name].dropna().to_numpy()
    if len(set(values)) < 3 or (values != values.round()).any():
        return False
    return bool(_LABEL.search(name)) or (len(values) > 4 and values[0] in (0, 1) and bool((np.diff(values) == 1).all()))
