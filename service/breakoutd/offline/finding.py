"""The part of hindsight that may run in another process. It imports little, so that such a process starts at once."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

import edm

MOST_STRETCH = 10
"""Gaps are kept, so that cycles stay in phase, unless they would make a series this many times as long."""

Finder = Callable[[NDArray[np.float64]], list[edm.Breakout]]


def find_in_time(find: Finder, times: NDArray[np.int64], values: NDArray[np.float64]) -> list[edm.Breakout]:
    """The breakouts in values that may have gaps between their times. Each index is a position in `values`."""
    if len(values) < 2:
        return []
    intervals = np.diff(times)
    slots = np.concatenate([[0], np.maximum(np.rint(intervals / np.median(intervals)), 1).cumsum()])
    slots = slots.astype(np.intp) if slots[-1] < MOST_STRETCH * len(slots) else np.arange(len(slots))
    spaced = np.full(slots[-1] + 1, np.nan)
    spaced[slots] = values
    return [replace(found, index=int(np.searchsorted(slots, found.index))) for found in find(spaced)]


def follow_parent() -> None:
    """Have a worker end with the command, even one that is killed, and leave it to the command to speak of Ctrl-C."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=wait, daemon=True).start()
