"""How a kernel's code comes to its callers: as a part that is optimised with each of them, or by its address.

Left to itself, Numba optimises each function three times, with copies of all below it, and makes machine code of it.
For kernels that call each other eight deep, most of the first run would go into code that is never run.
"""

import importlib
from functools import cache, partial
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.runtime import nrtdynmod, rtsys
from numba.extending import models, register_model


class Whole(JITCodeLibrary):  # type: ignore[misc]
    """The machine code of a kernel and its parts."""

    _final_module: Any

    def add_linking_library(self, library: Any) -> None:
        """Code is linked only if something before it calls it, so each part must come after all of its callers."""
        if hasattr(library, "bind"):
            self._reload_init.add(library.bind)
            return
        if library is rtsys.library:
            library = _counting(self._codegen)
        if library in self._linking_libraries:
            self._linking_libraries.remove(library)
        super().add_linking_library(library)
        for needed in dict.fromkeys(getattr(library, "needs", ())):
            self.add_linking_library(needed)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.internal
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = tuning.loop_interleaving = False
        tuning.loop_vectorization = True
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def serialize_using_object_code(self) -> tuple[str, str, tuple[bytes, bytes]]:
        """Nothing links a whole, so of its IR, which is many times the size of its code, only the names are kept."""
        symbols = (*self._final_module.functions, *self._final_module.global_variables)
        names = (one.name for one in symbols if one.name.startswith("_ZN") and not one.is_declaration)
        stub = binding.parse_assembly("\n".join(f'@"{name}" = global i8 0' for name in names))
        return self.name, "object", (self._get_compiled_object(), stub.as_bitcode())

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


@cache
def _counting(codegen: Any) -> Part:
    """Numba's reference counts, without their atomic steps. Each call has counts of its own, even of shared arrays."""
    library = Part(codegen, "counting")
    module, word = library.create_ir_module("counting"), ir.IntType(64)
    for define, change in ((nrtdynmod._define_nrt_incref, 1), (nrtdynmod._define_nrt_decref, -1)):
        step = ir.Function(module, ir.FunctionType(word, [word.as_pointer()]), f"count by {change}")
        builder = ir.IRBuilder(step.append_basic_block())
        builder.store(count := builder.add(builder.load(step.args[0]), word(change)), step.args[0])
        builder.ret(count)
        define(module, step)
    nrtdynmod._define_nrt_meminfo_data(module)
    library.add_ir_module(module)
    return library


def _bind(symbol: str, module: str, name: str, arguments: Any) -> None:
    """If the kernel has been compiled anew since its caller was, its own symbol is another."""
    whole = getattr(importlib.import_module(module), name).func
    whole.compile(arguments)
    compiled = whole.overloads[arguments]
    binding.add_symbol(symbol, compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name))


def _widened(kind: Any) -> Any:
    kind = types.unliteral(kind)
    return types.int64 if isinstance(kind, types.Integer) and (kind.signed or kind.bitwidth < 64) else kind
