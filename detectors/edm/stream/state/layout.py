"""All that is kept about a series, in one array of bytes: a record with named fields, then the window.

    DERIVED | STORED | values | times | residuals | places | heaps | trees

The stored fields are those of the newest version in `formats`. Most rows are *narrow*: a time takes 4 bytes, and a
place, a slot or a tree's count 1. That needs a short window of times that are whole milliseconds apart, and span under
49 days. Other rows are *wide*.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from edm.kernels.jit import inline_kernel, shared_kernel
from edm.kernels.order_statistics import Floats
from edm.stream.state.formats import FORMATS, RECENT_BREAKOUTS, VERSION
from edm.stream.state.pointers import address_of, array_at
from edm.stream.state.records import record_class
from edm.stream.thresholds import Thresholds

Series: TypeAlias = Any
"""A record of `STATE`, followed in memory by its window."""
Row = bytearray
Times = NDArray[np.int64]

NO_NOISE = -128
NO_LEVEL = 0x7FF80000
"""The upper half of a NaN."""
TREE_DEPTH = 6
TREE_NODES = (1 << TREE_DEPTH) + (1 << TREE_DEPTH // 2)
WITHIN_BASELINE, WITHIN_RECENT, BETWEEN, ALL_NODES = (tree * TREE_NODES for tree in range(4))
"""Where each tree begins."""
WARM_UP_IN_MIN_SIZES = 20 / 3
"""A dozen blocks, the fewest that say anything about wander, and `min_size` samples to judge by them."""

SHIFT, RAMP, SPREAD = 1, 2, 3
LEARN_CYCLE = -1

DERIVED: list[Any] = [
    ("thresholds", "<i8"),  # The address of a record of THRESHOLDS.
    # From the policy.
    ("sensitivity", "<f8"),
    ("hour_length", "<i8"),
    ("major_share", "<f8"),
    ("major_after", "<i8"),
    ("capacity", "<i4"),
    ("min_size", "<i4"),
    ("warm_up", "<i2"),
    ("declared_hours", "<i2"),  # The length of the declared cycle: 0 for none, or LEARN_CYCLE.
    ("log", "u1"),
    # From the window.
    ("width", "u1"),  # NARROW or WIDE.
    ("indexed", "u1"),  # Whether residuals, heaps and trees are up to date.
]

STORED = FORMATS[VERSION]
RECENT_BREAKOUT = STORED["recent_breakouts"].base
# Numba takes no array of records inside a record, so in memory that last field is bytes.
_FIELDS = [(name, STORED[name]) for name in (STORED.names or ())[:-1]]
_FIELDS += [("recent_breakouts", np.dtype(("<u8", STORED["recent_breakouts"].itemsize // 8)))]

STATE = np.dtype(DERIVED + _FIELDS, align=True)
_Record = record_class(STATE)
OFFSETS: dict[str, int] = {name: field[1] for name, field in (STATE.fields or {}).items()}
STATE_BYTES: int = STATE.itemsize
STORED_START: int = STATE_BYTES - STORED.itemsize
assert OFFSETS[_FIELDS[0][0]] == STORED_START, "the derived fields must fill whole words"
STORED_PART = slice(STORED_START, STATE_BYTES)
RECENT_BREAKOUTS_START: int = OFFSETS["recent_breakouts"]
THRESHOLDS = np.dtype([(name, "<f8") for name in Thresholds._fields])
NARROW, WIDE = 1, 2
LONGEST_NARROW, MILLISECOND, NARROW_SPAN = 256, 1000, 1 << 32


def row_bytes(capacity: int, width: int) -> int:
    return STATE_BYTES + (12 + 6 * width) * capacity + width * ALL_NODES


def record(row: Row) -> Series:
    """The named fields of a row. Writing to them writes to the row."""
    return _Record.from_buffer(row)


@shared_kernel
def window(series: Series, count: int) -> tuple[Times, Floats]:
    """Copies of the newest `count` times and values, oldest first."""
    times, values = np.empty(count, np.int64), np.empty(count, np.float64)
    unwrap(series, values_of(series), 0, values)
    if series.width == WIDE:
        unwrap(series, _ring(series, 8, np.int64), 0, times)
    else:
        unwrap(series, _ring(series, 8, np.uint32), 0, times)
        newest = series.newest
        for i in range(count):
            times[i] = _whole_time(newest, times[i])
    return times, values


@inline_kernel
def series_at(address: int) -> Series:
    return array_at(address, 1, STATE)[0]


@inline_kernel
def thresholds_of(series: Series) -> Thresholds:
    return array_at(series.thresholds, 1, THRESHOLDS)[0]  # type: ignore[no-any-return]


@inline_kernel
def recent_breakouts_of(series: Series) -> Any:
    return array_at(address_of(series) + RECENT_BREAKOUTS_START, RECENT_BREAKOUTS, RECENT_BREAKOUT)


@inline_kernel
def _ring(series: Series, bytes_before: int, kind: Any) -> Any:
    return array_at(address_of(series) + STATE_BYTES + bytes_before * series.capacity, series.capacity, kind)


@inline_kernel
def values_of(series: Series) -> Any:
    return _ring(series, 0, np.float64)


@inline_kernel
def residuals_of(series: Series) -> Any:
    """By slot, what the model leaves of each value."""
    return _ring(series, 8 + 4 * series.width, np.float32)


@inline_kernel
def places_of(series: Series, kind: Any) -> Any:
    """By slot, where each sample is in the heaps. `kind` is the unsigned integer of the row's width."""
    return _ring(series, 12 + 4 * series.width, kind)


@inline_kernel
def heaps_of(series: Series, kind: Any) -> Any:
    """The slots in heap order: first the recent samples' pair, then the baseline's."""
    return _ring(series, 12 + 5 * series.width, kind)


@inline_kernel
def trees_of(series: Series, kind: Any) -> Any:
    return array_at(address_of(series) + STATE_BYTES + (12 + 6 * series.width) * series.capacity, ALL_NODES, kind)


@inline_kernel
def unwrap(series: Series, ring: Any, age: int, newest: NDArray[Any]) -> None:
    """Fill `newest` from a ring, oldest first, up to the sample of this age."""
    end: Any = np.int64(slot_of(series, age)) + 1
    wrapped = max(len(newest) - end, 0)
    older, newer, rest = ring[len(ring) - wrapped :], ring[end + wrapped - len(newest) :], newest[wrapped:]
    for i in range(wrapped):
        newest[i] = older[i]
    for i in range(len(rest)):
        rest[i] = newer[i]


@inline_kernel
def can_hold(series: Series, time: int) -> bool:
    """Whether the row is wide enough to take this time next."""
    if series.width == WIDE or series.filled == 0:
        return True
    whole = (time - series.newest) % MILLISECOND == 0
    return whole and time - time_at(series, series.filled - 1) < NARROW_SPAN * MILLISECOND


@inline_kernel
def set_sample(series: Series, slot: int, time: int, value: float) -> None:
    values_of(series)[slot] = value
    if series.width == WIDE:
        _ring(series, 8, np.int64)[slot] = time
    else:
        _ring(series, 8, np.uint32)[slot] = time // MILLISECOND


@inline_kernel
def slot_of(series: Series, age: int) -> int:
    """The slot of a sample. The newest has age 0. It is unsigned, so an index is not checked for being negative."""
    slot: int = series.head - 1 - age
    return np.uint64(slot + series.capacity if slot < 0 else slot)  # type: ignore[return-value]


@inline_kernel
def time_at(series: Series, age: int) -> int:
    slot = slot_of(series, age)
    if series.width == WIDE:
        return _ring(series, 8, np.int64)[slot]  # type: ignore[no-any-return]
    return _whole_time(series.newest, _ring(series, 8, np.uint32)[slot])


@inline_kernel
def _whole_time(newest: int, narrow: int) -> int:
    return newest - MILLISECOND * ((newest // MILLISECOND - narrow) % NARROW_SPAN)


@inline_kernel
def value_at(series: Series, age: int) -> float:
    return values_of(series)[slot_of(series, age)]  # type: ignore[no-any-return]
