"""Eight doubles as one value in compiled code, which the processor handles in as few instructions as it can.

A model has some five to fifty variables. On loops that short the optimizer's own vector code spends its time on
checks and remainders, and it does not vectorize exp or log. ``Lanes`` take +, −, * and /, with each other or a float.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from . import numba_support  # noqa: F401 (checks the names that follow)

# isort: split
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

WIDTH = 8
_REALS, _WORDS, _HALVES = (ir.VectorType(kind, WIDTH) for kind in (ir.DoubleType(), ir.IntType(64), ir.IntType(32)))


class Lanes(types.Type):
    """The type's one instance is ``_LANES``."""


_LANES = Lanes("lanes")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _REALS)


def padded(count: int) -> int:
    """The width of a matrix whose first ``count`` columns are read as lanes. An odd number of cache lines keeps its
    rows in different cache sets.
    """
    return WIDTH * (-(-count // WIDTH) | 1)


def aligned_zeros(rows: int, width: int) -> Any:
    """A matrix whose lanes do not straddle cache lines."""
    space = np.zeros(rows * width + WIDTH)
    skip = -space.ctypes.data // 8 % WIDTH
    return space[skip : skip + rows * width].reshape(rows, width)


def _all(value: float, kind: Any = _REALS) -> Any:
    return ir.Constant(kind, [value] * WIDTH)


def _spread(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    one = builder.insert_element(ir.Constant(ir.VectorType(value.type, WIDTH), None), value, cgutils.int32_t(0))
    return builder.shuffle_vector(one, one, _all(0, _HALVES))


def _arithmetic(function: Any, instruction: str) -> None:
    pairs = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]

    @infer_global(function)
    class _Template(AbstractTemplate):
        def generic(self, arguments: Any, _named: Any) -> Any:
            return _LANES(*arguments) if arguments in pairs else None

    def generate(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, value) for value in given))

    for pair in pairs:
        lower_builtin(function, *pair)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, "i" + _name), _instruction)


def _operation(result: Any) -> Callable[[Any], Any]:
    """From a function of the builder and IR values. Integers reach it as 64 bits, and a matrix as its parts."""

    def decorate(build: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value) if isinstance(kind, types.Array) else value
                for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, given[0]), strict=True)
            ]
            return build(builder, *values) or context.get_dummy_value()

        def typed(_context: Any, *arguments: Any) -> Any:
            if any(isinstance(kind, types.Array) and (kind.ndim, kind.layout) != (2, "C") for kind in arguments):
                return None
            kinds = [types.int64 if isinstance(kind, types.Integer) else kind for kind in arguments]
            return result(types.StarArgTuple.from_types(kinds)), generate

        typed.__name__, typed.__doc__ = build.__name__, build.__doc__
        return intrinsic(typed)

    return decorate


def _address(builder: Any, matrix: Any, row: Any, start: Any) -> Any:
    offset = builder.add(builder.mul(row, builder.extract_value(matrix.shape, 1)), start)
    return builder.bitcast(builder.gep(matrix.data, [offset]), _REALS.as_pointer())


def _builtin(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_REALS, [_REALS])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [value])


def _series(builder: Any, x: Any, terms: list[float]) -> Any:
    """Σ terms[k] x^k, by Estrin's scheme, whose steps do not wait for each other as Horner's do."""
    parts = [_all(term) for term in terms]
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=False)
        parts = [builder.fadd(a, builder.fmul(b, x)) for a, b in pairs] + parts[len(parts) // 2 * 2 :]
        x = builder.fmul(x, x)
    return parts[0]


@_operation(_LANES)
def zeros(_builder: Any) -> Any:
    return _all(0.0)


@_operation(_LANES)
def load(builder: Any, matrix: Any, row: Any, start: Any) -> Any:
    """Of a matrix of doubles whose width is ``padded``."""
    return builder.load(_address(builder, matrix, row, start), align=8)


@_operation(types.none)
def store(builder: Any, matrix: Any, row: Any, start: Any, value: Any) -> None:
    builder.store(value, _address(builder, matrix, row, start), align=8)


@_operation(_LANES)
def first(builder: Any, count: Any, value: Any, other: Any) -> Any:
    """The first ``count`` lanes of ``value``, and ``other`` in the rest."""
    inside = builder.icmp_signed("<", ir.Constant(_WORDS, list(range(WIDTH))), _spread(builder, count))
    return builder.select(inside, value, _spread(builder, other))


@_operation(_LANES)
def where_above(builder: Any, a: Any, b: Any, value: Any, other: Any) -> Any:
    """``value`` where a > b, and ``other`` elsewhere."""
    a, b, value, other = (_spread(builder, own) for own in (a, b, value, other))
    return builder.select(builder.fcmp_ordered(">", a, b), value, other)


@_operation(types.float64)
def total(builder: Any, value: Any) -> Any:
    for step in (4, 2, 1):
        turned = ir.Constant(_HALVES, [(lane + step) % WIDTH for lane in range(WIDTH)])
        value = builder.fadd(value, builder.shuffle_vector(value, value, turned))
    return builder.extract_element(value, cgutils.int32_t(0))


@_operation(_LANES)
def sqrt(builder: Any, x: Any) -> Any:
    return _builtin(builder, "sqrt", x)


@_operation(_LANES)
def exp(builder: Any, x: Any) -> Any:
    """For |x| ≤ 700, to about 1e-13."""
    k = _builtin(builder, "floor", builder.fadd(builder.fmul(x, _all(1 / math.log(2))), _all(0.5)))
    rest = builder.fsub(x, builder.fmul(k, _all(math.log(2))))
    exponent = builder.add(builder.sext(builder.fptosi(k, _HALVES), _WORDS), _all(1023, _WORDS))
    power = builder.bitcast(builder.shl(exponent, _all(52, _WORDS)), _REALS)
    return builder.fmul(power, _series(builder, rest, [1 / math.factorial(term) for term in range(12)]))


@_operation(_LANES)
def log(builder: Any, x: Any) -> Any:
    """For positive x = 2^k m, with m within a factor √2 of 1: log m = 2 artanh((m − 1)/(m + 1))."""
    bits = builder.bitcast(x, _WORDS)
    k = builder.ashr(builder.sub(bits, _all(0x3FE6A09E667F3BCD, _WORDS)), _all(52, _WORDS))  # the bits of √½
    m = builder.bitcast(builder.sub(bits, builder.shl(k, _all(52, _WORDS))), _REALS)
    z = builder.fdiv(builder.fsub(m, _all(1.0)), builder.fadd(m, _all(1.0)))
    series = _series(builder, builder.fmul(z, z), [2 / term for term in range(1, 18, 2)])
    whole = builder.fmul(builder.sitofp(builder.trunc(k, _HALVES), _REALS), _all(math.log(2)))
    return builder.fadd(whole, builder.fmul(z, series))
