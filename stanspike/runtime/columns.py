"""Compiled access to the columns of a matrix as it lies in memory, centred and scaled on the way out."""

import functools
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy import sparse

from .compiled import Array, CFunction, call, dot, inline, inner, kernel
from .references import by_reference

_KINDS = {np.dtype(kind) for kind in "bBhHiIlLqQfd"}


@by_reference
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
    copies: Array  # for each column, the address of a contiguous copy of it, or 0


NO_COLUMNS = Columns(0, 0, 0, 0, 0, 0, 0, 0, np.empty(0), np.empty(0), np.empty(0), np.empty(0, dtype=np.int64))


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
    plain = np.zeros(p), np.ones(p), row_gain, np.zeros(p, dtype=np.int64)
    if sparse.issparse(matrix):
        held = (
            matrix.data,
            np.ascontiguousarray(matrix.indptr, np.int64),
            np.ascontiguousarray(matrix.indices, np.int32),
        )
        place = (held[0].ctypes.data, 0, 0, held[1].ctypes.data, held[2].ctypes.data)
        return Columns(n, reader, multiplier, *place, *plain), held
    row_step, column_step = (stride // matrix.itemsize for stride in matrix.strides)
    return Columns(n, reader, multiplier, matrix.ctypes.data, row_step, column_step, 0, 0, *plain), (matrix,)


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
    elif step == 1:
        for i in range(count):
            out[i] = (values[origin + i] - center) * gain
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
    number: int,
    width: int,
    center: Any,
    vectors: Any,
    out: Any,
) -> float:
    """Each layout is read once, in the order in which it lies, for all the vectors. ``out`` has rows of ``width``."""
    if is_sparse:
        for v in range(number):
            whole = 0.0
            for i in range(n):
                whole += vectors[v * n + i]
            for k in range(count):
                total = -center[first + k] * whole
                for entry in range(starts[first + k], starts[first + k + 1]):
                    total += values[entry] * vectors[v * n + rows[entry]]
                out[v * width + k] = total
    elif column_step == 1 and n >= 4:
        for k in range(number * width):
            out[k] = 0.0
        for top in range(0, n, 4):
            i = top if top + 4 <= n else n - 4  # the last band overlaps the one before, with no weight there
            origin = i * row_step + first
            for v in range(number):
                at = v * n + i
                a, b = vectors[at] * (i >= top), vectors[at + 1] * (i + 1 >= top)
                c, d = vectors[at + 2] * (i + 2 >= top), vectors[at + 3]
                for k in range(count):
                    mean, at = center[first + k], origin + k
                    out[v * width + k] += (
                        a * (values[at] - mean)
                        + b * (values[at + row_step] - mean)
                        + c * (values[at + 2 * row_step] - mean)
                        + d * (values[at + 3 * row_step] - mean)
                    )
    else:
        for k in range(count):
            for v in range(number):
                total, mean, origin = 0.0, center[first + k], (first + k) * column_step
                for i in range(n):
                    total += vectors[v * n + i] * (values[origin + i * row_step] - mean)
                out[v * width + k] = total
    return 0.0


@functools.cache
def _readers(dtype: np.dtype) -> tuple[Any, Any]:
    """Engines call these through their addresses, so that one compilation of them serves every kind of matrix."""
    pointer, whole, real = numba.types.CPointer, numba.int64, numba.float64
    matrix = pointer(numba.from_dtype(dtype)), pointer(whole), pointer(numba.int32), *[whole] * 6
    return (
        CFunction(real(*matrix, real, real, pointer(real)), _copy_column).compiled,
        CFunction(real(*matrix, whole, whole, *[pointer(real)] * 3), _multiply_columns).compiled,
    )


@inline
def multiply(x: Columns, first: int, count: int, vectors: Array, number: int, out: Array) -> None:
    """The products of the first ``number`` vectors with ``count`` consecutive columns, as rows of ``out``. It leaves
    ``row_gain`` to the caller.
    """
    steps, width = (x.row_step, x.column_step, x.n), out.shape[1]
    call(
        x.multiplier,
        (x.address, x.starts, x.rows, x.starts, first, count, *steps, number, width, x.center, vectors, out),
    )
    for v in range(number):
        for k in range(count):
            out[v, k] *= x.gain[first + k]


@kernel
def multiply_block(x: Columns, first: int, vectors: Array, out: Array) -> None:
    multiply(x, first, out.shape[1], vectors, len(vectors), out)


@inner
def read_rows(x: Columns, j: int, first: int, count: int, out: Array) -> None:
    """Write ``count`` entries of column j, from row ``first`` on, into ``out``."""
    address, origin, step = x.address, j * x.column_step + first * x.row_step, x.row_step
    if x.copies[j]:
        address, origin, step = x.copies[j], first, 1
    call(x.reader, (address, x.starts, x.rows, x.starts, j, origin, step, first, count, x.center[j], x.gain[j], out))
    if len(x.row_gain):
        for i in range(count):
            out[i] *= x.row_gain[first + i]


@inline
def read(x: Columns, j: int, out: Array) -> None:
    read_rows(x, j, 0, x.n, out)


@kernel
def read_block(x: Columns, indices: Array, first: int, out: Array) -> None:
    """Fill each row of ``out`` with one column."""
    for k in range(len(indices)):
        read_rows(x, indices[k], first, out.shape[1], out[k])


@kernel
def moments(
    x: Columns, weights: Array, anchor: int, centred: bool, first: int, buffer: Array, mean: Array, spread: Array
) -> None:
    """Weighted mean (0 unless ``centred``) and root mean square about it, for the columns from ``first`` on.

    The weights sum to 1. Both are taken about the row ``anchor``, so a constant column has a spread of exactly 0.
    """
    for k in range(len(mean)):
        read(x, first + k, buffer)
        origin = buffer[anchor] if centred else 0.0
        shift = 0.0
        if centred:
            for i in range(x.n):
                buffer[i] -= origin
            shift = dot(weights, buffer, x.n)
        squares = 0.0
        for i in range(x.n):
            squares += weights[i] * (buffer[i] - shift) ** 2
        mean[k], spread[k] = origin + shift, np.sqrt(squares)
