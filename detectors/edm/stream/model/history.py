"""Three weeks of hourly medians: what cycles are learned from, in the same memory at any sampling interval."""

import math

import numpy as np

from edm.kernels.intrinsics import scratch
from edm.kernels.jit import inline_kernel, kernel, shared_kernel
from edm.kernels.order_statistics import Floats, median
from edm.stream.state.formats import HISTORY_HOURS, PRECEDENT_HOURS, SAMPLES_AN_HOUR
from edm.stream.state.layout import NO_LEVEL, Series, Times, time_at, value_at
from edm.stream.window.residuals import EARLY, hour_of, scaled, unscaled

PHASE_MEMORY = 256
"""How many samples the typical place of a sample in its hour is averaged over."""


@inline_kernel
def remember(series: Series, time: int, level: float) -> None:
    """Keep the first sample of each sixteenth of the hour."""
    hour, part = hour_of(series, time)
    if hour != series.hour:
        _close_hour(series, hour)
    sixteenth = min(int(part * SAMPLES_AN_HOUR), SAMPLES_AN_HOUR - 1)
    if series.hour_sample_count == 0 or (
        sixteenth > series.last_sixteenth and series.hour_sample_count < SAMPLES_AN_HOUR
    ):
        series.hour_samples[series.hour_sample_count] = level
        series.hour_sample_count, series.last_sixteenth = series.hour_sample_count + 1, sixteenth
        series.phase += (part - series.phase) / min(series.samples + 1, PHASE_MEMORY)


@kernel
def _close_hour(series: Series, next_hour: int) -> None:
    level = series.hour_samples[0] if series.hour_sample_count else np.nan
    if series.hour_sample_count > 1:  # A series sampled hourly comes here at every sample.
        hour_samples = scratch(series.hour_sample_count)
        for i in range(series.hour_sample_count):
            hour_samples[i] = series.hour_samples[i]
        level = median(hour_samples)
    series.history[series.hour % HISTORY_HOURS] = level
    for hour in range(max(series.hour + 1, next_hour - HISTORY_HOURS), next_hour):
        series.history[hour % HISTORY_HOURS] = np.nan
    for hour in range(max(series.hour, next_hour - PRECEDENT_HOURS) + 1, next_hour + 1):
        series.lows[hour % PRECEDENT_HOURS] = series.highs[hour % PRECEDENT_HOURS] = NO_LEVEL
    series.hour, series.hour_sample_count = next_hour, 0


@shared_kernel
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
def hourly_medians(series: Series) -> tuple[Times, Floats]:
    """The hours that had samples: when a typical sample of each came, and its median in the metric's unit."""
    levels = past_hours(series)
    times, count = np.empty(len(levels), np.int64), 0
    within = round(series.phase * series.hour_length) - series.hour_length // EARLY
    for i in range(len(levels)):
        if not math.isnan(levels[i]):
            times[count] = (series.hour - len(levels) + i) * series.hour_length + within
            levels[count], count = unscaled(series, levels[i]), count + 1
    return times[:count], levels[:count]


@kernel
def restart_history(series: Series) -> None:
    """Forget the history, and take it anew from the window."""
    series.hour = series.first_hour = series.fitted_hour = hour_of(series, time_at(series, series.filled - 1))[0]
    series.hour_sample_count = series.looks = 0
    samples, series.samples = series.samples, 0
    for age in range(series.filled - 1, -1, -1):
        remember(series, time_at(series, age), scaled(series, value_at(series, age)))
        series.samples += 1
    series.samples = samples
