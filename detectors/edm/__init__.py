"""E-Divisive with Medians: lasting changes in a series, never spikes.

Only the names in `__all__` are public. They load on first use, so that importing the package does not wait for Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edm.stream.detector import StreamDetector

_MODULES = {
    "StreamDetector": "edm.stream.detector",
}

__all__ = ["StreamDetector"]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'edm' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
