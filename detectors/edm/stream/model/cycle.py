"""Daily and weekly cycles: used where the hour a period ago predicts this one better than other hours do."""

import math

import numpy as np

from edm.kernels.intrinsics import scratch
from edm.kernels.jit import kernel
from edm.kernels.order_statistics import Floats, median
from edm.stream.model.history import past_hours
from edm.stream.model.levelling import levelled, regime_starts
from edm.stream.model.profile import set_profile
from edm.stream.model.robust import noise_of
from edm.stream.policy import DAY
from edm.stream.state.formats import HISTORY_HOURS, HOURS_A_DAY, HOURS_A_WEEK
from edm.stream.state.layout import LEARN_CYCLE, Series, time_at
from edm.stream.window.residuals import clip, set_slope

OFF_PHASE_LAGS = (5, 8, 12, 15)
"""Lags that a daily cycle does not repeat at. No shorter cycle repeats at all of them."""
LEAST_ADVANTAGE = 0.12
CHANCE_ADVANTAGE = 1.7
"""Over `n` hours, a period must cut the error by LEAST_ADVANTAGE and by CHANCE_ADVANTAGE/√n, about 3σ of chance."""
FIRST_WEEK_ADVANTAGE = 0.3
"""A profile made from one week repeats all of that week's accidents, so it must be far better than the daily one."""
TO_KEEP = 0.03
"""A cycle in use needs only this advantage, so that it does not come and go."""
FEWEST_HOURS = 12
CLOCK_ERROR = 0.65
"""The clocks have changed if the profile, an hour early or late, leaves at most this share of the error."""


@kernel
def fit_cycle(series: Series) -> bool:
    """Choose the cycle and work out its profile. Returns whether the residuals are no longer what they were."""
    series.fitted_hour = series.hour
    had: int = series.cycle_hours
    if had and series.hour_length * HOURS_A_DAY == DAY:
        _follow_clocks(series)
    history = past_hours(series)
    series.cycle_hours, series.cycle_error = 0, 0.0
    day, week = HOURS_A_DAY, HOURS_A_WEEK
    learning = series.declared_hours == LEARN_CYCLE
    if len(history) < day + learning * day // 2:
        return had > 0
    daily = levelled(series, history, day, 0.0)
    chosen, period = daily, day if series.declared_hours == day else 0
    if learning and _repeats(history, daily.levels, daily.levels, day, had == day):
        period = day
    if len(history) >= week + learning * 2 * day and series.declared_hours != day:
        weekly = levelled(series, history, week, daily.slope)
        if not learning or _repeats(history, weekly.levels, daily.levels, week, had == week):
            chosen, period = weekly, week
    if period and set_profile(series, chosen.levels, period, chosen.gain):
        series.cycle_error = chosen.gain * _lasting_error(chosen.levels, period)
        if had != period:
            set_slope(series, chosen.slope / series.hour_length)
    return had > 0 or series.cycle_hours > 0


@kernel
def _repeats(history: Floats, levels: Floats, daily_levels: Floats, period: int, in_use: bool) -> bool:
    """Whether the period beats its rivals: no cycle at all, and for a week the daily cycle too."""
    error, hours = _error(history, levels, period, period)
    if hours < FEWEST_HOURS:
        return False
    advantage = TO_KEEP if in_use else max(LEAST_ADVANTAGE, CHANCE_ADVANTAGE / math.sqrt(hours))
    if period == HOURS_A_WEEK and len(history) < 2 * period and not in_use:
        advantage = max(advantage, FIRST_WEEK_ADVANTAGE)
    rival, total, lags = math.inf, 0.0, 0
    if period == HOURS_A_WEEK:
        for lag in (HOURS_A_DAY, HOURS_A_WEEK - HOURS_A_DAY):
            daily, pairs = _error(history, daily_levels, period, lag)
            rival = min(rival, daily) if pairs else rival
            if error >= rival * (1 - advantage):
                return False
    for lag in OFF_PHASE_LAGS:
        off_phase, pairs = _error(history, daily_levels, period, lag)
        # A cycle shows in the hours that predict too. An accident in the predicted ones alone is none.
        predicting, some = _error(history, daily_levels[: len(levels) - period], lag, lag)
        off_phase = min(off_phase, predicting) if some >= FEWEST_HOURS // 2 else off_phase
        total, lags = total + off_phase, lags + (pairs > 0)
    rival = min(rival, total / lags) if lags else rival
    return error < rival * (1 - advantage) < math.inf


@kernel
def _lasting_error(levels: Floats, period: int) -> float:
    """How far a period strays from the usual, as a standard deviation, leaving out what is gone two hours later."""
    gaps, count = np.empty(len(levels), np.float64), 0
    for i in range(period, len(levels)):
        gaps[count] = levels[i] - levels[i - period]
        count += not math.isnan(gaps[count])
    if count < FEWEST_HOURS:
        return 0.0
    limit, total = 3 * noise_of(gaps[:count]), 0.0
    for i in range(2, count):
        total += clip(gaps[i], -limit, limit) * clip(gaps[i - 2], -limit, limit)
    return math.sqrt(max(total, 0.0) / (count - 2) / 2)


@kernel
def _error(history: Floats, levels: Floats, first: int, lag: int) -> tuple[float, int]:
    """How badly the hour `lag` earlier predicts each from `first` on, and over how many. Roots tame the outliers."""
    hours, now, earlier = history[first:], levels[first:], levels[first - lag :]
    roots, total, count = scratch(len(now) + 1), 0.0, 0
    for i in range(len(now)):  # Apart from their sum, several roots are taken at once.
        gap = abs(now[i] - earlier[i])
        known = not math.isnan(gap + hours[i])
        roots[i], count = math.sqrt(gap) if known else 0.0, count + known
    roots[len(now)] = 0.0
    for i in range((len(now) + 1) // 2):  # In pairs, since each addition waits for the last.
        total += roots[2 * i] + roots[2 * i + 1]
    return total / max(count, 1), count


@kernel
def _follow_clocks(series: Series) -> None:
    """If the last hours fit the profile an hour early or late, move the history before them by that hour."""
    history = past_hours(series)
    starts = regime_starts(series, len(history))
    count = min(len(history) - starts[len(starts) - 2], 3 * HOURS_A_DAY)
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
    changed = (series.hour - since + 1) * series.hour_length
    while series.regime > series.min_size and time_at(series, series.regime - 1) < changed:
        series.regime -= 1
