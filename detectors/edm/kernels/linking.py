"""How a kernel's code comes to its callers: as a part that is optimised with each of them, or by its address.

Left to itself, Numba optimises each function three times, with copies of all below it, and makes machine code of it.
For kernels that call each other eight deep, most of the first run would go into code that is never run.
"""

import importlib
from functools import partial
from typing import Any

from llvmlite import binding
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.extending import models, register_model


class Whole(JITCodeLibrary):  # type: ignore[misc]
    """The machine code of a kernel and its parts."""

    _final_module: Any

    def add_linking_library(self, library: Any) -> None:
        """Code is linked only if something before it calls it, so each part must come after all of its callers."""
        if hasattr(library, "bind"):
            self._reload_init.add(library.bind)
            return
        if library in self._linking_libraries:
            self._linking_libraries.remove(library)
        super().add_linking_library(library)
        for needed in dict.fromkeys(getattr(library, "needs", ())):
            self.add_linking_library(needed)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = tuning.loop_interleaving = False
        tuning.loop_vectorization = True
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def _verify_declare_only_symbols(self) -> None:
        """Those that it calls by address are only declared."""


class Part(Whole):
    """Its code is only kept for its callers. All that is loaded is its variables, which Numba goes on to set."""

    add_linking_library = JITCodeLibrary.add_linking_library

    def finalize(self) -> None:
        self.needs, self._finalized = self._linking_libraries, True
        self._shared_module = self._get_module_for_linking()
        variables = (one for one in self._final_module.global_variables if one.linkage == binding.Linkage.common)
        self._final_module = binding.parse_assembly("\n".join(map(str, variables)))
        self._finalize_final_module()


class Callee(types.Dispatcher):  # type: ignore[misc]
    """A kernel as other kernels see it. It is compiled once for all integers, and not for each literal and width."""

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        return super().get_call_type(context, tuple(map(_widened, arguments)), keywords)


class SharedCallee(Callee):
    """One that is called by its address. A cached caller loads it first."""

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        signature = super().get_call_type(context, arguments, keywords)
        function, compiled = self.dispatcher.py_func, self.dispatcher.overloads[signature.args]
        if not hasattr(compiled.library, "bind"):
            symbol = compiled.fndesc.mangled_name
            compiled.library.bind = partial(_bind, symbol, function.__module__, function.__name__, signature.args)
        return signature


for _kind in (Callee, SharedCallee):
    register_model(_kind)(models.OpaqueModel)


def _bind(symbol: str, module: str, name: str, arguments: Any) -> None:
    """If the kernel has been compiled anew since its caller was, its own symbol is another."""
    whole = getattr(importlib.import_module(module), name).func
    whole.compile(arguments)
    compiled = whole.overloads[arguments]
    binding.add_symbol(symbol, compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name))


def _widened(kind: Any) -> Any:
    kind = types.unliteral(kind)
    return types.int64 if isinstance(kind, types.Integer) and (kind.signed or kind.bitwidth < 64) else kind
