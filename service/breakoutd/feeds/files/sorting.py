"""Puts a file's samples oldest first, and gives those that share a time each a time of its own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from breakoutd.feeds.files.column import STEP
from breakoutd.feeds.files.contents import Contents, by_series, count_of
from breakoutd.feeds.reasons import quote
from breakoutd.feeds.times import NO_TIME
from breakoutd.samples import SECOND, Batch

CLEAR_MAJORITY = 3
"""A newest-first file steps back in time this many times as often as forward. A shuffled one does so about as often."""
COPIES = 0.9
"""If more than this share of the repeated times repeat the value too, they are copies, as where two exports overlap."""


def _steps(series: NDArray[np.integer], times: NDArray[np.int64]) -> NDArray[np.int64]:
    """From each sample to the next of its series."""
    order = by_series(series)
    steps: NDArray[np.int64] = np.diff(times[order])[np.diff(series[order]) == 0]
    return steps


def is_newest_first(series: NDArray[np.integer], times: NDArray[np.int64]) -> bool:
    return _go_back(_steps(series, times))


def _go_back(steps: NDArray[np.int64]) -> bool:
    return bool(np.count_nonzero(steps < 0) > CLEAR_MAJORITY * np.count_nonzero(steps > 0))


def _ascends(batch: Batch) -> bool:
    """The usual case, told a piece at a time so that it takes no memory."""
    latest = np.full(len(batch.series), NO_TIME)
    for start in range(0, len(batch), STEP):
        which, times = batch.which[start : start + STEP], batch.times[start : start + STEP]
        if (times <= latest[which]).any() or (_steps(which, times) <= 0).any():
            return False
        np.maximum.at(latest, which, times)
    return True


def in_time_order(
    batch: Batch,
    rows: NDArray[np.int64],
    last_row: int,
    notes: list[str],
    place: Callable[[int], str] | None = None,
    commit: Callable[[int], str] | None = None,
) -> Contents:
    """`place` and `commit` tell of a row, counted from the top of the file."""
    if _ascends(batch):
        return Contents(batch, rows, True, notes, commit=commit)
    steps, order = _steps(batch.which, batch.times), np.arange(len(rows))
    if newest_first := _go_back(steps):
        order, steps = np.argsort(-rows, kind="stable"), -steps
    if backward := int(np.count_nonzero(steps < 0)):
        order = order[np.argsort(batch.times[order], kind="stable")]
        notes.append(f"Time runs backward in {count_of(backward, 'place')}, so the rows were sorted.")
    # Series are numbered as they appear, which makes a reversed file's batch the same as the original's.
    _, first = np.unique(batch.which[order], return_index=True)
    appearance = np.argsort(first)
    which = np.argsort(appearance).astype(np.int32)[batch.which[order]]
    batch = Batch([batch.series[i] for i in appearance], which, batch.times[order], batch.values[order])
    contents = _with_own_times(Contents(batch, rows[order], True, notes, commit=commit), place)
    if not newest_first:
        return contents
    return replace(contents, rows=last_row - contents.rows, commit=commit and (lambda row: commit(last_row - row)))


def _with_own_times(contents: Contents, place: Callable[[int], str] | None) -> Contents:
    """A series takes one sample at a time, so those that share one are spread, in order, over its least interval."""
    batch = contents.batch
    order = by_series(batch.which)
    which, times, values = batch.which[order], batch.times[order], batch.values[order]
    inside, steps = which[1:] == which[:-1], np.diff(times)
    repeats = inside & (steps == 0)
    differing = repeats & (values[1:] != values[:-1])
    if not (np.bincount(which[1:], differing) > (1 - COPIES) * np.bincount(which[1:], repeats)).any():
        return contents
    intervals = np.full(len(batch.series), -1 - NO_TIME)
    np.minimum.at(intervals, which[1:][inside & ~repeats], steps[inside & ~repeats])
    intervals[intervals == -1 - NO_TIME] = SECOND
    starts = np.flatnonzero(np.concatenate([[True], ~repeats]))
    lengths = np.diff(starts, append=len(times))
    spread = np.empty_like(times)
    ranks = np.arange(len(times)) - np.repeat(starts, lengths)
    spread[order] = times + ranks * np.maximum(intervals[which] // np.repeat(lengths, lengths), 1)

    first = order[1:][differing].min()
    when = np.datetime_as_string(batch.times[first].astype("datetime64[us]"), "s")
    where = f"{place(int(contents.rows[first]))}: " if place else ""
    hint = " If they are different series, pass --label-column; if the clocks went back, --timezone." if place else ""
    contents.notes.append(
        f"{where}{quote(batch.series[batch.which[first]].metric)} has a second value for {when}."
        f" Kept {count_of(int(np.count_nonzero(repeats)), 'such sample')}, in order.{hint}"
    )
    return replace(contents, batch=replace(batch, times=spread), stamps=batch.times)
