"""Numba's compiler, without the work that kernels have no need of. The code that comes out does the same."""

import gc
import operator
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from numba import types
from numba.core import ir, typed_passes, untyped_passes
from numba.core.compiler import Compiler
from numba.core.targetconfig import ConfigStack
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.cpython.builtins import do_minmax
from numba.extending import lower_builtin

from edm.kernels.linking import Part, Whole

TO_IR = (untyped_passes.TranslateByteCode, untyped_passes.FixupArgs, untyped_passes.IRProcessing)
FROM_IR = (
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.InlineOverloads,
    typed_passes.IRLegalization,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)
"""So a kernel has no closures, comprehensions or `with`, and no branch that only some types can take."""
SELDOM = (100_000, 100, 1000)
"""Thresholds of the garbage collector, which would take a tenth of the time."""
_signatures: dict[Any, Any] = {}


class WholeCompiler(Compiler):  # type: ignore[misc]
    library = Whole

    def _compile_core(self) -> Any:
        state = self.state
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        with ConfigStack().enter(state.flags.copy()), _hurried(state.typingctx):
            for step in TO_IR:
                step().run_pass(state)
            _replace_builtins(state.func_ir)
            for step in FROM_IR:
                step().run_pass(state)
        state.pipeline = None
        return state.cr


class PartCompiler(WholeCompiler):
    library = Part


@contextmanager
def _hurried(typing: Any) -> Iterator[None]:
    """Numba would search all of its templates for every `+`, several times. Its lock keeps other compiles out."""
    if "resolve_function_type" in vars(typing):
        yield
        return
    thresholds = gc.get_threshold()
    gc.set_threshold(*SELDOM)
    typing.resolve_function_type = partial(_signature, typing)
    try:
        yield
    finally:
        del typing.resolve_function_type
        gc.set_threshold(*thresholds)


def _signature(typing: Any, function: Any, arguments: Any, keywords: Any) -> Any:
    resolve = partial(type(typing).resolve_function_type, typing, function, arguments, keywords)
    if keywords or not all(isinstance(each, types.Type | int) for each in arguments):
        return resolve()
    if (call := (function, *arguments)) not in _signatures:
        _signatures[call] = resolve()
    return _signatures[call]


def _replace_builtins(function: Any) -> None:
    for block in function.blocks.values():
        for line in block.find_insts(ir.Assign):
            if isinstance(line.value, ir.Global) and line.value.name in BUILTINS:
                line.value.value = BUILTINS[line.value.name]


def least() -> None:
    """Stands for `min`. Numba's own is a function that it compiles for each mix of types."""


def greatest() -> None:
    """Stands for `max`."""


BUILTINS = {"min": least, "max": greatest}


@infer_global(least)
@infer_global(greatest)
class _Extreme(AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: Any, _: Any) -> Any:
        kinds = [types.unliteral(each) for each in arguments]
        return self.context.unify_types(*kinds)(*kinds)


for _function, _beats in ((least, operator.lt), (greatest, operator.gt)):
    lower_builtin(_function, types.VarArg(types.Any))(
        lambda context, builder, signature, values, beats=_beats: do_minmax(
            context, builder, signature.args, values, beats
        )
    )
