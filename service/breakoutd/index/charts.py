"""The samples around a breakout, kept so that its chart can be drawn after the window has moved on."""

import zlib

import numpy as np
from numpy.typing import NDArray

from breakoutd.errors import check_format
from breakoutd.index.store import CHART, Note

POINTS_BEFORE = 150
MAX_POINTS = 500
FORMAT = 1
ZLIB_START = 0x78
"""The first byte of a body in format 1. That of any later format is its number."""


def keep_chart(event_id: str, began: int, times: NDArray[np.int64], values: NDArray[np.float64]) -> Note:
    """The body is the gaps between the times and then the values, little-endian and deflated."""
    start = max(0, int(np.searchsorted(times, began)) - POINTS_BEFORE)
    kept = slice(start, start + MAX_POINTS)
    gaps = np.diff(times[kept], prepend=0)
    return Note(
        CHART, event_id, began, zlib.compress(gaps.astype("<i8").tobytes() + values[kept].astype("<f8").tobytes(), 1)
    )


def read_chart(note: Note) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Raises `NewerFormat`."""
    check_format(f"the chart of {note.key}", 1 if note.body[0] == ZLIB_START else note.body[0], FORMAT)
    gaps, values = np.frombuffer(zlib.decompress(note.body), "<i8").reshape(2, -1)
    return np.cumsum(gaps), values.view("<f8")
