"""Three weeks of hourly medians: what cycles are learned from, in the same memory at any sampling interval."""

import numpy as np

from edm.kernels.jit import inline_kernel, kernel
from edm.kernels.order_statistics import Floats, median
from edm.stream.state.layout import HISTORY_HOURS, PICKS_AN_HOUR, Series, slot_of, times_of, values_of
from edm.stream.window.residuals import hour_of, scaled

PHASE_MEMORY = 256
"""How many picks the typical place of a sample in its hour is averaged over."""


@inline_kernel
def remember(series: Series, time: int, level: float) -> None:
    """Keep the first sample of each sixteenth of the hour."""
    hour, part = hour_of(series, time)
    if hour != series.hour:
        _close_hour(series, hour)
    pick = min(int(part * PICKS_AN_HOUR), PICKS_AN_HOUR - 1)
    if series.pick_count == 0 or (pick > series.last_pick and series.pick_count < PICKS_AN_HOUR):
        series.picks[series.pick_count] = level
        series.pick_count, series.last_pick = series.pick_count + 1, pick
        series.phase += (part - series.phase) / min(series.samples + 1, PHASE_MEMORY)


@kernel
def _close_hour(series: Series, next_hour: int) -> None:
    level = series.picks[0] if series.pick_count else np.nan
    if series.pick_count > 1:  # A series sampled hourly comes here at every sample.
        picks = np.empty(series.pick_count, np.float64)
        for i in range(series.pick_count):
            picks[i] = series.picks[i]
        level = median(picks)
    series.history[series.hour % HISTORY_HOURS] = level
    for hour in range(max(series.hour + 1, next_hour - HISTORY_HOURS), next_hour):
        series.history[hour % HISTORY_HOURS] = np.nan
    series.hour, series.pick_count = next_hour, 0


@kernel
def past_hours(series: Series) -> Floats:
    """The medians of the finished hours, oldest first. An hour without samples has NaN."""
    count = max(min(series.hour - series.first_hour, HISTORY_HOURS), 0)
    levels = np.empty(count, np.float64)
    at = (series.hour - count) % HISTORY_HOURS
    for i in range(count):
        levels[i] = series.history[at]
        at = at + 1 if at + 1 < HISTORY_HOURS else 0
    return levels


@kernel
def restart_history(series: Series) -> None:
    """Forget the history, and take it anew from the window."""
    times, values = times_of(series), values_of(series)
    series.hour = series.first_hour = series.fitted_hour = hour_of(series, times[slot_of(series, series.filled - 1)])[0]
    series.pick_count = 0
    samples, series.samples = series.samples, 0
    for age in range(series.filled - 1, -1, -1):
        remember(series, times[slot_of(series, age)], scaled(series, values[slot_of(series, age)]))
        series.samples += 1
    series.samples = samples
