"""Spares a process that only loads its kernels from the cache what Numba keeps ready for compiling more."""

from functools import cache, partial
from typing import Any

from numba.core.caching import Cache
from numba.core.registry import cpu_target
from numba.core.runtime import nrtdynmod, rtsys


@cache
def keep_numba_lean() -> None:
    """Call before any kernel. It changes Numba for the whole process, so it is not for the library's users."""
    _put_off_runtime()
    _put_off_registries()


def _put_off_runtime() -> None:
    """Compiling its reference counting brings in all of LLVM's code generator, and each kernel has a copy already."""
    library = cache(partial(nrtdynmod.compile_nrt_functions, cpu_target.target_context))
    nrtdynmod.compile_nrt_functions = lambda context: None
    type(rtsys).library = property(lambda _: library())


def _put_off_registries() -> None:
    """To load a kernel, Numba imports and registers all that it can compile. The compiler does so again."""

    def load(kernels: Any, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with kernels._guard_against_spurious_io_errors():
            return kernels._load_overload(signature, context)

    Cache.load_overload = load
