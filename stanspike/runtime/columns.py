"""Compiled access to the columns of a matrix as it lies in memory, centred and scaled on the way out."""

import functools
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy import sparse

from .compiled import Array, c_function, call, inline, kernel

_KINDS = {np.dtype(kind) for kind in "bBhHiIlLqQfd"}


class Columns(NamedTuple):
    """Column j reads as (x_j − center[j]) · gain[j] · row_gain. Whoever holds this must keep the matrix alive."""

    n: int
    reader: int  # the address of _copy_column for the matrix's type
    multiplier: int  # and of _multiply_columns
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
    reader, multiplier = (function.address for function in _readers(matrix.dtype))
    if sparse.issparse(matrix):
        held = (
            matrix.data,
            np.ascontiguousarray(matrix.indptr, np.int64),
            np.ascontiguousarray(matrix.indices, np.int32),
        )
        place = (held[0].ctypes.data, 0, 0, held[1].ctypes.data, held[2].ctypes.data)
        return Columns(n, reader, multiplier, *place, np.zeros(p), np.ones(p), row_gain), held
    row_step, column_step = (stride // matrix.itemsize for stride in matrix.strides)
    columns = Columns(
        n, reader, multiplier, matrix.ctypes.data, row_step, column_step, 0, 0, np.zeros(p), np.ones(p), row_gain
    )
    return columns, (matrix,)


def _copy_column(
    values: Any,
    starts: Any,
    rows: Any,
    is_sparse: int,
    j: int,
    origin: int,
    step: int,
    first: int,
    count: int,
    center: float,
    gain: float,
    out: Any,
) -> float:
    if is_sparse:
        for i in range(count):
            out[i] = -center * gain
        for entry in range(starts[j], starts[j + 1]):
            if first <= rows[entry] < first + count:
                out[rows[entry] - first] = (values[entry] - center) * gain
    else:
        for i in range(count):
            out[i] = (values[origin + i * step] - center) * gain
    return 0.0


def _multiply_columns(
    values: Any,
    starts: Any,
    rows: Any,
    is_sparse: int,
    first: int,
    count: int,
    row_step: int,
    column_step: int,
    n: int,
    center: Any,
    vector: Any,
    out: Any,
) -> float:
    """Each layout is read in the order in which it lies, which a column at a time cannot do."""
    if is_sparse:
        whole = 0.0
        for i in range(n):
            whole += vector[i]
        for k in range(count):
            total = -center[first + k] * whole
            for entry in range(starts[first + k], starts[first + k + 1]):
                total += values[entry] * vector[rows[entry]]
            out[k] = total
    elif column_step == 1:
        for k in range(count):
            out[k] = 0.0
        for i in range(0, n - n % 4, 4):
            a, b, c, d, origin = vector[i], vector[i + 1], vector[i + 2], vector[i + 3], i * row_step + first
            for k in range(count):
                mean, at = center[first + k], origin + k
                out[k] += (
                    a * (values[at] - mean)
                    + b * (values[at + row_step] - mean)
                    + c * (values[at + 2 * row_step] - mean)
                    + d * (values[at + 3 * row_step] - mean)
                )
        for i in range(n - n % 4, n):
            for k in range(count):
                out[k] += vector[i] * (values[i * row_step + first + k] - center[first + k])
    else:
        for k in range(count):
            total, mean, origin = 0.0, center[first + k], (first + k) * column_step
            for i in range(n):
                total += vector[i] * (values[origin + i * row_step] - mean)
            out[k] = total
    return 0.0


@functools.cache
def _readers(dtype: np.dtype) -> tuple[Any, Any]:
    """Engines call these through their addresses, so that one compilation of them serves every kind of matrix."""
    pointer, whole, real = numba.types.CPointer, numba.int64, numba.float64
    matrix = pointer(numba.from_dtype(dtype)), pointer(whole), pointer(numba.int32), *[whole] * 6
    return (
        c_function(real(*matrix, real, real, pointer(real)))(_copy_column),
        c_function(real(*matrix, *[pointer(real)] * 3))(_multiply_columns),
    )


@kernel
def multiply(x: Columns, first: int, count: int, vector: Array, out: Array) -> None:
    """The products of ``vector`` with ``count`` consecutive columns, leaving ``row_gain`` to the caller."""
    call(
        x.multiplier,
        (x.address, x.starts, x.rows, x.starts, first, count, x.row_step, x.column_step, x.n, x.center, vector, out),
    )
    for k in range(count):
        out[k] *= x.gain[first + k]


@inline
def read_rows(x: Columns, j: int, first: int, count: int, out: Array) -> None:
    """Write ``count`` entries of column j, from row ``first`` on, into ``out``."""
    origin = j * x.column_step + first * x.row_step
    call(
        x.reader,
        (x.address, x.starts, x.rows, x.starts, j, origin, x.row_step, first, count, x.center[j], x.gain[j], out),
    )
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
