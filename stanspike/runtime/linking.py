"""Optimize a kernel and its helpers once, together.

numba optimizes each function and turns it into machine code, with a copy of all that it calls, so the work on a helper
is repeated at every level above it. Here a helper stays as unoptimized IR until a kernel links it in.
"""

from typing import Any

from numba.core import codegen, compiler


class _KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _NoEngine:
    def set_env(self, name: str, environment: Any) -> None:
        """A helper has no Python objects, and no machine code to tell of them."""


class _HelperLibrary(_KernelLibrary):
    @property
    def codegen(self) -> Any:
        return _NoEngine() if self._finalized else self._codegen

    def add_ir_module(self, module: Any) -> None:
        """Merging is our choice: a rare path merged into a hot one takes its registers, and slows the compiler."""
        for function in module.functions:
            if function.blocks and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        """Left to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class KernelCompiler(compiler.Compiler):
    library: type[codegen.JITCodeLibrary] = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class HelperCompiler(KernelCompiler):
    library = _HelperLibrary
