"""Puts a file's samples oldest first, and notices times that occur twice."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from breakoutd.errors import UserError
from breakoutd.feeds.files.contents import Contents, count_of
from breakoutd.feeds.reasons import quote
from breakoutd.samples import Batch

CLEAR_MAJORITY = 3
"""A newest-first file steps back in time this many times as often as forward. A shuffled one does so about as often."""
TOLERATED_CLASHES = 0.2
"""An hour repeats when clocks go back. Clashes in a larger share of a file mean mixed series or rounded times."""


def _steps(series: NDArray[np.integer], times: NDArray[np.int64]) -> NDArray[np.int64]:
    """From each sample to the next of its series."""
    order = np.argsort(series, kind="stable")
    steps: NDArray[np.int64] = np.diff(times[order])[np.diff(series[order]) == 0]
    return steps


def is_newest_first(series: NDArray[np.integer], times: NDArray[np.int64]) -> bool:
    steps = _steps(series, times)
    return bool(np.count_nonzero(steps < 0) > CLEAR_MAJORITY * np.count_nonzero(steps > 0))


def in_time_order(
    batch: Batch, rows: NDArray[np.int64], last_row: int, notes: list[str], line: Callable[[int], int] | None = None
) -> Contents:
    steps = _steps(batch.which, batch.times)
    if (steps > 0).all():
        return Contents(batch, rows, True, notes)
    order = np.arange(len(rows))
    newest_first = is_newest_first(batch.which, batch.times)
    if newest_first:
        order, steps = np.argsort(-rows, kind="stable"), -steps
    if backward := int(np.count_nonzero(steps < 0)):
        order = order[np.argsort(batch.times[order], kind="stable")]
        notes.append(f"Time runs backward in {count_of(backward, 'place')}, so the rows were sorted.")
    # Series are numbered as they appear, which makes a reversed file's batch the same as the original's.
    _, first = np.unique(batch.which[order], return_index=True)
    appearance = np.argsort(first)
    which = np.argsort(appearance).astype(np.int32)[batch.which[order]]
    batch = Batch([batch.series[i] for i in appearance], which, batch.times[order], batch.values[order])
    _check_clashes(batch, rows[order], notes, line)
    return Contents(batch, last_row - rows[order] if newest_first else rows[order], True, notes)


def _check_clashes(batch: Batch, rows: NDArray[np.int64], notes: list[str], line: Callable[[int], int] | None) -> None:
    order = np.argsort(batch.which, kind="stable")
    same_time = (np.diff(batch.which[order]) == 0) & (np.diff(batch.times[order]) == 0)
    clashes = order[1:][same_time & (batch.values[order][1:] != batch.values[order][:-1])]
    if not len(clashes):
        return
    first = clashes.min()
    when = np.datetime_as_string(batch.times[first].astype("datetime64[us]"), "s")
    where = f"Line {line(int(rows[first]))}: " if line else ""
    problem = f"{where}{quote(batch.series[batch.which[first]].metric)} has a second value for {when}."
    if line and len(clashes) > max(1, len(rows) * TOLERATED_CLASHES):
        raise UserError(
            f"{problem} That goes for {len(clashes):,} of {len(rows):,} samples. Tell series apart with --label-column,"
            " or read the values in file order with --time-column none."
        )
    hint = " If the clocks went back then, pass --timezone." if line else ""
    notes.append(f"{problem} A service would drop {count_of(len(clashes), 'such sample')}.{hint}")
