"""Optimize a kernel and its helpers once, together.

numba optimizes each function and turns it into machine code, with a copy of all that it calls, so the work on a helper
is repeated at every level above it. Here a helper stays as unoptimized IR until a kernel links it in.
So whatever calls a helper must be compiled by one of the compilers here; a plain ``njit`` would crash.
"""

import hashlib
from typing import Any

from numba.core import codegen, compiler, types


class _KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def add_linking_library(self, library: Any) -> None:
        for own in (library, *(library._linking_libraries if isinstance(library, _HelperLibrary) else ())):
            if own not in self._linking_libraries:
                super().add_linking_library(own)


class _NoEngine:
    def set_env(self, name: str, environment: Any) -> None:
        """A helper has no Python objects, and no machine code to tell of them."""


class _HelperLibrary(_KernelLibrary):
    merging = "noinline"

    @property
    def codegen(self) -> Any:
        return _NoEngine() if self._finalized else self._codegen

    def add_ir_module(self, module: Any) -> None:
        """Merging is our choice: a rare path merged into a hot one takes its registers, and slows the compiler."""
        for function in module.functions:
            if function.blocks and not function.attributes & {"alwaysinline", "noinline"}:
                function.attributes.add(self.merging)
        super().add_ir_module(module)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _MergedLibrary(_HelperLibrary):
    merging = "alwaysinline"


class KernelCompiler(compiler.Compiler):
    library: type[codegen.JITCodeLibrary] = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)

    def _compile_bytecode(self) -> Any:
        """Add a digest of the arguments' types to the function's symbol.

        A symbol spells some types short, such as a reference without its fields, and numba relies on a serial number
        for the rest. That starts anew in each process, so two cached signatures could get one symbol, and a process
        that loaded both would run one's code on the other's data.
        """
        spelled = "; ".join(str(kind) for kind in self.state.args)
        digest = hashlib.sha256(spelled.encode()).hexdigest()[:16]
        identity = self.state.func_id
        identity.unique_id = f"{identity.unique_id}_{digest}"
        return super()._compile_bytecode()


class HelperCompiler(KernelCompiler):
    library = _HelperLibrary


class MergedCompiler(KernelCompiler):
    library = _MergedLibrary


def ignoring_literals(dispatcher: Any) -> Any:
    """numba would compile a helper anew for each constant that it is given."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, named: template(tuple(map(types.unliteral, arguments)), named)
    return dispatcher
