"""The levels that a series has held in the last nine days, which outlast its window.

Every half `min_size` samples, a *look* takes the median of the newest samples. A few looks later, when it can no longer
be part of a change that is being judged, that level widens the range of its hour. All is in the metric's own unit.
"""

import math

import numpy as np

from edm.kernels.intrinsics import scratch
from edm.kernels.jit import inline_kernel, kernel, shared_kernel
from edm.kernels.order_statistics import median, select
from edm.stream.state.formats import HISTORY_HOURS, LOOKS, PRECEDENT_HOURS
from edm.stream.state.layout import (
    NO_LEVEL,
    RAMP,
    SHIFT,
    Series,
    recent_breakouts_of,
    time_at,
    unwrap,
    value_at,
    values_of,
)
from edm.stream.window.residuals import hour_of, unscaled

BLOCKS_A_LOOK = 5
"""A look spans this many blocks of half `min_size` samples, so no spike can move its median."""
LOOKS_TO_HOLD = 4
"""Where samples come fast, looks are spaced so that this many span the hold."""


@inline_kernel
def pack(level: float) -> int:
    """The upper half of a float64: six digits, at any magnitude."""
    return int(np.float64(level).view(np.int64) >> 32)


@inline_kernel
def unpack(bits: int) -> float:
    return float(np.int64(np.int64(bits) << 32).view(np.float64))


@inline_kernel
def look_size(series: Series) -> int:
    return BLOCKS_A_LOOK * (series.min_size // 2)  # type: ignore[no-any-return]


@inline_kernel
def hold_of(series: Series) -> int:
    """How long a level must last to count: `major_after`, as long as the window still shows where it began."""
    return min(series.major_after, series.newest - time_at(series, series.filled // 2))  # type: ignore[no-any-return]


@inline_kernel
def note_sample(series: Series, value: float) -> bool:
    """Count the runs of zeros. Returns whether a look is due."""
    if value == 0:
        series.zeros_since = series.zeros_since if series.zeros else series.newest
        series.zeros += 1
    else:
        series.most_zeros[0], series.zeros = max(series.most_zeros[0], series.zeros), 0
        series.nonzeros[0] += 1
    series.until_look = max(series.until_look - 1, 0)
    spaced = series.looks == 0 or series.newest >= series.next_look
    return series.until_look == 0 and series.filled >= look_size(series) and spaced  # type: ignore[no-any-return]


@shared_kernel
def look(series: Series) -> None:
    """Note the level now, and the levels that the series has stayed above and below for the hold."""
    hold = hold_of(series)
    series.until_look, series.next_look = series.min_size // 2, series.newest + hold // LOOKS_TO_HOLD
    if series.looks == 0:
        _begin(series)
    if series.newest - series.zeros_counted_since > PRECEDENT_HOURS * series.hour_length and (
        series.nonzeros[0] >= series.capacity
    ):
        series.most_zeros[1], series.nonzeros[1] = series.most_zeros[0], series.nonzeros[0]
        series.most_zeros[0], series.nonzeros[0], series.zeros_counted_since = 0, 0, series.newest
    for age in range(LOOKS - 1, 0, -1):
        series.look_times[age], series.look_levels[age] = series.look_times[age - 1], series.look_levels[age - 1]
        series.stayed_above[age], series.stayed_below[age] = series.stayed_above[age - 1], series.stayed_below[age - 1]
    series.looks = min(series.looks + 1, LOOKS)

    size = min(look_size(series), max(series.regime, series.min_size))
    above = below = level_at(series, 0, size)
    series.look_times[0], series.look_levels[0] = series.newest, above
    lasted = series.newest - time_at(series, size - 1 if series.regime < look_size(series) else size // 2)
    for age in range(1, series.looks):
        if series.newest - series.look_times[age - 1] + lasted >= hold:
            break
        above, below = min(above, series.look_levels[age]), max(below, series.look_levels[age])
    series.stayed_above[0], series.stayed_below[0] = above, below

    if series.looks == LOOKS:
        _widen(series, series.look_times[LOOKS - 1], series.stayed_above[LOOKS - 1], series.stayed_below[LOOKS - 1])


@inline_kernel
def _widen(series: Series, time: int, above: float, below: float) -> None:
    hour = hour_of(series, time)[0]
    if series.hour - hour < PRECEDENT_HOURS:
        at = hour % PRECEDENT_HOURS
        if not unpack(series.highs[at]) >= above:
            series.highs[at] = pack(above)
        if not unpack(series.lows[at]) <= below:
            series.lows[at] = pack(below)


@kernel
def level_at(series: Series, age: int, size: int) -> float:
    """The median of `size` samples, the newest of this age. Where that is 0, the mean that all but one block reach."""
    values = scratch(size)
    unwrap(series, values_of(series), age, values)
    level = select(values, size // 2)
    if level != 0 or size < look_size(series):
        return level
    block = size // BLOCKS_A_LOOK
    for i in range(size):
        values[i] = max(values[i], 0.0) / block
    for first in range(BLOCKS_A_LOOK):
        total = 0.0
        for i in range(block - 1, -1, -1):
            total += values[first * block + i]
        values[first] = total
    return select(values[:BLOCKS_A_LOOK], 1)


@inline_kernel
def day_level(series: Series, hours_ago: int, day: int) -> float:
    """The median of the hourly medians of the day that ended then, or NaN where over a quarter of it is missing."""
    return unscaled(series, scaled_day_level(series, hours_ago, day, math.inf, -math.inf))


@kernel
def scaled_day_level(series: Series, hours_ago: int, day: int, low: float, high: float) -> float:
    """The same in the series' scale, or just `low` where that lies from `low` to `high`, which is quicker to tell."""
    if hours_ago + day > series.hour - series.first_hour:
        return math.nan
    at = (series.hour - hours_ago - day) % HISTORY_HOURS
    unwrapped, levels = series.history[at : at + day], scratch(day)
    count = under = over = 0
    for i in range(len(unwrapped) * (low <= high)):
        count += not math.isnan(unwrapped[i])
        under, over = under + (unwrapped[i] < low), over + (unwrapped[i] > high)
    if len(unwrapped) == day and 4 * count >= 3 * day and 2 * max(under, over) < count:
        return low
    count = 0
    for _ in range(day):
        levels[np.uint64(count)] = level = series.history[np.uint64(at)]
        at, count = at + 1 if at + 1 < HISTORY_HOURS else 0, count + (not math.isnan(level))
    return median(levels[:count]) if 4 * count >= 3 * day else math.nan


@inline_kernel
def _begin(series: Series) -> None:
    """A series that is older than its looks, as after an upgrade, takes its precedents from what it has kept."""
    series.looking_since = series.zeros_counted_since = series.newest
    for at in range(PRECEDENT_HOURS):
        series.lows[at] = series.highs[at] = NO_LEVEL
    if series.samples <= series.warm_up:
        return
    samples_an_hour = series.hour_length * (series.filled - 1) / (series.newest - time_at(series, series.filled - 1))
    idle = 0
    for hour in range(max(series.hour - PRECEDENT_HOURS + 1, series.first_hour), series.hour):
        level = unscaled(series, np.float64(series.history[hour % HISTORY_HOURS]))
        if hour < hour_of(series, time_at(series, look_size(series) - 1))[0]:
            series.lows[hour % PRECEDENT_HOURS] = series.highs[hour % PRECEDENT_HOURS] = pack(level)
        idle = idle + 1 if level == 0 else 0
        series.most_zeros[0] = max(series.most_zeros[0], int(idle * samples_an_hour))
    # Hourly medians hide what is briefer.
    for breakout in recent_breakouts_of(series):
        if breakout.kind in (SHIFT, RAMP) and not breakout.standing:
            _widen(series, breakout.time, breakout.before + breakout.change, breakout.before + breakout.change)
    idle = 0
    for age in range(series.filled - 1, -1, -1):
        series.most_zeros[0] = max(series.most_zeros[0], idle * (value_at(series, age) != 0))
        idle = idle + 1 if value_at(series, age) == 0 else 0
