"""Daily and weekly cycles: used where the hour a period ago predicts this one better than other hours do."""

import math

import numpy as np

from edm.jit import kernel
from edm.order import Floats, median
from edm.stream.history import past_hours
from edm.stream.levelling import levelled
from edm.stream.model import hour_of, set_slope
from edm.stream.state import HISTORY_HOURS, HOURS_A_DAY, HOURS_A_WEEK, LEARN_CYCLE, Series, slot_of, times_of

OFF_PHASE_LAGS = (5, 8, 12, 15)
"""Lags that a daily cycle does not repeat at. No shorter cycle repeats at all of them."""
LEAST_ADVANTAGE = 0.12
CHANCE_ADVANTAGE = 1.7
"""Over `n` hours, a period must cut the error by LEAST_ADVANTAGE and by CHANCE_ADVANTAGE/√n, about 3σ of chance."""
TO_KEEP = 0.5
"""A cycle in use needs only this share of that advantage, so that it does not come and go."""
FEWEST_HOURS = 12
PERIODS_IN_PROFILE = 7
CLOCK_ERROR = 0.65
"""The clocks have changed if the profile, an hour early or late, leaves at most this share of the error."""


@kernel
def fit_cycle(series: Series) -> bool:
    """Choose the cycle and work out its profile. Returns whether the residuals are no longer what they were."""
    series.fitted_hour = series.hour
    had = series.cycle_hours + 0
    if had and series.hour_length * HOURS_A_DAY == 86_400_000_000:
        _follow_clocks(series)
    history = past_hours(series)
    series.cycle_hours = 0
    for period in (HOURS_A_WEEK, HOURS_A_DAY):
        declared = series.declared_hours == period
        if len(history) < period + (0 if declared else FEWEST_HOURS):
            continue
        if declared or series.declared_hours == LEARN_CYCLE:
            levels, slope, gain = levelled(series, history, period)
            repeats = declared or _repeats(history, levels, period, TO_KEEP if had == period else 1.0)
            if repeats and _set_profile(series, levels, period, gain):
                if had != period:
                    set_slope(series, slope / series.hour_length)
                break
    return bool(had or series.cycle_hours)


@kernel
def _repeats(history: Floats, levels: Floats, period: int, demand: float) -> bool:
    """Whether the period beats its rivals: the daily cycle where it is a week, and no cycle at all."""
    error, hours = _error(history, levels, period, period)
    if hours < FEWEST_HOURS:
        return False
    total, lags = 0.0, 0
    for lag in OFF_PHASE_LAGS:
        off_phase, pairs = _error(history, levels, period, lag)
        total, lags = total + off_phase, lags + (pairs > 0)
    rival = total / lags if lags else math.inf
    if period == HOURS_A_WEEK:
        daily, pairs = _error(history, levels, period, period // 7)
        rival = min(rival, daily) if pairs else rival
    return error < rival * (1 - demand * max(LEAST_ADVANTAGE, CHANCE_ADVANTAGE / math.sqrt(hours))) < math.inf


@kernel
def _error(history: Floats, levels: Floats, first: int, lag: int) -> tuple[float, int]:
    """How badly the hour `lag` earlier predicts each from `first` on, and over how many. Roots tame the outliers."""
    total, count = 0.0, 0
    for i in range(first, len(levels)):
        gap = abs(levels[i] - levels[i - lag])
        if not math.isnan(gap + history[i]):
            total, count = total + math.sqrt(gap), count + 1
    return total / max(count, 1), count


@kernel
def _set_profile(series: Series, levels: Floats, period: int, gain: float) -> bool:
    """The median of each hour over the last periods. Returns False where there are none."""
    # The newest hours may hold a breakout that is not confirmed yet.
    unsure, _ = hour_of(series, times_of(series)[slot_of(series, min(2 * series.min_size, series.filled - 1))])
    end = max(len(levels) - (series.hour - unsure), period)
    first_hour = series.hour - len(levels)
    rough, votes = np.empty(period, np.float64), np.empty(PERIODS_IN_PROFILE + 2, np.float64)
    for final in range(2):
        for last in range(end - period, end):
            at, count = (first_hour + last) % period, 0
            for i in range(last, max(last - PERIODS_IN_PROFILE * period, -1), -period):
                votes[count] = levels[i]
                count += not math.isnan(levels[i])
            if not final:
                rough[at] = series.profile[at] = median(votes[:count]) if count else np.nan
            elif 0 < count < 3:
                # One or two values cannot outvote a burst, so the neighbouring hours get a say.
                earlier, later = rough[(at - 1) % period], rough[(at + 1) % period]
                votes[count], votes[count + 1] = (earlier if count == 1 else (earlier + later) / 2), later
                if not math.isnan(earlier + later):
                    series.profile[at] = median(votes[:3])
    if not _fill_profile(series, period, gain):
        return False
    series.cycle_hours, series.profile_phase = period, series.phase
    return True


@kernel
def _fill_profile(series: Series, period: int, gain: float) -> bool:
    """Draw lines across the hours that never had a sample, and scale the profile about its first level."""
    profile, first = series.profile, 0
    while first < period and math.isnan(profile[first]):
        first += 1
    if first == period:
        return False
    known = first
    for i in range(first + 1, first + period + 1):
        start, end = profile[known % period], profile[i % period]
        if not math.isnan(end):
            for gap in range(known + 1, i):
                profile[gap % period] = start + (end - start) * (gap - known) / (i - known)
            known = i
    for i in range(period):
        profile[i] = min(max(gain * profile[i], -1e30), 1e30)
    return True


@kernel
def _follow_clocks(series: Series) -> None:
    """If the last hours fit the profile an hour early or late, move the history before them by that hour."""
    history = past_hours(series)
    count = min(len(history), 3 * HOURS_A_DAY)
    errors = np.empty((3, count), np.float64)
    known = np.empty(HOURS_A_DAY, np.float64)
    for move in range(3):
        found = 0
        for age in range(count):
            expected = series.profile[(series.hour - 1 - age + move - 1) % series.cycle_hours]
            errors[move, age] = history[len(history) - 1 - age] - expected + series.slope * series.hour_length * age
            if age < HOURS_A_DAY and not math.isnan(errors[move, age]):
                known[found], found = errors[move, age], found + 1
        if found < FEWEST_HOURS:
            return
        centre = median(known[:found])
        for age in range(count):
            gap = abs(errors[move, age] - centre)
            errors[move, age] = 0.0 if math.isnan(gap) else math.sqrt(gap)
    best_move, since, best = 0, 0, 0.0
    for move in (0, 2):
        as_is = moved = 0.0
        for age in range(count):
            as_is, moved = as_is + errors[1, age], moved + errors[move, age]
            if 4 * age >= 3 * HOURS_A_DAY and moved < CLOCK_ERROR * as_is and as_is - moved > best:
                best_move, since, best = move - 1, age + 1, as_is - moved
    if best_move == 0:
        return
    for i in range(len(history) - since):
        source = min(max(i + best_move, 0), len(history) - 1)
        series.history[(series.hour - len(history) + i) % HISTORY_HOURS] = history[source]
    times, changed = times_of(series), (series.hour - since + 1) * series.hour_length
    while series.regime > series.min_size and times[slot_of(series, series.regime - 1)] < changed:
        series.regime -= 1
