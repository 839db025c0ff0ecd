"""Samples on their way through a shard: one array, in the order of the log, which each step hands to the next."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edm.kernels.jit import inline_kernel, kernel

SAMPLE = np.dtype([("time", "i8"), ("value", "f8"), ("row", "i4"), ("place", "i4"), ("mark", "u1")], align=True)
"""`place` numbers the sample of the log that gave this one, so that flows which part can be joined again in order."""
Flow = NDArray[np.void]

NEVER = int(np.iinfo(np.int64).min)

# What a record is, if it is no plain sample.
PLAIN = 0
LATE = 1
"""Older than its series' newest, and to be counted."""
REWIND = 2
"""The series' samples from this time on were wrongly dated."""
RESTART = 3
"""The series' unit changes here. The value, as for `AS_RATES`, is how it was read until now."""
AS_RATES = 4
"""The series turns out to be a counter. Its rates follow."""
RAW_SUM, RAW_COUNT = 5, 6
"""Halves of a mean."""
REPORTED = 7
"""A histogram's buckets are all there. The value is the row of their report."""
JUDGED = 8
"""Added to a reading: the value is as it was sent, and that is how its series would be read."""


def flow_of(rows: Any, times: Any, values: Any, places: Any = 0) -> Flow:
    flow = np.zeros(len(rows), SAMPLE)
    flow["row"], flow["time"], flow["value"], flow["place"] = rows, times, values, places
    return flow


def records(flow: Flow) -> "zip[tuple[int, int, float, int, int]]":
    """The row, time, value, place and mark of each."""
    rows, times, values, places, marks = (flow[name].tolist() for name in ("row", "time", "value", "place", "mark"))
    return zip(rows, times, values, places, marks, strict=True)


def joined(first: Flow, second: Flow) -> Flow:
    """Both are in order of place. On a tie, `first` comes first."""
    if not len(first) or not len(second):
        return first if len(first) else second
    out = np.empty(len(first) + len(second), SAMPLE)
    _join(first, second, out)
    return out


def runs(firsts: NDArray[np.intp], lengths: NDArray[np.intp]) -> NDArray[np.intp]:
    """Consecutive numbers from each of `firsts`."""
    shifts: NDArray[np.intp] = (firsts - lengths.cumsum() + lengths).repeat(lengths)
    return shifts + np.arange(len(shifts))


def with_room(table: NDArray[Any], row: int) -> NDArray[Any]:
    """The table, or a longer copy that has this row."""
    if row < len(table):
        return table
    longer = np.zeros(row + 1 + max(64, row // 8), table.dtype)
    longer[: len(table)] = table
    return longer


@inline_kernel
def emit(out: Any, size: int, source: Any, time: int, value: float, mark: int) -> int:
    """Add a record that comes of `source`. Returns how much of `out` is now filled."""
    record = out[size]
    record.time, record.value, record.row, record.place, record.mark = time, value, source.row, source.place, mark
    return size + 1


@kernel
def _join(first: Any, second: Any, out: Any) -> None:
    taken = 0
    for size in range(len(out)):
        if size - taken == len(second) or (taken < len(first) and first[taken].place <= second[size - taken].place):
            out[size], taken = first[taken], taken + 1
        else:
            out[size] = second[size - taken]
