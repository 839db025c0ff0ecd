"""All that is kept about a series, in one array of bytes: a record with named fields, then the window.

    DERIVED | STORED | times | values | residuals | places | heaps
            |---- in a dump ---------|

The layout of that middle part is a released format: a change to it needs a new version in `storage`.
"""

from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numba import carray
from numpy.typing import NDArray

from edm.kernels.jit import inline_kernel
from edm.kernels.order_statistics import Floats
from edm.stream.policy import WEEK, Policy
from edm.stream.state.pointers import address_of, pointer

Series: TypeAlias = Any
"""A record of `STATE`, followed in memory by its window."""
Row = NDArray[np.uint8]
Times = NDArray[np.int64]

HOURS_A_DAY = 24
"""A cycle is learned in this many parts. The code calls them hours, whatever length of cycle is declared."""
HOURS_A_WEEK = 7 * HOURS_A_DAY
HISTORY_HOURS = 3 * HOURS_A_WEEK
"""Three weeks are the fewest whose median ignores a holiday."""
PICKS_AN_HOUR = 16
BLOCKS = 128
"""How many blocks of half `min_size` samples show how the series wanders: four days at five minutes a sample."""
NOISE_MARKS = 64
"""How many reviews have their noise remembered: three days at a minute a sample."""
NO_MARK = -128
LEDGER_LENGTH = 6
TREE_DEPTH = 6
TREE_NODES = (1 << TREE_DEPTH) + (1 << TREE_DEPTH // 2)
WARM_UP_IN_MIN_SIZES = 20 / 3
"""A dozen blocks, the fewest that say anything about wander, and `min_size` samples to judge by them."""

NEWEST: Any = np.int64(0)
"""The age of the newest sample. A plain 0 would make Numba compile its kernel once more, for that literal."""

SHIFT, RAMP, SPREAD = 1, 2, 3
LEARN_CYCLE = -1

ENTRY = np.dtype(
    [
        ("time", "<i8"),
        ("before", "<f8"),
        ("change", "<f8"),
        ("kind", "<i2"),  # 0 for an unused entry.
        ("reported", "<i2"),
        ("standing", "<i4"),  # No later breakout has undone it.
    ]
)

DERIVED = [
    # From the policy.
    ("sensitivity", "<f8"),
    ("hour_length", "<i8"),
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

STORED = [
    ("samples", "<i8"),
    ("newest", "<i8"),
    ("head", "<i4"),  # The slot that the next sample takes.
    ("filled", "<i4"),
    ("regime", "<i4"),  # How many of the window's samples came since the last breakout.
    ("until_review", "<i4"),
    ("until_block", "<i4"),
    ("until_exam", "<i4", 3),  # For each view.
    ("ramping", "<i4"),  # For how many more reviews the regime may trail a ramp. Negative for one that falls.
    ("cycle_hours", "<i4"),  # The length of the cycle in use, or 0.
    # The model. Everything below is in scaled units: (value − origin) / unit.
    ("origin", "<f8"),
    ("unit", "<f8"),  # 0 while all values have been equal.
    ("knee", "<f8"),  # Where the logarithm turns linear, so that it takes zeros.
    ("offset", "<f8"),
    ("slope", "<f8"),  # Per microsecond, from `anchor`.
    ("anchor", "<i8"),
    ("trend_since", "<i8"),  # The count of samples when the slope took its sign.
    ("profile_phase", "<f8"),
    # The yardsticks.
    ("level", "<f8"),  # Of the regime's residuals.
    ("noise", "<f8"),
    ("usual_noise", "<f8"),  # The noise while the blocks below were noted.
    ("cycle_error", "<f8"),  # How far one period strays from another for hours on end.
    ("resolution", "<f8"),  # Smaller differences may be rounding, or the model's own error.
    ("trigger", "<f8"),  # A smaller gap between the two medians is not worth an exam.
    ("jump_trigger", "<f8"),  # The same for the median distance between them, as a leaf.
    ("grain", "<f8"),  # The width of the trees' first leaves.
    ("block_head", "<i4"),
    ("block_count", "<i4"),
    # The history.
    ("hour", "<i8"),
    ("first_hour", "<i8"),
    ("fitted_hour", "<i8"),
    ("phase", "<f8"),  # Where in its hour a typical sample falls, from 0 to 1.
    ("pick_count", "<i4"),
    ("last_pick", "<i4"),
    ("picks", "<f4", PICKS_AN_HOUR),
    ("level_blocks", "<f4", BLOCKS),
    ("spread_blocks", "i1", BLOCKS),
    ("noise_marks", "i1", NOISE_MARKS),  # Newest first.
    ("profile", "<f4", HOURS_A_WEEK),
    ("history", "<f4", HISTORY_HOURS),  # Each hour's median, or NaN.
    ("ledger", "u1", LEDGER_LENGTH * ENTRY.itemsize),  # The latest breakouts, newest first, each an ENTRY.
]

STATE = np.dtype((np.record, np.dtype(DERIVED + STORED, align=True)))
OFFSETS: dict[str, int] = {name: field[1] for name, field in (STATE.fields or {}).items()}
STATE_BYTES: int = STATE.itemsize
STORED_START: int = np.dtype(DERIVED, align=True).itemsize
LEDGER_START: int = OFFSETS["ledger"]
STORED_BYTES_A_SAMPLE = 16
BYTES_A_SAMPLE = 24


@lru_cache(maxsize=256)
def blank(policy: Policy) -> Row:
    """The row of a series with no samples. Copy it."""
    row = np.zeros(STATE_BYTES + BYTES_A_SAMPLE * policy.capacity, np.uint8)
    series = record(row)
    hours = HOURS_A_WEEK if policy.period == WEEK else HOURS_A_DAY
    series.sensitivity, series.log = policy.sensitivity, policy.log
    series.capacity, series.min_size = policy.capacity, policy.min_size
    series.warm_up = round(WARM_UP_IN_MIN_SIZES * policy.min_size)
    series.hour_length = policy.period // hours
    series.declared_hours = {"auto": LEARN_CYCLE, "none": 0}.get(policy.cycle, hours)
    series.until_review, series.until_block, series.grain = policy.min_size, policy.min_size // 2, 1.0
    series.history, series.noise_marks = np.nan, NO_MARK
    row.flags.writeable = False
    return row


def record(row: Row) -> Series:
    """The named fields of a row. Writing to them writes to the row."""
    return row[:STATE_BYTES].view(STATE)[0]


def rings(row: Row) -> tuple[Times, Floats]:
    """A row's times and values, by slot."""
    size = 8 * ((len(row) - STATE_BYTES) // BYTES_A_SAMPLE)
    return row[STATE_BYTES:][:size].view(np.int64), row[STATE_BYTES + size :][:size].view(np.float64)


def window(row: Row) -> tuple[Times, Floats]:
    """Copies of a row's times and values, oldest first."""
    series, (times, values) = record(row), rings(row)
    slots = np.arange(series["head"] - series["filled"], series["head"])
    return times[slots], values[slots]


@inline_kernel
def series_at(address: int) -> Series:
    return carray(pointer(address), 1, STATE)[0]


@inline_kernel
def ledger_of(series: Series) -> Any:
    return carray(pointer(address_of(series) + LEDGER_START), LEDGER_LENGTH, ENTRY)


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
