"""The one way kernels are compiled: with Numba, and cached on disk."""

import contextlib
import re
from collections.abc import Callable
from functools import cache, partial, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from edm.kernels.compiler import PartCompiler, WholeCompiler
from edm.kernels.linking import Callee, SharedCallee

Function = TypeVar("Function", bound=Callable[..., Any])

ROOT = Path(__file__).parents[__name__.count(".")]
"""The folder that holds the package."""
IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
WORD = re.compile(r"\b[a-z_]+\b")


def kernel(function: Function) -> Function:
    """Compile `function` with Numba at its first call. Division by zero follows NumPy and does not raise."""
    return _compile(function)


def inline_kernel(function: Function) -> Function:
    """Like `kernel`, for a tiny function on a hot path: its callers take in its body."""
    return _compile(function, forceinline=True)


def shared_kernel(function: Function) -> Function:
    """Like `kernel`, for a large one with several callers: it is compiled once, and they call it by its address."""
    return _compile(function, shared=True)


def frees_gil(function: Function) -> Function:
    """Goes under one of those, for a kernel that can take long. Around a brief one, switching threads costs more."""
    function.frees_gil = True  # type: ignore[attr-defined]
    return function


def _compile(function: Function, shared: bool = False, **options: Any) -> Function:
    """Python calls one form of a kernel, which is cached. Other kernels take in another, which costs less to make."""
    if numba.config.DISABLE_JIT:
        return function
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}  # The wrapper only costs compile time.
    options["nogil"] = hasattr(function, "frees_gil")
    try:
        whole = numba.njit(cache=True, pipeline_class=WholeCompiler, **options)(function)
        _drop_stale_cache(Path(function.__code__.co_filename), Path(whole.stats.cache_path))
    except RuntimeError:  # No folder is writable, so every process compiles for itself.
        whole = numba.njit(pipeline_class=WholeCompiler, **options)(function)
    both: Any = update_wrapper(partial(whole), function)
    if shared:
        both._numba_type_ = SharedCallee(whole)
    else:  # A type holds its function only weakly.
        both.part = numba.njit(no_cpython_wrapper=True, pipeline_class=PartCompiler, **options)(function)
        both._numba_type_ = Callee(both.part)
    return cast(Function, both)


@cache
def _drop_stale_cache(source: Path, folder: Path) -> None:
    """Numba checks only a kernel's own file, so after a `git pull` it would keep old code from the files it calls."""
    for stored in folder.glob(f"{source.stem}.*.nb[ic]"):  # The code too: Numba writes a new index before it.
        with contextlib.suppress(OSError):
            if stored.stat().st_mtime < _last_change(source):
                stored.unlink()


@cache
def _last_change(source: Path) -> float:
    """When a file last changed, or any of this package or its own that it imports, however indirectly."""
    imports = IMPORT.findall(source.read_text(encoding="utf-8"))
    names = {name for module, some in imports for name in (module, *(f"{module}.{one}" for one in WORD.findall(some)))}
    roots = {"edm": ROOT} | {folder.name: folder.parent for folder in source.parents if (folder / "py.typed").exists()}
    files = (roots[top] / f"{name.replace('.', '/')}.py" for name in names if (top := name.split(".")[0]) in roots)
    return max([source.stat().st_mtime, *(_last_change(file) for file in files if file.exists())])
