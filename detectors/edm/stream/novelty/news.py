"""What is new to a series, and whether it has been told already."""

import math
from typing import NamedTuple

from edm.kernels.jit import inline_kernel, kernel
from edm.stream.model.precedents import hold_of, look_size
from edm.stream.policy import HOUR
from edm.stream.state.formats import HOURS_A_DAY, LOOKS, PRECEDENT_HOURS
from edm.stream.state.layout import SHIFT, Series, recent_breakouts_of, thresholds_of, time_at

NOTHING, LEVEL, TIME_OF_DAY, DURATION, ZEROS, WHOLE_DAY, RETURN, LASTED, STEP = range(9)
PRECEDENT_DAYS = PRECEDENT_HOURS // HOURS_A_DAY


class News(NamedTuple):
    test: int
    up: bool
    level: float
    edge: float
    """The nearest of its precedents."""
    memory: int
    """How far back its precedents go, in microseconds."""
    lag: int
    """Where its levels are those of whole days: how many hours back its precedents end. Else 0."""


NO_NEWS = News(NOTHING, False, 0.0, 0.0, 0, 0)


@kernel
def is_old(series: Series, news: News) -> bool:
    """Whether this only carries on what was new a little earlier, so that one trouble is one page."""
    limits, side = thresholds_of(series), int(news.up)
    rest = (HOURS_A_DAY if news.lag else limits.rest_hours) * min(series.hour_length, HOUR)
    rest = max(rest, 2 * (series.look_times[0] - series.look_times[1]))
    latest = series.news_times[side] if news.lag else series.look_news_times[side]
    if news.test == RETURN or not series.news_given[side] or series.newest - latest > rest:
        return False
    known, last = series.news_levels[side], recent_breakouts_of(series)[0]
    own_step = last.kind == SHIFT and last.minor and last.standing and (last.change > 0) == news.up
    if own_step and abs(last.after - last.before) > limits.own_step * min(abs(last.before), abs(last.after)):
        return False
    further = news.level / limits.further > abs(known) if news.up else 0 <= news.level < known / limits.further
    return not (further or math.isnan(known))


@kernel
def note_news(series: Series, news: News, old: bool) -> None:
    side = int(news.up)
    if not old or (news.level > series.news_levels[side]) == news.up:
        series.news_levels[side] = news.level
    series.news_given[side], series.news_times[side] = True, series.newest
    if not (news.lag and old):
        series.look_news_times[side] = series.newest


@inline_kernel
def reach_of(series: Series) -> int:
    """A change that is new to a look began at this time or later."""
    size = min(look_size(series) + LOOKS * (series.min_size // 2), series.filled)
    return min(time_at(series, size - 1), series.newest - 3 * hold_of(series))
