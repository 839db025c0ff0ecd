"""Makes rows: blank, from what was stored, or wider."""

from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from edm.kernels.jit import kernel
from edm.kernels.order_statistics import Floats
from edm.stream.policy import WEEK, Policy, length_of
from edm.stream.state.formats import HOURS_A_DAY, HOURS_A_WEEK
from edm.stream.state.layout import (
    LEARN_CYCLE,
    LONGEST_NARROW,
    NARROW,
    NO_NOISE,
    STORED_PART,
    THRESHOLDS,
    WARM_UP_IN_MIN_SIZES,
    WIDE,
    Row,
    Series,
    Times,
    record,
    row_bytes,
    set_sample,
    slot_of,
    time_at,
    value_at,
)
from edm.stream.thresholds import Thresholds


@cache  # Rows point into these, so they are never freed.
def _packed(thresholds: Thresholds) -> NDArray[np.void]:
    return np.array([tuple(thresholds)], THRESHOLDS)


def blank(policy: Policy, thresholds: Thresholds, wide: bool = False) -> Row:
    """A new row, of a series with no samples."""
    return Row(_blank(policy, thresholds, wide))


@lru_cache(maxsize=256)
def _blank(policy: Policy, thresholds: Thresholds, wide: bool) -> bytes:
    width = WIDE if wide or policy.capacity > LONGEST_NARROW else NARROW
    row = Row(row_bytes(policy.capacity, width))
    series = record(row)
    series.width = width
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
    return bytes(row)


def filled_row(
    policy: Policy, thresholds: Thresholds, stored: bytes, times: Times, values: Floats, wide: bool = False
) -> Row:
    """A row with these stored fields, and these times and values by slot. It is wide if they need that."""
    row = blank(policy, thresholds, wide)
    row[STORED_PART] = stored
    return row if _fill(record(row), times, values) else filled_row(policy, thresholds, stored, times, values, True)


def widened(row: Row, policy: Policy, thresholds: Thresholds) -> Row:
    return filled_row(policy, thresholds, bytes(row[STORED_PART]), *rings(record(row)), wide=True)


@kernel
def _fill(series: Series, times: Times, values: Floats) -> bool:
    for age in range(series.filled):
        slot = slot_of(series, age)
        set_sample(series, slot, times[slot], values[slot])
        if time_at(series, age) != times[slot]:
            return False
    return True


@kernel
def rings(series: Series) -> tuple[Times, Floats]:
    """Copies of the times and values by slot, with 0 in the empty ones."""
    times, values = np.empty(series.capacity, np.int64), np.empty(series.capacity, np.float64)
    for age in range(series.capacity):
        slot, known = slot_of(series, age), age < series.filled
        times[slot], values[slot] = time_at(series, age) if known else 0, value_at(series, age) if known else 0.0
    return times, values
