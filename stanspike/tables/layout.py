"""Find the table among the rows: its header, its row names, and the titles, notes and totals around it."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

from ..frames.schema import check_unique
from ..runtime.compiled import Array
from ..runtime.errors import InputError, warn
from .formats import Rows
from .values import looks_numeric

SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average)\b:?", re.IGNORECASE)


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def is_rule(row: list[str]) -> bool:
    return re.fullmatch(r"[-=:+ ]*[-=]{3}[-=:+ ]*", "".join(row[:9])) is not None


def _is_note(row: list[str], width: int) -> bool:
    """A comment, or a line of words too short to be a row."""
    first = next(cell for cell in row if cell)
    short = _filled(row) == 1 < width or len(row) < width / 2
    return (short and not looks_numeric(first)) or (row[0].startswith("#") and len(row) != width)


def _header_position(rows: Rows, width: int) -> int:
    """The first row that fills most of the table's width, unless a fuller row of words lies just below it."""
    for position, (_, row) in enumerate(rows[:-1]):
        below = rows[position + 1][1]
        if _filled(row) == 1 == width - 1 and row[0] == "":
            return position  # over row names and one column
        comment = row[0].startswith("#") and len(row) < width
        outdone = _filled(row) < width and not any(map(looks_numeric, below)) and _filled(below) >= _filled(row)
        if _filled(row) > width / 2 and not comment and not outdone:
            return position
    return 0


def _check_is_header(header: list[str], cells: Array, place: str) -> None:
    if all(name.isdigit() for name in header if name) and len(header) > 2:
        numbers = [int(name) for name in header if name]
        if numbers == sorted(set(numbers)):
            return  # years, or a data frame's default names
    if all(looks_numeric(name) or name in column for name, column in zip(header, cells.T, strict=True)):
        raise InputError(f"The table has no header: {place} holds values. Add a first line that names the columns.")


def find_table(rows: Rows, unit: str) -> tuple[list[str], list[int], Array]:
    """The columns' names, the rows' numbers in the file, and the cells."""
    rows = [(number, own) for number, row in rows if any(own := [cell.strip() for cell in row])]
    rows = [(number, row) for number, row in rows if not is_rule(row)]
    if not rows:
        raise InputError("The file is empty.")
    sample = [row for _, row in rows[:200]]
    typical = max(Counter(map(_filled, sample)).items(), key=lambda item: item[::-1])[0]
    position = _header_position(rows, typical)
    (header_number, header), body, skipped = (
        rows[position],
        rows[position + 1 :],
        [number for number, _ in rows[:position]],
    )
    while header[-1] == "":
        header = header[:-1]
    skipped += [
        number for number, row in body if row[: len(header)] == header or (row[0][:1] == "#" and _is_note(row, typical))
    ]
    body = [(number, row) for number, row in body if number not in skipped]
    while body and _is_note(body[-1][1], len(header)):
        skipped.append(body.pop()[0])
    if skipped:
        warn(f"Skipped as titles, notes or repeated headers: {unit} {', '.join(map(str, sorted(skipped)[:10]))}.")
    if (
        body
        and header[0]
        and len(rows[position][1]) == len(header)
        and all(len(row) == len(header) + 1 for _, row in body)
        and any(row[-1] for _, row in body)
    ):
        header = ["", *header]  # R writes no name over its row names
    for number, row in body:
        if len(row) < len(header) or any(row[len(header) :]):
            count = len(row) if len(row) < len(header) else max(k for k, cell in enumerate(row, 1) if cell)
            raise InputError(
                f"{unit.capitalize()} {number} has {count} fields, but the header in {unit} {header_number} "
                f"names {len(header)}."
            )
    cells = np.empty((len(body), len(header)), dtype=object)
    for k, (_, row) in enumerate(body):
        cells[k] = row[: len(header)]
    if body:
        _check_is_header(header, cells, f"{unit} {header_number}")
    kept = named_columns(names := tidy(header), cells.T.__getitem__)
    return [names[j] for j in kept], [number for number, _ in body], cells[:, kept]


def tidy(header: list[str]) -> list[str]:
    return [re.sub(r"^'(?=[=+\-@])", "", " ".join(name.split())) for name in header]


def named_columns(names: list[str], cells: Callable[[int], Array]) -> list[int]:
    """The positions of the columns to keep. ``cells`` is asked only for those with no name."""
    present = [j for j, name in enumerate(names) if name or any(cells(j))]
    if not names[present[0]]:
        if len(set(labels := cells(present[0]))) < len(labels):
            raise InputError("The first column has no name, and its repeated values cannot be row names. Name it.")
        warn("The first column has no name, and is taken for row names.")
        present = present[1:]
    for j in present:
        if not names[j]:
            raise InputError(f"Column {j + 1} has values but no name in the header.")
    check_unique([names[j] for j in present], "The file")
    return present


def without_totals(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop a last row that is labelled as a total or mean, or that holds the sums of the columns above it."""
    if len(frame) < 5:
        return frame
    last, above = frame.iloc[-1], frame.iloc[:-1]
    labelled = any(
        isinstance(cell, str) and SUMMARY.fullmatch(cell) and not (above[name] == cell).any()
        for name, cell in last.items()
    )
    numbers = frame.select_dtypes("number").to_numpy()
    whole = ~np.isnan(numbers).any(axis=0)
    sums = numbers[:-1].sum(axis=0)[whole]
    if labelled or (np.count_nonzero(sums) > 1 and np.allclose(numbers[-1, whole], sums, rtol=1e-3, atol=0)):
        warn(f"Skipped {frame.index.name} {frame.index[-1]}, which sums up the rows above it.")
        return without_totals(above.infer_objects())
    return frame
