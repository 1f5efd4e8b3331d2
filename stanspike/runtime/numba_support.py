"""Refuse a numba that the kernels cannot use. Import this before any of numba's internals.

A missing name would otherwise fail far from its cause. Worse, a method that we override or an attribute that we
replace would just be ignored.
"""

import pkgutil
from collections.abc import Callable
from typing import Any

import numba

from .errors import UnusableNumbaError

REQUIREMENT = "numba>=0.61,<0.69"  # as in pyproject.toml

#: The undocumented names that we import, call or override, by their module or class under ``numba.core``.
PRIVATE_NAMES = {
    "caching": "NullCache",
    "caching:CompileResultCacheImpl": "rebuild reduce",
    "ccallback:CFunc": "address compile ctypes",
    "cgutils": "alloca_once alloca_once_value gep_inbounds get_or_insert_function int32_t unpack_tuple",
    "codegen:JITCodeLibrary": (
        "_ensure_finalized _finalized _optimize_functions add_ir_module add_linking_library codegen "
        "enable_object_caching finalize get_pointer_to_function has_dynamic_globals"
    ),
    "codegen:JITCPUCodegen": "magic_tuple set_env",
    "compiler:Compiler": "_compile_bytecode compile_extra",
    "compiler_lock": "global_compiler_lock",
    "cpu:CPUTargetOptions": "_nrt no_cfunc_wrapper no_cpython_wrapper",
    "dispatcher:Dispatcher": "get_call_template",
    "imputils": "impl_ret_borrowed",
    "serialize": "dumps loads",
    "types": "StarArgTuple unliteral",
    "typing.templates": "AbstractTemplate AttributeTemplate infer_global",
    "typing.typeof": "typeof_impl",
}


def _find(place: str) -> Any:
    return pkgutil.resolve_name(f"numba.core.{place}")


def _nothing() -> None:
    """A function for numba to wrap. It is never compiled."""


def _dispatcher() -> Any:
    return numba.njit(_nothing)


def _c_function() -> Any:
    return _find("ccallback:CFunc")(_nothing, ((), numba.void), {}, {})


def _codegen() -> Any:
    return _dispatcher().targetctx.codegen()


def _library() -> Any:
    return _codegen().create_library("probe")


def _identity() -> Any:
    return _find("bytecode:FunctionIdentity").from_function(_nothing)


#: Attributes that only an instance has: its class's name, how to get one, and the attributes.
_OF_INSTANCES: list[tuple[str, Callable[[], Any], str]] = [
    ("Dispatcher", _dispatcher, "_cache"),
    ("CFunc", _c_function, "_cache"),
    ("JITCPUCodegen", _codegen, "_data_layout"),
    ("JITCodeLibrary", _library, "_codegen _linking_libraries"),
    ("FunctionIdentity", _identity, "unique_id"),
]


def _lacking(label: str, names: str, find: Callable[..., Any], *arguments: str) -> list[str]:
    try:
        owner = find(*arguments)
    except (ImportError, AttributeError, TypeError):
        return [label]
    return [f"{label}.{name}" for name in names.split() if not hasattr(owner, name)]


def check_names() -> None:
    missing = []
    for place, names in PRIVATE_NAMES.items():
        missing += _lacking(place.replace(":", "."), names, _find, place)
    for label, make, names in _OF_INSTANCES:
        missing += _lacking(label, names, make)
    if missing:
        raise UnusableNumbaError(
            f"stanspike cannot use numba {numba.__version__}, which lacks {', '.join(missing)}. "
            f'Install a version that it supports: pip install "{REQUIREMENT}"'
        )


def check_compiler_is_on() -> None:
    if getattr(numba.config, "DISABLE_JIT", False):
        raise UnusableNumbaError(
            "numba's compiler is switched off by NUMBA_DISABLE_JIT, and stanspike's kernels cannot run as plain "
            "Python. Set the environment variable NUMBA_DISABLE_JIT=0, and start again."
        )


check_compiler_is_on()
check_names()
