"""E-Divisive with Medians: lasting changes in a series, never spikes.

Only the names in `__all__` are public. They load on first use, so that importing the package does not wait for Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edm.hindsight import detect
    from edm.paper import Split, e_divisive, energy, find_split
    from edm.r_package import BreakoutResult, breakout
    from edm.results import Breakout
    from edm.scoring import Score, score
    from edm.stream.detector import StreamDetector

_MODULES = {
    "Breakout": "edm.results",
    "BreakoutResult": "edm.r_package",
    "Score": "edm.scoring",
    "Split": "edm.paper",
    "StreamDetector": "edm.stream.detector",
    "breakout": "edm.r_package",
    "detect": "edm.hindsight",
    "e_divisive": "edm.paper",
    "energy": "edm.paper",
    "find_split": "edm.paper",
    "score": "edm.scoring",
}

__all__ = [
    "Breakout",
    "BreakoutResult",
    "Score",
    "Split",
    "StreamDetector",
    "breakout",
    "detect",
    "e_divisive",
    "energy",
    "find_split",
    "score",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'edm' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
