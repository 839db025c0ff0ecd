"""E-Divisive with Medians: lasting changes in a series, never spikes.

Only the names in `__all__` are public. They load on first use, so that importing the package does not wait for Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edm.hindsight.detect import detect
    from edm.paper.r_package import BreakoutResult, breakout
    from edm.paper.splits import Split, e_divisive, energy, find_split
    from edm.results import Breakout
    from edm.scoring import Score, score
    from edm.stream.detector import StreamDetector
    from edm.stream.results import LiveBreakout

_MODULES = {
    "Breakout": "edm.results",
    "BreakoutResult": "edm.paper.r_package",
    "LiveBreakout": "edm.stream.results",
    "Score": "edm.scoring",
    "Split": "edm.paper.splits",
    "StreamDetector": "edm.stream.detector",
    "breakout": "edm.paper.r_package",
    "detect": "edm.hindsight.detect",
    "e_divisive": "edm.paper.splits",
    "energy": "edm.paper.splits",
    "find_split": "edm.paper.splits",
    "score": "edm.scoring",
}

__all__ = [
    "Breakout",
    "BreakoutResult",
    "LiveBreakout",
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
