"""Compiles a kernel and all that it calls in one go.

Left to itself, Numba optimises each function with copies of all below it, and turns that into machine code. For kernels
that call each other eight deep, most of the first run would go into code that is never run.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    def add_linking_library(self, library: Any) -> None:
        """Code is linked only if something before it calls it, so each part must come after all of its callers."""
        if library in self._linking_libraries:
            self._linking_libraries.remove(library)
        super().add_linking_library(library)
        for needed in dict.fromkeys(getattr(library, "needs", ())):
            self.add_linking_library(needed)


class _Part(JITCodeLibrary):  # type: ignore[misc]
    """Its code is only kept for its callers. All that is loaded is its variables, which Numba goes on to set."""

    _final_module: Any

    def finalize(self) -> None:
        self.needs, self._finalized = self._linking_libraries, True
        self._shared_module = self._get_module_for_linking()
        variables = (one for one in self._final_module.global_variables if one.linkage == binding.Linkage.common)
        self._final_module = binding.parse_assembly("\n".join(map(str, variables)))
        self._finalize_final_module()


class WholeCompiler(Compiler):  # type: ignore[misc]
    library = _Whole

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class PartCompiler(WholeCompiler):
    library = _Part
