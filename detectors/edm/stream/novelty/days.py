"""Tests of the newest day, for changes that are too slow or too faint for the window."""

import math

from edm.kernels.jit import inline_kernel, kernel
from edm.stream.model.precedents import day_level, scaled_day_level
from edm.stream.novelty.margins import Margin, beyond, plainly_beyond, youth_of
from edm.stream.novelty.news import DURATION, NO_NEWS, NOTHING, PRECEDENT_DAYS, WHOLE_DAY, News
from edm.stream.state.formats import HISTORY_HOURS, HOURS_A_DAY, PRECEDENT_HOURS
from edm.stream.state.layout import Series, thresholds_of, time_at
from edm.stream.window.residuals import scaled, unscaled


@kernel
def whole_day(series: Series, lag: int) -> News:
    """A day's median that no day before has had. This sees leaks, and what no single hour shows."""
    limits, low, high, hours = thresholds_of(series), math.inf, -math.inf, 0
    day, margin = HOURS_A_DAY, Margin(series.major_share, limits.daily_widths, limits.deep)
    if lag > day:
        margin = Margin(limits.drift_share * margin.share, limits.drift_widths, margin.deep)
    level = day_level(series, 0, day)
    half_a_day = day // 2 * series.hour_length
    few = series.newest - time_at(series, series.min_size) > half_a_day
    if math.isnan(level) or few:
        return NO_NEWS
    least, most = math.inf, -math.inf  # In the series' scale.
    for turn in range(PRECEDENT_HOURS - HOURS_A_DAY):  # Whole days first, which soonest widen the range.
        ago = lag + day * (turn % (PRECEDENT_DAYS - 1)) + turn // (PRECEDENT_DAYS - 1)
        earlier = scaled_day_level(series, ago, day, least, most)
        hours = hours if math.isnan(earlier) else max(hours, ago + day)
        if earlier < least or earlier > most:
            least, most = min(least, earlier), max(most, earlier)
            low, high = unscaled(series, least), unscaled(series, most)
            if not beyond(level, low, high, margin):
                return NO_NEWS
    if low > high:
        return NO_NEWS
    up, memory, edge = level > high, hours * series.hour_length, min(max(level, low), high)
    part = day if hours >= 3 * day else day // 3
    first, second = day_level(series, hours - part, part), day_level(series, hours - 2 * part, part)
    at_first = (scaled(series, second) - scaled(series, first)) * lag / part
    steady = series.trend_since and at_first / (scaled(series, level) - scaled(series, edge)) > 1 / 2
    if steady and (series.log or youth_of(series, memory)):
        return NO_NEWS  # It was on this trend when it was first seen. Later, the range's width says the same.
    # Youth doubts an unlearned cycle. None explains a day that is beyond every hour before it.
    youth = 0.0 if _stands_apart(series, up, lag, hours) else youth_of(series, memory)
    new = plainly_beyond(series, level, low, high, margin, youth, limits.daily_gaps)
    return News(WHOLE_DAY, up, level, edge, memory, lag) if new else NO_NEWS


@inline_kernel
def _stands_apart(series: Series, up: bool, lag: int, hours: int) -> bool:
    """Whether each of the last 18 hours is beyond every hour of the earlier days."""
    sign, nearest, furthest = 1.0 if up else -1.0, math.inf, -math.inf
    for ago in range(1, hours + 1):
        level = sign * series.history[(series.hour - ago) % HISTORY_HOURS]
        if not math.isnan(level):
            nearest = min(nearest, level) if 4 * ago <= 3 * HOURS_A_DAY else nearest
            furthest = max(furthest, level) if ago > lag else furthest
    return nearest > furthest


@kernel
def long_stay(series: Series) -> News:
    """A level far from its usual one, which it knows, but has never stayed at for nearly so many hours."""
    limits, known = thresholds_of(series), min(series.hour - series.first_hour, PRECEDENT_HOURS)
    if known < 3 * HOURS_A_DAY:
        return NO_NEWS
    usual = day_level(series, min(3 * HOURS_A_DAY, known - HOURS_A_DAY), HOURS_A_DAY)
    level = day_level(series, 0, HOURS_A_DAY // 4)
    margin = Margin(limits.lasting_share + series.major_share, 0.0, math.inf)
    if not beyond(level, usual, usual, margin):
        return NO_NEWS
    sign, like = 1.0 if level > usual else -1.0, scaled(series, usual + limits.like_size * (level - usual))
    stay = run = 0
    for ago in range(1, known + 1):
        run = run + 1 if sign * (series.history[(series.hour - ago) % HISTORY_HOURS] - like) >= 0 else 0
        if run == ago:
            stay = run
        elif stay <= limits.outlasts * (run + 2):  # Whole hours say little of their two ends.
            return NO_NEWS
    memory = (known - stay) * series.hour_length
    lasted = stay * series.hour_length >= series.newest - time_at(series, series.min_size)
    new = lasted and plainly_beyond(series, level, usual, usual, margin, youth_of(series, memory), limits.gaps)
    lag = HOURS_A_DAY * (1 + stay // (2 * HOURS_A_DAY - 1))
    return News(DURATION, sign > 0, level, usual, memory, lag) if new and known - stay >= 2 * HOURS_A_DAY else NO_NEWS


@kernel
def drift(series: Series) -> News:
    """A day's median far from those of up to a week ago, which no single day's move was enough to show."""
    lag = min((series.hour - series.first_hour) // (2 * HOURS_A_DAY), 7) * HOURS_A_DAY
    news = whole_day(series, lag) if lag >= 2 * HOURS_A_DAY else NO_NEWS
    side = int(news.up)
    told = (
        series.news_given[side] and series.newest - series.news_times[side] <= (lag + HOURS_A_DAY) * series.hour_length
    )
    if news.test == NOTHING or told:
        return NO_NEWS
    halfway = (day_level(series, lag // 2, HOURS_A_DAY) - news.edge) / (news.level - news.edge)
    return news if halfway < thresholds_of(series).still_drifting else NO_NEWS
