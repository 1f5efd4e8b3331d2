"""Read a matrix of numbers from a file: NumPy's .npy, or text with or without names."""

import io
from typing import Any

import numpy as np
import pandas as pd

from ..runtime.errors import InputError
from . import formats, text
from .values import looks_numeric

_ABSENT = ("", "na", "nan")


def read_matrix(path: str) -> Any:
    """An array; or a DataFrame, if the first row names the columns and perhaps the first column the rows."""
    content = formats.read_bytes(path)
    if content.startswith(b"\x93NUMPY"):
        try:
            return np.load(io.BytesIO(content))
        except (ValueError, EOFError) as error:
            raise InputError(f"{path} is truncated or damaged: {error}") from None
    numbered, delimiter = text.split(text.decode(content, None), None)
    rows = [[cell.strip() for cell in row] for _, row in numbered if any(map(str.strip, row))]
    if len(rows) < 2:
        raise InputError(f"{path} holds no matrix.")
    if all(row[-1] == "" for row in rows):  # each line ends with a delimiter
        rows = [row[:-1] for row in rows]

    def is_name(cell: str) -> bool:
        return not looks_numeric(cell) and cell.casefold() not in _ABSENT

    width = len(rows[1])
    named = len(rows[0]) < width or rows[0][0] == "" or any(map(is_name, rows[0])) or len(rows) == width + 1
    header, body = (rows[0], rows[1:]) if named else (None, rows)
    beside = header is not None and (len(header) < width or header[0] == "" or is_name(body[0][0]))
    values = np.empty((len(body), width - beside))
    for k, row in enumerate(body):
        cells = ["nan" if cell.casefold() in _ABSENT else cell for cell in row[beside:]]
        try:
            if len(row) != width:
                raise ValueError(f"it has {len(row)} entries, not {width}")
            values[k] = cells if delimiter == "," else [cell.replace(",", ".") for cell in cells]
        except ValueError as error:
            raise InputError(f"Row {k + 1} of the matrix in {path} cannot be read: {error}.") from None
    if header is None:
        return values
    return pd.DataFrame(values, [row[0] for row in body] if beside else None, header[-values.shape[1] :])
