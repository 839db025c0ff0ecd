"""The hot path: a batch of samples from many series, up to the first that makes a candidate."""

import numpy as np
from numpy.typing import NDArray

from edm.kernels.jit import frees_gil, inline_kernel, kernel
from edm.kernels.order_statistics import Floats, Ints
from edm.stream.decide.candidates import (
    FLAP_VIEW,
    SHIFT_VIEW,
    SOUND,
    SPREAD_VIEW,
    VIEWS,
    Candidate,
    examine,
    level_flapped,
    level_jumps,
    spread_differs,
)
from edm.stream.model import wander
from edm.stream.model.history import remember
from edm.stream.model.precedents import look, note_sample
from edm.stream.model.refit import is_settling, recalibrate, remodel
from edm.stream.model.yardsticks import far_apart
from edm.stream.novelty.news import NO_NEWS, NOTHING, News, is_old, note_news
from edm.stream.novelty.search import find_news
from edm.stream.state.formats import HISTORY_HOURS
from edm.stream.state.layout import ALL_NODES, OFFSETS, STATE_BYTES, Series, Times, can_hold, series_at, time_at
from edm.stream.state.pointers import prefetch
from edm.stream.window.residuals import cycle_at, hour_of, residual, scaled, transformed
from edm.stream.window.sliding import baseline_median, push, recent_median, reindex

CACHE_LINE = 64
HOT_BYTES: int = OFFSETS["level_blocks"]
HISTORY: int = OFFSETS["history"]
PROFILE: int = OFFSETS["profile"]
LOOK_AHEAD = 2
"""A series is fetched into the cache this many samples before its turn, and its record twice as many."""
LONGEST_FETCH = 2560
LATE, REPEATED, AT = range(3)


@kernel
@frees_gil
def advance(
    addresses: NDArray[np.int64], rows: Ints, times: Times, values: Floats, start: int, tally: NDArray[np.int64]
) -> tuple[int, Candidate, News]:
    """Take samples from `start` on. Returns the index of the first that makes a candidate or news, with those.

    With neither, that sample is not taken until its row is wide. The index is `len(rows)` once all are taken. `tally`
    counts the samples that are dropped, and keeps the index of the one in hand, for a caller that catches an error.
    """
    no_candidate = Candidate(0, 0, 0, 0.0, 0.0, 0.0, 0.0)
    for i in range(start, len(rows)):
        if i + 2 * LOOK_AHEAD < len(rows) and rows[i + 2 * LOOK_AHEAD] != rows[i]:
            _fetch(addresses[rows[i + 2 * LOOK_AHEAD]], addresses[rows[i + LOOK_AHEAD]])
        series, tally[AT] = series_at(addresses[rows[i]]), i
        if series.samples and times[i] <= series.newest:
            tally[REPEATED if _in_window(series, times[i]) else LATE] += 1
            continue
        if not can_hold(series, times[i]):
            return i, no_candidate, NO_NEWS
        if not series.indexed:
            reindex(series)
        _take(series, times[i], values[i])
        series.until_refit -= 1
        if series.until_refit <= 0:
            recalibrate(series, remodel(series))
        alerting = series.samples >= series.warm_up and not (series.declared_hours > 0 and series.cycle_hours == 0)
        news = _look(series, alerting) if note_sample(series, values[i]) else NO_NEWS
        if series.regime >= 2 * series.min_size:
            series.until_block -= 1
            if series.until_block <= 0:
                series.until_block = wander.block_size(series)
                if not is_settling(series):
                    wander.note_block(series, 0)
            recent, baseline = recent_median(series), baseline_median(series)
            for view in range(VIEWS * alerting):
                if _exam_due(series, view, recent, baseline):
                    objection, candidate = examine(series, view)
                    if objection == SOUND:
                        return i, candidate, news
                    _put_off(series, view, candidate.samples - candidate.split)
        if news.test != NOTHING:
            return i, no_candidate, news
    return len(rows), no_candidate, NO_NEWS


@inline_kernel
def _look(series: Series, alerting: bool) -> News:
    look(series)
    if alerting:
        news = find_news(series, hour_of(series, series.look_times[1])[0])
        if news.test == NOTHING or not is_old(series, news):
            return news
        note_news(series, news, True)
    return NO_NEWS


@inline_kernel
def _take(series: Series, time: int, value: float) -> None:
    if series.samples == 0:
        series.origin, series.anchor = transformed(series, value), time
        series.hour = series.first_hour = series.fitted_hour = hour_of(series, time)[0]
    level = scaled(series, value)
    remember(series, time, level)
    push(series, time, value, residual(series, time, level, cycle_at(series, time) if series.cycle_hours else 0.0))
    series.samples, series.filled = series.samples + 1, min(series.filled + 1, series.capacity)


@inline_kernel
def _exam_due(series: Series, view: int, recent: float, baseline: float) -> bool:
    """The spread is in no hurry, and with long windows neither is a shift."""
    if view == FLAP_VIEW:
        return level_flapped(series, recent)
    if series.until_exam[view] > 0:
        series.until_exam[view] -= 1
        return False
    if view == SPREAD_VIEW:
        due = spread_differs(series)
        series.until_exam[view] = series.min_size // 4
    else:
        due = far_apart(series, recent, baseline) if view == SHIFT_VIEW else level_jumps(series, recent, baseline)
        series.until_exam[view] = series.capacity // 256
    return due


@inline_kernel
def _put_off(series: Series, view: int, length: int) -> None:
    """The next sample is likeliest to tip a shift that is just `min_size` long. No wait would delay a new shift."""
    if view != FLAP_VIEW:
        wait = min(abs(length - series.min_size), series.min_size) // 2
        series.until_exam[view] = max(series.until_exam[view], wait)


@inline_kernel
def _fetch(far: int, near: int) -> None:
    """With many series, waiting for memory would cost more than all the rest."""
    for offset in range(0, HOT_BYTES + CACHE_LINE, CACHE_LINE):
        prefetch(far + offset)
    series = series_at(near)
    prefetch(near + HISTORY + 4 * (series.hour % HISTORY_HOURS))
    if series.cycle_hours:
        prefetch(near + PROFILE + 4 * (series.hour % series.cycle_hours))
    values, width = near + STATE_BYTES, series.width
    prefetch(values + 8 * series.head)
    prefetch(values + 8 * series.capacity + 4 * width * series.head)
    indexes = (4 + 2 * width) * series.capacity + width * ALL_NODES  # Residuals, heaps and trees.
    for offset in range(0, min(indexes, LONGEST_FETCH) + CACHE_LINE, CACHE_LINE):
        prefetch(values + (8 + 4 * width) * series.capacity + offset)


@kernel
def _in_window(series: Series, time: int) -> bool:
    youngest, oldest = 0, series.filled - 1
    while youngest < oldest:
        age = (youngest + oldest) // 2
        if time_at(series, age) > time:
            youngest = age + 1
        else:
            oldest = age
    return time_at(series, youngest) == time
