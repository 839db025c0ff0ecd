"""All that is kept about a series, in one array of bytes: a record with named fields, then the window.

    DERIVED | STORED | times | values | residuals | places | heaps
            |---- in a dump ---------|

The stored fields are those of the newest version in `formats`.
"""

from functools import cache, lru_cache
from typing import Any, TypeAlias

import numpy as np
from numba import carray
from numpy.typing import NDArray

from edm.kernels.jit import inline_kernel
from edm.kernels.order_statistics import Floats
from edm.stream.policy import WEEK, Policy, length_of
from edm.stream.state.formats import FORMATS, HOURS_A_DAY, HOURS_A_WEEK, RECENT_BREAKOUTS, VERSION
from edm.stream.state.pointers import address_of, pointer
from edm.stream.state.records import record_class
from edm.stream.thresholds import Thresholds

Series: TypeAlias = Any
"""A record of `STATE`, followed in memory by its window."""
Row = NDArray[np.uint8]
Times = NDArray[np.int64]

NO_NOISE = -128
NO_LEVEL = 0x7FF80000
"""The upper half of a NaN."""
TREE_DEPTH = 6
TREE_NODES = (1 << TREE_DEPTH) + (1 << TREE_DEPTH // 2)
WARM_UP_IN_MIN_SIZES = 20 / 3
"""A dozen blocks, the fewest that say anything about wander, and `min_size` samples to judge by them."""

NEWEST: Any = np.int64(0)
"""The age of the newest sample. A plain 0 would make Numba compile its kernel once more, for that literal."""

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
    ("warm_up", "<i4"),
    ("declared_hours", "<i2"),  # The length of the declared cycle: 0 for none, or LEARN_CYCLE.
    ("log", "u1"),
    # From the window.
    ("indexed", "u1"),  # Whether residuals, heaps and trees are up to date.
    ("within_baseline", "<u2", TREE_NODES),
    ("within_recent", "<u2", TREE_NODES),
    ("between", "<u2", TREE_NODES),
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
RECENT_BREAKOUTS_START: int = OFFSETS["recent_breakouts"]
THRESHOLDS = np.dtype([(name, "<f8") for name in Thresholds._fields])
STORED_BYTES_A_SAMPLE = 16
BYTES_A_SAMPLE = 24


@cache  # Rows point into these, so they are never freed.
def _packed(thresholds: Thresholds) -> NDArray[np.void]:
    return np.array([tuple(thresholds)], THRESHOLDS)


@lru_cache(maxsize=256)
def blank(policy: Policy, thresholds: Thresholds) -> Row:
    """The row of a series with no samples. Copy it."""
    row = np.zeros(STATE_BYTES + BYTES_A_SAMPLE * policy.capacity, np.uint8)
    series = record(row)
    hours = HOURS_A_WEEK if policy.period == WEEK else HOURS_A_DAY
    series.thresholds = _packed(thresholds).ctypes.data
    series.sensitivity, series.log = policy.sensitivity, bool(policy.log)
    series.major_share, series.major_after = policy.major_relative_change, length_of(policy.major_after)
    series.capacity, series.min_size = policy.capacity, policy.min_size
    series.warm_up = round(WARM_UP_IN_MIN_SIZES * policy.min_size)
    series.hour_length = policy.period // hours
    series.declared_hours = {"auto": LEARN_CYCLE, "none": 0}.get(policy.cycle, hours)
    series.until_refit, series.until_block, series.grain = policy.min_size, policy.min_size // 2, 1.0
    series.history[:], series.noise_history[:] = np.nan, NO_NOISE
    row.flags.writeable = False
    return row


def record(row: Row) -> Series:
    """The named fields of a row. Writing to them writes to the row."""
    return _Record.from_buffer(row)


def rings(row: Row) -> tuple[Times, Floats]:
    """A row's times and values, by slot."""
    size = 8 * ((len(row) - STATE_BYTES) // BYTES_A_SAMPLE)
    return row[STATE_BYTES:][:size].view(np.int64), row[STATE_BYTES + size :][:size].view(np.float64)


def window(row: Row) -> tuple[Times, Floats]:
    """Copies of a row's times and values, oldest first."""
    series, (times, values) = record(row), rings(row)
    slots = np.arange(series.head - series.filled, series.head)
    return times[slots], values[slots]


@inline_kernel
def series_at(address: int) -> Series:
    return carray(pointer(address), 1, STATE)[0]


@inline_kernel
def thresholds_of(series: Series) -> Thresholds:
    return carray(pointer(series.thresholds), 1, THRESHOLDS)[0]  # type: ignore[no-any-return]


@inline_kernel
def recent_breakouts_of(series: Series) -> Any:
    return carray(pointer(address_of(series) + RECENT_BREAKOUTS_START), RECENT_BREAKOUTS, RECENT_BREAKOUT)


@inline_kernel
def times_of(series: Series) -> Any:
    return carray(pointer(address_of(series) + STATE_BYTES), series.capacity, np.int64)


@inline_kernel
def values_of(series: Series) -> Any:
    return carray(pointer(address_of(series) + STATE_BYTES + 8 * series.capacity), series.capacity, np.float64)


@inline_kernel
def residuals_of(series: Series) -> Any:
    """By slot, what the model leaves of each value."""
    return carray(pointer(address_of(series) + STATE_BYTES + 16 * series.capacity), series.capacity, np.float32)


@inline_kernel
def places_of(series: Series) -> Any:
    """By slot, where each sample is in its heap pair."""
    return carray(pointer(address_of(series) + STATE_BYTES + 20 * series.capacity), series.capacity, np.int16)


@inline_kernel
def heaps_of(series: Series) -> Any:
    """The slots in heap order: first the recent samples' pair, then the baseline's."""
    return carray(pointer(address_of(series) + STATE_BYTES + 22 * series.capacity), series.capacity, np.int16)


@inline_kernel
def slot_of(series: Series, age: int) -> int:
    """The slot of a sample. The newest has age 0."""
    slot: int = series.head - 1 - age
    return slot + series.capacity if slot < 0 else slot


@inline_kernel
def time_at(series: Series, age: int) -> int:
    return times_of(series)[slot_of(series, age)]  # type: ignore[no-any-return]


@inline_kernel
def value_at(series: Series, age: int) -> float:
    return values_of(series)[slot_of(series, age)]  # type: ignore[no-any-return]
