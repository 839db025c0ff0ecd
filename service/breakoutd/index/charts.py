"""The samples around a breakout, kept so that its chart can be drawn after the window has moved on."""

import zlib

import numpy as np
from numpy.typing import NDArray

from breakoutd.clock import from_datetime
from breakoutd.errors import check_format
from breakoutd.events import Event
from breakoutd.index.store import CHART, Note

POINTS_BEFORE = 150
MAX_POINTS = 500
FORMAT = 1
ZLIB_START = 0x78
"""The first byte of a body in format 1. That of any later format is its number."""


Points = tuple[NDArray[np.int64], NDArray[np.float64]]
"""Times and values, oldest first."""


def keep_charts(event: Event, window: Points, history: Points) -> list[Note]:
    """The samples around its start, and the hourly history where that made it major or holds its start.

    One that proves major later keeps the samples that it has, since the window has moved on.
    """
    began = from_datetime(event.timestamp)
    notes = [] if event.escalated else [keep_chart(event.id, began, *window)]
    if len(history[0]) and (event.severity == "major" or not len(window[0]) or began <= window[0][0]):
        notes.append(_note(history_key(event.id), began, *history))
    return notes


def history_key(event_id: str) -> str:
    return f"{event_id}/history"


def keep_chart(event_id: str, began: int, times: NDArray[np.int64], values: NDArray[np.float64]) -> Note:
    start = max(0, int(np.searchsorted(times, began)) - POINTS_BEFORE)
    return _note(event_id, began, times[start : start + MAX_POINTS], values[start : start + MAX_POINTS])


def _note(key: str, began: int, times: NDArray[np.int64], values: NDArray[np.float64]) -> Note:
    """The body is the gaps between the times and then the values, little-endian and deflated."""
    gaps = np.diff(times, prepend=0)
    return Note(CHART, key, began, zlib.compress(gaps.astype("<i8").tobytes() + values.astype("<f8").tobytes(), 1))


def read_chart(note: Note) -> Points:
    """Raises `NewerFormat`."""
    check_format(f"the chart of {note.key}", 1 if note.body[0] == ZLIB_START else note.body[0], FORMAT)
    gaps, values = np.frombuffer(zlib.decompress(note.body), "<i8").reshape(2, -1)
    return np.cumsum(gaps), values.view("<f8")
