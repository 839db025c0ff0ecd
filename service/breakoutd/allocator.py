"""Has glibc give freed memory back to the system. With any other C library it does nothing."""

import ctypes
import os
import platform

_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
M_ARENA_MAX = -8


def share_one_heap() -> None:
    """Call before threads start. Each would get a heap, and keep up to 64 MB at its top that `trim` cannot reach."""
    if _GLIBC and "MALLOC_ARENA_MAX" not in os.environ:
        _GLIBC.mallopt(M_ARENA_MAX, 1)


def trim() -> None:
    """Blocks for some milliseconds."""
    if _GLIBC:
        _GLIBC.malloc_trim(ctypes.c_size_t(0))
