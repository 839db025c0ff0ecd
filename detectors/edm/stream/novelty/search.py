"""Has the series ever been like this, for this long? Each test in turn."""

from typing import Any

from edm.kernels.jit import inline_kernel, kernel, shared_kernel
from edm.stream.model.precedents import day_level
from edm.stream.novelty.days import drift, long_stay, whole_day
from edm.stream.novelty.looks import new_level, new_step, new_time_of_day, new_zeros
from edm.stream.novelty.news import LASTED, NO_NEWS, NOTHING, RETURN, News
from edm.stream.state.formats import HOURS_A_DAY, LOOKS, PRECEDENT_HOURS
from edm.stream.state.layout import SPREAD, Series, recent_breakouts_of, thresholds_of
from edm.stream.state.recent_breakouts import RETURNED

DRIFT_EVERY = 6
"""In hours."""


@shared_kernel
def find_news(series: Series, last_hour: int) -> News:
    """The first way in which the newest look is new. Whole days need testing only where `last_hour` is over."""
    news = new_level(series)
    if news.test == NOTHING and series.zeros:
        news = new_zeros(series)
    if news.test == NOTHING and series.cycle_hours:
        news = new_time_of_day(series)
    if news.test == NOTHING and recent_breakouts_of(series)[0].minor:
        news = new_step(series)
    if news.test == NOTHING and recent_breakouts_of(series)[0].kind:
        news = _since_last_breakout(series, last_hour != series.hour)
    if news.test == NOTHING and last_hour != series.hour:
        news = whole_day(series, HOURS_A_DAY)
        if news.test == NOTHING:
            news = long_stay(series)
        if news.test == NOTHING and last_hour // DRIFT_EVERY != series.hour // DRIFT_EVERY:
            news = drift(series)
    return news


@kernel
def _since_last_breakout(series: Series, new_hour: bool) -> News:
    """A breakout that was new and has now lasted long enough, or a major one that is over."""
    limits, breakouts = thresholds_of(series), recent_breakouts_of(series)
    place = 0
    while place + 1 < len(breakouts) and breakouts[place].kind == SPREAD:
        place += 1
    last = breakouts[place]
    if last.kind == SPREAD or not last.standing or series.newest - last.time > PRECEDENT_HOURS * series.hour_length:
        return NO_NEWS
    up, after = last.change > 0, last.before + last.change
    if last.new_by and series.newest - last.time >= series.major_after:
        holds = _share_left(last, series.look_levels[0]) > 1 / 2
        memory = min(last.time - series.looking_since, PRECEDENT_HOURS * series.hour_length)
        return News(LASTED if holds else NOTHING, up, series.look_levels[0], last.before, memory, 0)
    if not last.minor and (new_hour or not last.slow):
        cycle_in_level = series.cycle_hours > last.slow * HOURS_A_DAY
        if cycle_in_level and not 0 <= after < last.before / limits.deep:
            return NO_NEWS  # Only the window can tell its return from its cycle.
        level = series.stayed_below[0] if up else series.stayed_above[0]
        level = day_level(series, 0, HOURS_A_DAY) if last.slow else level
        earlier = day_level(series, HOURS_A_DAY, HOURS_A_DAY) if last.slow else series.look_levels[LOOKS - 1]
        waited = series.newest - last.detected_at > last.slow * HOURS_A_DAY * series.hour_length
        back = waited and _share_left(last, level) <= RETURNED < _share_left(last, earlier)
        return News(RETURN if back else NOTHING, not up, level, after, 0, last.slow * HOURS_A_DAY)
    return NO_NEWS


@inline_kernel
def _share_left(breakout: Any, level: float) -> float:
    """1 at the level that a breakout reached, and 0 at the one that it left."""
    return 2 * ((level / 2 - breakout.before / 2) / breakout.change)  # type: ignore[no-any-return]
