"""Named tuples that compiled code passes by address.

numba passes a tuple as all its parts, seven words or more for each array. A chain's state is some hundreds of words,
which cost more to copy at each call than a step's arithmetic, and most of the time of compiling.
"""

import operator
from typing import Any, TypeVar

from . import numba_support  # noqa: F401 (checks the names that follow)

# isort: split
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.core.typing.typeof import typeof_impl
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

T = TypeVar("T", bound=type)


class Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        parts = ", ".join(map(str, target.types))
        super().__init__(f"&{target.instance_class.__module__}.{target.instance_class.__name__}({parts})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """Short, since every call spells it out. ``KernelCompiler`` puts the fields' types in a symbol's digest."""
        return self.target.instance_class.__name__, ()


class _Forward(types.Array):
    """A field's array. Its indices never count from the end, which spares three instructions for each."""


def _field_type(value: Any, context: Any) -> Any:
    kind = typeof_impl(value, context)
    if type(kind) is types.Array:
        return _Forward(kind.dtype, kind.ndim, kind.layout, not kind.mutable, f"forward {kind}", kind.aligned)
    return kind


def by_reference(kind: T) -> T:
    """Mark a NamedTuple. Compiled code may then read its fields and pass it on, but not unpack, build or return it, nor
    give its arrays a negative index.
    """

    @typeof_impl.register(kind)
    def _typeof(value: Any, context: Any) -> Reference:
        return Reference(types.NamedTuple([_field_type(field, context) for field in value], kind))

    return kind


register_model(_Forward)(models.ArrayModel)


def _index_unsigned(access: Any) -> None:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        array, index, *value = signature.args
        plain = types.Array(array.dtype, array.ndim, array.layout, not array.mutable, aligned=array.aligned)
        unsigned = index
        if isinstance(index, types.Integer):
            unsigned = types.uintp
        elif all(isinstance(part, types.Integer) for part in index):
            unsigned = types.UniTuple(types.uintp, len(index))
        cast = context.cast(builder, given[1], index, unsigned)
        function = context.get_function(access, signature.return_type(plain, unsigned, *value))
        return function(builder, (given[0], cast, *given[2:]))

    for kind in (types.Integer, types.BaseTuple):
        lower_builtin(access, _Forward, kind, *[types.Any] * (access is operator.setitem))(generate)


_index_unsigned(operator.getitem)
_index_unsigned(operator.setitem)


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@unbox(Reference)
def _unbox(reference: Reference, value: Any, c: Any) -> NativeValue:
    """The tuple lives on the stack of the wrapper that Python calls, which outlasts the kernel.

    Its address goes through an empty instruction that the optimizer cannot see into, so that no read of a field, which
    is marked as unchanging, can be moved before the write.
    """
    native = c.unbox(reference.target, value)
    address = cgutils.alloca_once_value(c.builder, native.value)
    opaque = c.builder.asm(ir.FunctionType(address.type, [address.type]), "", "=r,0,~{memory}", [address], True)
    return NativeValue(opaque, native.is_error, native.cleanup)


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Any, name: str) -> Any:  # type: ignore[override]
        return dict(zip(reference.target.fields, reference.target.types, strict=True)).get(name)


@lower_getattr_generic(Reference)
def _field(context: Any, builder: Any, reference: Reference, address: Any, name: str) -> Any:
    """The read is marked as one of constant memory, which lets it out of loops that write to arrays."""
    place = reference.target.fields.index(name)
    field = builder.load(cgutils.gep_inbounds(builder, address, 0, place))
    note, zero = builder.module.add_metadata, ir.IntType(64)(0)
    kind = note(["field", note(["stanspike"]), zero])
    field.set_metadata("tbaa", note([kind, kind, zero, ir.IntType(64)(1)]))
    return impl_ret_borrowed(context, builder, reference.target.types[place], field)
