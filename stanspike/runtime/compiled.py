"""How this package uses numba.

Kernels allocate nothing and run without reference counts: chains on different threads share the design's arrays, and
atomic counts on them would cost more than a step does. Sums may be reordered, but infinities and NaN keep their
meaning.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from . import numba_support  # first, as it checks the names that follow

# isort: split
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from .kernel_cache import KernelCache, source_key
from .linking import HelperCompiler, KernelCompiler, MergedCompiler, ignoring_literals

Array = np.ndarray[Any, Any]
Rng = np.random.Generator


class TypedRng(np.random.Generator):
    """A generator that tells numba its type, which numba would otherwise work out in Python at every call."""

    _numba_type_ = numba.typeof(np.random.default_rng(0))


_njit: Any = numba.njit  # its stubs omit the wrapper options
_intrinsic: Any = intrinsic
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def _dispatcher(function: Any, compiler: type, **options: Any) -> Any:
    numba_support.check_compiler_is_on()  # a program can switch it off between two imports
    return _njit(**_OPTIONS, **options, pipeline_class=compiler)(function)


def kernel(function: Any) -> Any:
    """A function that Python calls; cached on disk."""
    dispatcher = _dispatcher(function, KernelCompiler)
    dispatcher._cache = KernelCache(function)
    return dispatcher


def _helper(function: Any, compiler: type) -> Any:
    source_key(function.__code__.co_filename)  # which reads the source now
    return ignoring_literals(_dispatcher(function, compiler, no_cpython_wrapper=True))


def inner(function: Any) -> Any:
    """A function that only compiled code may call."""
    return _helper(function, HelperCompiler)


def inline(function: Any) -> Any:
    """A small function on a hot path, merged into its compiled callers."""
    return _helper(function, MergedCompiler)


class CFunction:
    """A function with a fixed address, for ``call``; compiled when first wanted, and cached on disk."""

    def __init__(self, signature: Any, function: Any) -> None:
        options = {"error_model": "numpy", "fastmath": _OPTIONS["fastmath"], "_nrt": False}
        wrapped: Any = CFunc(function, (signature.args, signature.return_type), {}, options, KernelCompiler)
        wrapped._cache = KernelCache(function)
        self._function = wrapped

    @property
    def compiled(self) -> Any:
        """It has an ``address``, and ``ctypes`` to call it by."""
        if self._function.address is None:
            with global_compiler_lock:
                if self._function.address is None:
                    self._function.compile()
        return self._function


@_intrinsic
def call(_context: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at ``address``, which returns a double. Arrays in the tuple are passed as pointers."""

    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, given[1]), strict=True)
        ]
        function = ir.FunctionType(ir.DoubleType(), [value.type for value in values])
        return builder.call(builder.inttoptr(given[0], function.as_pointer()), values)

    return types.float64(types.int64, arguments), generate


@_intrinsic
def stack_room(_context: Any) -> Any:
    """A pointer to 32 doubles, which last until the caller returns."""

    def generate(_context: Any, builder: Any, _signature: Any, _given: Any) -> Any:
        return cgutils.alloca_once(builder, ir.DoubleType(), size=32)

    return types.CPointer(types.float64)(), generate


@inline
def dot(a: Array, b: Array, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total


@inline
def is_finite(x: float) -> bool:
    """numba's ``isfinite`` tests x − x, which the reordering of sums folds away."""
    return abs(x) < np.inf


@inline
def expit(x: float) -> float:
    return 1.0 / (1.0 + np.exp(-x))


class _Announcer(event.Listener):
    said = False

    def on_start(self, _event: Any) -> None:
        if not _Announcer.said:
            _Announcer.said = True
            print(
                "Compiling for this machine. This takes up to a minute, and is kept for later runs.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, _event: Any) -> None:
        """Nothing is said when compilation ends."""


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say on standard error if anything has to be compiled inside the block, once in a process."""
    with event.install_listener("numba:compile", _Announcer()):
        yield
