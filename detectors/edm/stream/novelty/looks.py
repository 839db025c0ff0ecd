"""Tests of the newest look. Each widens a range with one precedent after another, and stops at the first that makes
the present ordinary, so a quiet series costs a comparison or two.
"""

import math
from typing import Any

import numpy as np

from edm.kernels.jit import inline_kernel, kernel
from edm.kernels.order_statistics import median
from edm.stream.model.precedents import level_at, look_size, unpack
from edm.stream.novelty.margins import Margin, beyond, plainly_beyond, youth_of
from edm.stream.novelty.news import LEVEL, NO_NEWS, NOTHING, PRECEDENT_DAYS, STEP, TIME_OF_DAY, ZEROS, News, reach_of
from edm.stream.state.formats import HOURS_A_DAY, HOURS_A_WEEK, LOOKS, PRECEDENT_HOURS
from edm.stream.state.layout import SHIFT, SPREAD, Series, recent_breakouts_of, thresholds_of, time_at, value_at


@kernel
def new_level(series: Series) -> News:
    """A level that it has not held at any time."""
    limits, low, high, oldest = thresholds_of(series), math.inf, -math.inf, series.newest
    margin = Margin(series.major_share, limits.widths, limits.deep)
    for hour in range(series.hour, max(series.hour - PRECEDENT_HOURS, series.first_hour - 1), -1):
        least, most = unpack(series.lows[hour % PRECEDENT_HOURS]), unpack(series.highs[hour % PRECEDENT_HOURS])
        if not math.isnan(least):
            low, high, oldest = min(low, least, most), max(high, least, most), hour * series.hour_length
            if not beyond(_held_level(series, low, high), low, high, margin):
                return NO_NEWS
    # With few samples a day, the window goes back further than the hours do.
    recorded = max(series.looking_since, series.newest - PRECEDENT_HOURS * series.hour_length)
    size, block = look_size(series), series.min_size // 2
    for age in range((LOOKS - 1) * block, series.filled - size + 1, block):
        if time_at(series, age) < recorded:
            level = level_at(series, age, size)
            low, high, oldest = min(low, level), max(high, level), min(oldest, time_at(series, age + size - 1))
    if low > high:
        return NO_NEWS
    level = _held_level(series, low, high)
    confirmed = _confirmed(series, level > high)
    widths = limits.widths if confirmed else limits.unconfirmed_widths
    if level > high and low == 0 and series.zeros_since > time_at(series, series.min_size // 2):
        widths = limits.deep  # Zeros still come, so the level is a mean, which bursts throw about.
    first = time_at(series, series.filled - 1) if series.samples == series.filled else series.looking_since
    memory = series.newest - (max(oldest, first) if oldest + series.hour_length > first else oldest)
    margin = Margin(margin.share, widths, margin.deep)
    youth = youth_of(series, memory) ** 3 * (limits.confirmed_youth if confirmed else 1.0)
    new = plainly_beyond(series, level, low, high, margin, youth, limits.gaps)
    return News(LEVEL, level > high, level, min(max(level, low), high), memory, 0) if new else NO_NEWS


@kernel
def new_time_of_day(series: Series) -> News:
    """A level that it has not held at this time of day, further from the usual than it has been at any time of day."""
    limits, low, high, days = thresholds_of(series), math.inf, -math.inf, 0
    margin = Margin(limits.hourly_share * series.major_share, limits.hourly_widths, math.inf)
    if series.newest - time_at(series, look_size(series) - 1) > HOURS_A_DAY // 4 * series.hour_length:
        return NO_NEWS
    for ago in range(HOURS_A_DAY - 1, PRECEDENT_HOURS):
        at = (series.hour - ago) % PRECEDENT_HOURS
        least, most = unpack(series.lows[at]), unpack(series.highs[at])
        if (ago + 1) % HOURS_A_DAY <= 2 and not math.isnan(least):
            low, high, days = min(low, least, most), max(high, least, most), (ago + 1) // HOURS_A_DAY
            if not beyond(_held_level(series, low, high), low, high, margin):
                return NO_NEWS
    if days * HOURS_A_DAY < HOURS_A_WEEK:  # The same day last week must be among the precedents.
        return NO_NEWS
    level, memory = _held_level(series, low, high), PRECEDENT_HOURS * series.hour_length
    if not plainly_beyond(series, level, low, high, margin, 0.0, limits.gaps):
        return NO_NEWS
    sign, furthest, usual_now = 1.0 if level > high else -1.0, 0.0, math.nan
    edges, middles = series.highs if level > high else series.lows, np.empty(PRECEDENT_DAYS, np.float64)
    for first in range(HOURS_A_DAY):
        count, edge = 0, -math.inf
        for ago in range(first or HOURS_A_DAY, PRECEDENT_HOURS, HOURS_A_DAY):
            at = (series.hour - ago) % PRECEDENT_HOURS
            middles[count] = unpack(series.lows[at]) / 2 + unpack(series.highs[at]) / 2
            if not math.isnan(middles[count]):
                count, edge = count + 1, max(edge, sign * unpack(edges[at]))
        if count:
            usual = median(middles[:count])
            furthest, usual_now = max(furthest, edge - sign * usual), usual_now if first else usual
    new = sign * (level - usual_now) > limits.hourly_furthest * furthest
    return News(TIME_OF_DAY, level > high, level, min(max(level, low), high), memory, 0) if new else NO_NEWS


@kernel
def new_step(series: Series) -> News:
    """A large step that the window has just found, in a series that has not moved so abruptly for days."""
    limits, breakouts = thresholds_of(series), recent_breakouts_of(series)
    last = breakouts[0]
    if last.kind != SHIFT or not last.standing or last.new_by or last.time < reach_of(series):
        return NO_NEWS
    memory = min(last.time - series.looking_since, PRECEDENT_HOURS * series.hour_length)
    for one in breakouts[1:]:
        like = one.kind != SPREAD and _share(one) >= limits.like_step * _share(last)
        if one.kind and like and last.time - one.time < memory:
            return NO_NEWS
    if breakouts[-1].kind:  # Earlier ones are forgotten.
        memory = min(memory, last.time - breakouts[-1].time)
    margin, youth = Margin(max(limits.new_step, series.major_share), 0.0, math.inf), youth_of(series, memory)
    new = youth < 1 / 2 and plainly_beyond(series, last.after, last.before, last.before, margin, youth, limits.gaps)
    return News(STEP, last.change > 0, last.after, last.before, memory, 0) if new else NO_NEWS


@inline_kernel
def _share(breakout: Any) -> float:
    """Of its larger side."""
    return abs(breakout.change) / max(abs(breakout.before), abs(breakout.before + breakout.change))  # type: ignore[no-any-return]


@inline_kernel
def new_zeros(series: Series) -> News:
    """A run of zeros far longer than any before. No median sees a count stop that was often 0 already."""
    limits = thresholds_of(series)
    longest = max(series.most_zeros[0], series.most_zeros[1])
    long = series.zeros > max(limits.outlasts_zeros * longest, look_size(series) // 2)
    known = series.nonzeros[0] + series.nonzeros[1] >= series.warm_up // 2
    new = long and known and series.zeros + series.min_size <= series.filled
    memory = min(series.zeros_since - series.looking_since, PRECEDENT_HOURS * series.hour_length)
    up = new and value_at(series, series.zeros) < 0
    return News(ZEROS if new else NOTHING, up, 0.0, 0.0, memory, 0)


@inline_kernel
def _held_level(series: Series, low: float, high: float) -> float:
    """The level that has been held for long enough, on whichever side of a range it lies."""
    above, below = series.stayed_above[0], series.stayed_below[0]
    return above if above > high else below if below < low else low / 2 + high / 2


@kernel
def _confirmed(series: Series, up: bool) -> bool:
    """Whether the window has just found a breakout that way. Then there is less to prove."""
    for breakout in recent_breakouts_of(series):
        if breakout.kind != SPREAD:
            return bool(breakout.standing and (breakout.change > 0) == up and breakout.time >= reach_of(series))
    return False
