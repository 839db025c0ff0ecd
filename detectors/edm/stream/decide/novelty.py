"""Has the series ever been like this, for this long? The window says that it changed; this says that it matters.

Each test widens a range with one precedent after another, and stops at the first that makes the present ordinary. So
a quiet series costs a comparison or two.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from edm.kernels.jit import inline_kernel, kernel
from edm.kernels.order_statistics import median, select
from edm.stream.model.precedents import day_level, level_at, look_size, unpack
from edm.stream.model.yardsticks import strictness
from edm.stream.policy import HOUR
from edm.stream.state.formats import HISTORY_HOURS, HOURS_A_DAY, HOURS_A_WEEK, LOOKS, PRECEDENT_HOURS
from edm.stream.state.layout import (
    NEWEST,
    SHIFT,
    SPREAD,
    Series,
    recent_breakouts_of,
    slot_of,
    thresholds_of,
    time_at,
    values_of,
)
from edm.stream.state.recent_breakouts import RETURNED
from edm.stream.window.residuals import hour_of

NOTHING, LEVEL, TIME_OF_DAY, DURATION, ZEROS, DAY, RETURN = range(7)
A_DAY: Any = np.int64(HOURS_A_DAY)  # Not a literal, for which Numba would compile a kernel anew.
PRECEDENT_DAYS = PRECEDENT_HOURS // HOURS_A_DAY


class News(NamedTuple):
    test: int
    up: bool
    level: float
    edge: float
    """The nearest of its precedents."""
    memory: int
    """How far back its precedents go, in microseconds."""


NO_NEWS = News(NOTHING, False, 0.0, 0.0, 0)


@kernel
def find_news(series: Series, whole_day: bool) -> News:
    """The first way in which the newest look is new. The test of a whole day needs running only once an hour."""
    news = _level(series)
    if news.test == NOTHING and series.zeros:
        news = _zeros(series)
    if news.test == NOTHING and series.cycle_hours:
        news = _time_of_day(series)
    if news.test == NOTHING and recent_breakouts_of(series)[0].kind:
        news = _since_last_breakout(series)
    if news.test == NOTHING and whole_day:
        news = _whole_day(series)
    return news


@kernel
def is_old(series: Series, news: News) -> bool:
    """Whether this only carries on what was new a little earlier, so that one trouble is one page."""
    limits, side = thresholds_of(series), int(news.up)
    rest = (HOURS_A_DAY if news.test == DAY else limits.rest_hours) * min(series.hour_length, HOUR)
    rest = max(rest, 2 * (series.look_times[0] - series.look_times[1]))
    if news.test == RETURN or not series.news_given[side] or series.newest - series.news_times[side] > rest:
        return False
    known, last = series.news_levels[side], recent_breakouts_of(series)[0]
    own_step = last.kind == SHIFT and last.minor and last.standing and (last.change > 0) == news.up
    if own_step and abs(last.change) > limits.own_step * min(abs(last.before), abs(last.after)):
        return False
    much_further = news.level / limits.deep > abs(known) if news.up else 0 <= news.level < known / limits.deep
    return not (math.isnan(known) or (much_further and news.test != DAY))


@kernel
def note_news(series: Series, news: News, old: bool) -> None:
    side = int(news.up)
    if not old or (news.level > series.news_levels[side]) == news.up:
        series.news_levels[side] = news.level
    series.news_given[side], series.news_times[side] = True, series.newest


@inline_kernel
def reach_of(series: Series) -> int:
    """A change that is new to a look began at this time or later."""
    size = min(look_size(series) + LOOKS * (series.min_size // 2), series.filled)
    return min(time_at(series, size - 1), series.newest - 3 * series.major_after)


class Margin(NamedTuple):
    """How far outside the range of its precedents a level must be."""

    share: float
    """Of the level."""
    widths: float
    """Of the range."""
    deep: float
    """A fall to below its lowest by this factor will do, however wide the range."""


@inline_kernel
def _beyond(level: float, low: float, high: float, margin: Margin) -> bool:
    if level > high:
        return level - high > max(margin.share * abs(high), margin.widths * (high - low))
    return 0 <= level < low / margin.deep or low - level > max(margin.share * abs(level), margin.widths * (high - low))


@kernel
def _plainly_beyond(
    series: Series, level: float, low: float, high: float, margin: Margin, youth: float, ticks: float
) -> bool:
    """The same once all precedents are in. A young series has seen little, and a tick of the noise is no change."""
    limits, values = thresholds_of(series), values_of(series)
    share = margin.share + limits.young_share * youth
    margin = Margin(share, margin.widths + limits.young_widths * youth, margin.deep * (1 + share))
    if not _beyond(level, low, high, margin):
        return False
    gaps, lag = np.empty(series.filled - series.min_size // 4, np.float64), series.min_size // 4
    for age in range(len(gaps)):
        gaps[age] = abs(values[slot_of(series, age)] / 2 - values[slot_of(series, age + lag)] / 2)
        if values[slot_of(series, age)] < 0:  # Then a share of the level means nothing.
            ticks = limits.signed_gaps
    floor = 2 * ticks * strictness(series) * select(gaps, 2 * len(gaps) // 3)
    return max(level - high, low - level) > floor or (0 <= level < low / margin.deep and ticks != limits.signed_gaps)


@inline_kernel
def youth_of(series: Series, memory: int) -> float:
    """From 1 for a series with no past, to 0 for one that has seen a week and a day."""
    return max(1 - memory / min(series.hour_length, HOUR) / (HOURS_A_WEEK + HOURS_A_DAY), 0.0)


@inline_kernel
def _held_level(series: Series, low: float, high: float) -> float:
    """The level that has been held for `major_after`, on whichever side of a range it lies."""
    above, below = series.stayed_above[0], series.stayed_below[0]
    return above if above > high else below if below < low else low / 2 + high / 2


@kernel
def _confirmed(series: Series, up: bool) -> bool:
    """Whether the window has just found a breakout that way. Then there is less to prove."""
    for breakout in recent_breakouts_of(series):
        if breakout.kind != SPREAD:
            return bool(breakout.standing and (breakout.change > 0) == up and breakout.time >= reach_of(series))
    return False


@kernel
def _level(series: Series) -> News:
    """A level that it has not held at any time."""
    limits, low, high, oldest = thresholds_of(series), math.inf, -math.inf, series.newest
    margin = Margin(series.major_share, limits.widths, limits.deep)
    for hour in range(series.hour, max(series.hour - PRECEDENT_HOURS, series.first_hour - 1), -1):
        least, most = unpack(series.lows[hour % PRECEDENT_HOURS]), unpack(series.highs[hour % PRECEDENT_HOURS])
        if not math.isnan(least):
            low, high, oldest = min(low, least, most), max(high, least, most), hour * series.hour_length
            if not _beyond(_held_level(series, low, high), low, high, margin):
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
    widths = limits.widths if _confirmed(series, level > high) else limits.unconfirmed_widths
    if level > high and low == 0 and series.zeros_since > time_at(series, series.min_size // 2):
        widths = limits.deep  # Zeros still come, so the level is a mean, which bursts throw about.
    first = time_at(series, series.filled - 1) if series.samples == series.filled else series.looking_since
    memory = series.newest - (max(oldest, first) if oldest + series.hour_length > first else oldest)
    margin = Margin(margin.share, widths, margin.deep)
    new = _plainly_beyond(series, level, low, high, margin, youth_of(series, memory) ** 3, limits.gaps)
    return News(LEVEL, level > high, level, min(max(level, low), high), memory) if new else NO_NEWS


@kernel
def _time_of_day(series: Series) -> News:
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
            if not _beyond(_held_level(series, low, high), low, high, margin):
                return NO_NEWS
    if days * HOURS_A_DAY < HOURS_A_WEEK:  # The same day last week must be among the precedents.
        return NO_NEWS
    level, memory = _held_level(series, low, high), PRECEDENT_HOURS * series.hour_length
    widths = limits.hourly_widths + (0.0 if _confirmed(series, level > high) else limits.hourly_unconfirmed)
    if not _plainly_beyond(series, level, low, high, Margin(margin.share, widths, margin.deep), 0.0, limits.gaps):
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
    return News(TIME_OF_DAY, level > high, level, min(max(level, low), high), memory) if new else NO_NEWS


@inline_kernel
def _zeros(series: Series) -> News:
    """A run of zeros far longer than any before. No median sees a count stop that was often 0 already."""
    limits = thresholds_of(series)
    longest = max(series.most_zeros[0], series.most_zeros[1])
    long = series.zeros > max(limits.outlasts_zeros * longest, look_size(series) // 2)
    known = series.nonzeros[0] + series.nonzeros[1] >= series.warm_up // 2
    new = long and known and series.newest - series.zeros_since >= series.major_after
    memory = min(series.zeros_since - series.looking_since, PRECEDENT_HOURS * series.hour_length)
    up = series.zeros < series.filled and values_of(series)[slot_of(series, series.zeros)] < 0
    return News(ZEROS if new else NOTHING, up, 0.0, 0.0, memory)


@kernel
def _since_last_breakout(series: Series) -> News:
    """A large minor breakout that has outlasted its precedents, or a major one that is over."""
    limits, breakouts = thresholds_of(series), recent_breakouts_of(series)
    place = 0
    while place + 1 < len(breakouts) and breakouts[place].kind == SPREAD:
        place += 1
    last = breakouts[place]
    if last.kind == SPREAD or not last.standing or series.newest - last.time > PRECEDENT_HOURS * series.hour_length:
        return NO_NEWS
    up, after = last.change > 0, last.before + last.change
    if not last.minor:
        cycle_in_level = series.cycle_hours > last.slow * HOURS_A_DAY
        if cycle_in_level and not 0 <= after < last.before / limits.deep:
            return NO_NEWS  # Only the window can tell its return from its cycle.
        level = series.stayed_below[0] if up else series.stayed_above[0]
        level = day_level(series, NEWEST, A_DAY) if last.slow else level
        waited = series.newest - last.detected_at > last.slow * HOURS_A_DAY * series.hour_length
        back = waited and (level / 2 - last.before / 2) / last.change <= RETURNED / 2
        return News(RETURN if back else NOTHING, not up, level, after, 0)

    level, began = series.stayed_above[0] if up else series.stayed_below[0], hour_of(series, last.time)[0]
    hours = min(began - series.first_hour, PRECEDENT_HOURS - 1 - (series.hour - began))
    share = (
        limits.lasting_share
        + series.major_share
        + limits.young_share * youth_of(series, hours * series.hour_length) ** 3
    )
    large = _beyond(level, last.before, last.before, Margin(share, 0.0, math.inf)) and (level > last.before) == up
    if not large or hours < 2 * HOURS_A_DAY or series.hour - began > HOURS_A_DAY:
        return NO_NEWS
    edges, like, run = series.highs if up else series.lows, last.before + limits.like_size * (level - last.before), 0
    for hour in range(began - 1, began - 1 - hours, -1):
        edge = unpack(edges[hour % PRECEDENT_HOURS])
        run = run if math.isnan(edge) else run + 1 if (edge >= like if up else edge <= like) else 0
        if series.newest - last.time <= limits.outlasts * max(run, 1) * series.hour_length:
            return NO_NEWS
    return News(DURATION, up, level, last.before, hours * series.hour_length)


@kernel
def _whole_day(series: Series) -> News:
    """A day's median that no day before has had. This sees leaks, and what no single hour shows."""
    limits, low, high, hours = thresholds_of(series), math.inf, -math.inf, 0
    day, margin = A_DAY, Margin(series.major_share, limits.daily_widths, limits.deep)
    level = day_level(series, NEWEST, day)
    half_a_day = day // 2 * series.hour_length
    few = series.newest - time_at(series, series.min_size) > half_a_day
    if math.isnan(level) or few or series.major_after > half_a_day:
        return NO_NEWS
    for turn in range(PRECEDENT_HOURS - HOURS_A_DAY):  # Whole days first, which soonest widen the range.
        ago = day * (1 + turn % (PRECEDENT_DAYS - 1)) + turn // (PRECEDENT_DAYS - 1)
        earlier = day_level(series, ago, day)
        if not math.isnan(earlier):
            low, high, hours = min(low, earlier), max(high, earlier), max(hours, ago + day)
            if not _beyond(level, low, high, margin):
                return NO_NEWS
    if low > high:
        return NO_NEWS
    up, memory, edge = level > high, hours * series.hour_length, min(max(level, low), high)
    at_first = day_level(series, hours - day, day // 3) - day_level(series, hours - day // 3, day // 3)
    if hours < 4 * day and series.trend_since and at_first / (level - edge) > 1 / 3:
        return NO_NEWS  # It was on this trend when it was first seen. Later, the range's width says the same.
    # Youth doubts an unlearned cycle. None explains a day that is beyond every hour before it.
    youth = 0.0 if _stands_apart(series, up, hours) else youth_of(series, memory)
    new = _plainly_beyond(series, level, low, high, margin, youth, limits.daily_gaps)
    return News(DAY, up, level, edge, memory) if new else NO_NEWS


@inline_kernel
def _stands_apart(series: Series, up: bool, hours: int) -> bool:
    """Whether each of the last 18 hours is beyond every hour of the earlier days."""
    sign, nearest, furthest = 1.0 if up else -1.0, math.inf, -math.inf
    for ago in range(1, hours + 1):
        level = sign * series.history[(series.hour - ago) % HISTORY_HOURS]
        if not math.isnan(level):
            nearest = min(nearest, level) if 4 * ago <= 3 * HOURS_A_DAY else nearest
            furthest = max(furthest, level) if ago > HOURS_A_DAY else furthest
    return nearest > furthest
