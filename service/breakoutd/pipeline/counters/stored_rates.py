"""The counters' state as bytes: a byte for each row that says whether it has a record, then those records."""

import numpy as np
from numpy.typing import NDArray

from breakoutd.errors import check_format

LAYOUT_1 = [
    *((name, "u1") for name in ("reading", "kind", "dipped")),
    ("seen", "<i8"),
    *((name, "<i4") for name in ("rises", "falls", "doubt", "repeats", "usual_repeats", "steady_updates")),
    ("base_time", "<i8"),
    ("base_value", "<f8"),
    ("base_count", "<f8"),
    ("switch_time", "<i8"),
    ("switch_margin", "<i8"),
    ("times", "(16,)<i8"),
    ("values", "(16,)<f8"),
]
LAYOUTS = {1: np.dtype(LAYOUT_1)}
"""A released layout never changes. A new field makes the next: `2: np.dtype([*LAYOUT_1, ("name", "<i8")])`."""
VERSION = max(LAYOUTS)


def pack(states: NDArray[np.void], kept: NDArray[np.bool_]) -> bytes:
    return kept.tobytes() + by_name(states[kept], LAYOUTS[VERSION]).tobytes()


def unpack(
    data: bytes, count: int, version: int, layout: np.dtype[np.void]
) -> tuple[NDArray[np.void], NDArray[np.bool_]]:
    """The records in `layout`, and which of the `count` rows have one. Raises `NewerFormat` or ValueError."""
    check_format("the counters' state in a checkpoint", version, VERSION)
    return by_name(np.frombuffer(data, LAYOUTS[version], offset=count), layout), np.frombuffer(data, np.bool_, count)


def by_name(records: NDArray[np.void], layout: np.dtype[np.void]) -> NDArray[np.void]:
    """A field that the records lack is zero. NumPy's own assignment would go by position."""
    copied = np.zeros(len(records), layout)
    for name in set(layout.names or ()) & set(records.dtype.names or ()):
        copied[name] = records[name]
    return copied
