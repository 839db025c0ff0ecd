"""The one way kernels are compiled: cached on disk, and free of the GIL."""

import contextlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

PACKAGE = Path(__file__).parent


def kernel(function: Function) -> Function:
    """Compile `function` with Numba at its first call. Division by zero follows NumPy and does not raise."""
    return _compile(function)


def inline_kernel(function: Function) -> Function:
    """Like `kernel`, for a tiny function on a hot path: its callers take in its body."""
    return _compile(function, forceinline=True)


def _compile(function: Function, **options: Any) -> Function:
    _drop_stale_cache(Path(function.__code__.co_filename).parent)
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}  # The wrapper only costs compile time.
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable, so every process compiles for itself.
        return cast(Function, numba.njit(**options)(function))


@cache
def _drop_stale_cache(folder: Path) -> None:
    """Numba checks only a kernel's own file, so after a `git pull` it would keep old code from the files it calls."""
    changed = max(source.stat().st_mtime for place in {folder, PACKAGE} for source in place.glob("*.py"))
    for index in folder.glob("__pycache__/*.nbi"):
        with contextlib.suppress(OSError):
            if index.stat().st_mtime < changed:
                index.unlink()
