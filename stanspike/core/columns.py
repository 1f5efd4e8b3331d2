"""Compiled access to the columns of a matrix as it lies in memory, centred and scaled on the way out."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .compiled import Array, inline, inner, kernel, pointer

_KINDS = [np.dtype(kind) for kind in (np.float64, np.float32, np.int8, np.uint8, np.int16, np.int32, np.int64)]


class Columns(NamedTuple):
    """Column j reads as (x_j − center[j]) · gain[j] · row_gain. Whoever holds this must keep the matrix alive."""

    n: int
    kind: int  # index into _KINDS
    address: int
    row_step: int
    column_step: int
    starts: int  # for a sparse matrix, the addresses of indptr (int64) and indices (int32); else 0
    rows: int
    center: Array
    gain: Array
    row_gain: Array  # square roots of the weights, or empty


def readable(matrix: Any) -> Any:
    """The matrix itself if kernels can read it where it lies, else the smallest conversion that they can."""
    if sparse.issparse(matrix):
        matrix = sparse.csc_array(matrix)
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        matrix.data = np.ascontiguousarray(readable(matrix.data))
        return matrix
    if matrix.dtype == bool:
        return matrix.view(np.uint8)
    if matrix.dtype not in _KINDS or not matrix.flags.aligned or any(s % matrix.itemsize for s in matrix.strides):
        return matrix.astype(np.float64)
    return matrix


def describe(matrix: Any, row_gain: Array) -> tuple[Columns, tuple[Array, ...]]:
    """Unscaled columns of a ``readable`` matrix, and the arrays that they point into."""
    n, p = matrix.shape
    kind = _KINDS.index(matrix.dtype)
    if sparse.issparse(matrix):
        held = (
            matrix.data,
            np.ascontiguousarray(matrix.indptr, np.int64),
            np.ascontiguousarray(matrix.indices, np.int32),
        )
        place = (held[0].ctypes.data, 0, 0, held[1].ctypes.data, held[2].ctypes.data)
        return Columns(n, kind, *place, np.zeros(p), np.ones(p), row_gain), held
    row_step, column_step = (stride // matrix.itemsize for stride in matrix.strides)
    columns = Columns(n, kind, matrix.ctypes.data, row_step, column_step, 0, 0, np.zeros(p), np.ones(p), row_gain)
    return columns, (matrix,)


@inline
def _read(x: Columns, values: Any, j: int, first: int, count: int, out: Array) -> None:
    center, gain = x.center[j], x.gain[j]
    if x.starts == 0:
        start = j * x.column_step + first * x.row_step
        for i in range(count):
            out[i] = (values[start + i * x.row_step] - center) * gain
    else:
        starts, rows = pointer(x.starts, np.int64), pointer(x.rows, np.int32)
        for i in range(count):
            out[i] = -center * gain
        for entry in range(starts[j], starts[j + 1]):
            if first <= rows[entry] < first + count:
                out[rows[entry] - first] = (values[entry] - center) * gain


@inner
def read_rows(x: Columns, j: int, first: int, count: int, out: Array) -> None:
    """Write ``count`` entries of column j, from row ``first`` on, into ``out``."""
    if x.kind == 0:
        _read(x, pointer(x.address, np.float64), j, first, count, out)
    elif x.kind == 1:
        _read(x, pointer(x.address, np.float32), j, first, count, out)
    elif x.kind == 2:
        _read(x, pointer(x.address, np.int8), j, first, count, out)
    elif x.kind == 3:
        _read(x, pointer(x.address, np.uint8), j, first, count, out)
    elif x.kind == 4:
        _read(x, pointer(x.address, np.int16), j, first, count, out)
    elif x.kind == 5:
        _read(x, pointer(x.address, np.int32), j, first, count, out)
    else:
        _read(x, pointer(x.address, np.int64), j, first, count, out)
    if len(x.row_gain):
        for i in range(count):
            out[i] *= x.row_gain[first + i]


@inline
def read(x: Columns, j: int, out: Array) -> None:
    read_rows(x, j, np.int64(0), x.n, out)


@kernel
def read_block(x: Columns, indices: Array, first: int, out: Array) -> None:
    """Fill each row of ``out`` with one column."""
    for k in range(len(indices)):
        read_rows(x, indices[k], first, out.shape[1], out[k])


@kernel
def moments(x: Columns, weights: Array, centred: bool, first: int, buffer: Array, mean: Array, spread: Array) -> None:
    """Weighted mean (0 unless ``centred``) and root mean square about it, for the columns from ``first`` on.

    Both are taken about an entry of the column, so a constant column has a spread of exactly 0.
    """
    total, anchor = weights.sum(), weights.argmax()
    for k in range(len(mean)):
        read(x, first + k, buffer)
        origin = buffer[anchor] if centred else 0.0
        shift = 0.0
        if centred:
            for i in range(x.n):
                buffer[i] -= origin
            for i in range(x.n):
                shift += weights[i] * buffer[i]
            shift /= total
        squares = 0.0
        for i in range(x.n):
            squares += weights[i] * (buffer[i] - shift) ** 2
        mean[k], spread[k] = origin + shift, np.sqrt(squares / total)
