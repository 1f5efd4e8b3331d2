"""How this package uses numba.

Kernels allocate nothing and run without reference counts: chains on different threads share the design's arrays, and
atomic counts on them would cost more than a step does. Sums may be reordered, but infinities and NaN keep their
meaning.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np
from numba.core import event, types
from numba.extending import intrinsic

Array = np.ndarray[Any, Any]
Rng = np.random.Generator

FAST_MATH = {"reassoc", "contract", "nsz"}
_njit: Any = numba.njit  # its stubs omit the wrapper options
_intrinsic: Any = intrinsic
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": FAST_MATH, "_nrt": False, "no_cfunc_wrapper": True}

#: A function that Python calls; cached on disk.
kernel: Callable[[Any], Any] = _njit(cache=True, **_OPTIONS)
#: A function that only compiled code may call.
inner: Callable[[Any], Any] = _njit(no_cpython_wrapper=True, **_OPTIONS)
#: A small function on a hot path, merged into its compiled callers.
inline: Callable[[Any], Any] = _njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


@_intrinsic
def pointer(_context: Any, address: Any, dtype: Any) -> Any:
    """Read an integer address as a pointer to ``dtype``, so that one compilation serves every kind of matrix."""
    result = types.CPointer(dtype.dtype)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(result))

    return result(types.int64, dtype), generate


@inline
def dot(a: Array, b: Array, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total


@inline
def expit(x: float) -> float:
    return 1.0 / (1.0 + np.exp(-x))


class _Announcer(event.Listener):
    said = False

    def on_start(self, _event: Any) -> None:
        if not self.said:
            self.said = True
            print(
                "Compiling for this machine. This takes up to half a minute, and is kept for later runs.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, _event: Any) -> None:
        """Nothing is said when compilation ends."""


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say once on standard error if anything has to be compiled inside the block."""
    with event.install_listener("numba:compile", _Announcer()):
        yield
