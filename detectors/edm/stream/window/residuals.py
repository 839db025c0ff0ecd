"""What a series is expected to do: its level, its trend and its cycle. Detection looks at what they leave."""

import math
import sys

import numpy as np

from edm.kernels.jit import inline_kernel, kernel, shared_kernel
from edm.kernels.order_statistics import Floats
from edm.stream.policy import HOUR
from edm.stream.state.formats import HOURS_A_DAY, HOURS_A_WEEK
from edm.stream.state.layout import Series, Times, window

LARGEST = 1e30
"""Scaled values are clipped here, so that they fit a float32 and their squares a float64."""
FLOAT_MAX = sys.float_info.max
STORED_PRECISION = 2.0**-21
KNEE_BELOW_FIRST_VALUE = 1e-3
EARLY = 32
"""Hours start 1/32 early, so that a sample due on the hour falls in that hour even if its clock is a little ahead."""


@inline_kernel
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inline_kernel
def transformed(series: Series, value: float) -> float:
    """Half the value, so that no difference overflows, or its logarithm where the policy asks for that."""
    if not series.log or value == 0:
        return value / 2
    if series.knee == 0:
        series.knee = max(abs(value) * KNEE_BELOW_FIRST_VALUE, 1e-320)
    return math.copysign(math.log(abs(value) / 2 + series.knee / 2) - math.log(series.knee / 2), value)


@inline_kernel
def scaled(series: Series, value: float) -> float:
    """A value in the series' own scale. The first value to differ from the origin sets the unit."""
    distance: float = transformed(series, value) - series.origin
    if distance == 0:
        return 0.0
    if series.unit == 0:
        series.unit = abs(distance)
    return clip(distance / series.unit, -LARGEST, LARGEST)


@kernel
def unscaled(series: Series, level: float) -> float:
    """A stored level in the metric's unit. One that is 0 but for the rounding of a float32 is 0."""
    half: float = series.origin + level * series.unit
    if abs(half) <= STORED_PRECISION * abs(series.origin):
        return 0.0
    size = math.exp(abs(half) + math.log(series.knee)) - series.knee if series.log and series.knee else 2 * abs(half)
    return math.copysign(FLOAT_MAX if size > FLOAT_MAX else size, half)


@kernel
def scaled_over(series: Series, values: Floats) -> Floats:
    levels = np.empty(len(values), np.float64)
    for i in range(len(values)):
        levels[i] = values[i]
    _scale(series, levels)
    return levels


@kernel
def _scale(series: Series, values: Floats) -> None:
    origin, unit = series.origin, series.unit
    if series.log or unit == 0:
        for i in range(len(values)):
            values[i] = scaled(series, values[i])
    else:  # The same but for the sign of zero, and several at once.
        for i in range(len(values)):
            values[i] = clip((values[i] / 2 - origin) / unit, -LARGEST, LARGEST)


@inline_kernel
def hour_of(series: Series, time: int) -> tuple[int, float]:
    """The number of the hour that holds `time`, and how far into it that is, from 0 to 1."""
    length, time = series.hour_length, time + series.hour_length // EARLY
    hour = time // HOUR if length == HOUR else time // length  # Dividing by a constant is far quicker.
    return hour, (time - hour * length) / length


@inline_kernel
def cycle_at(series: Series, time: int) -> float:
    """The profile at `time`: a Catmull-Rom curve through the hours' levels."""
    hour, part = _place_in_cycle(series, time)
    return _curve(_around(series, hour), part)


@shared_kernel
def cycle_over(series: Series, times: Times) -> Floats:
    """The same at many times. In steps, so that each is taken for several at once."""
    levels, hours = np.empty(len(times), np.float64), np.empty(len(times), np.int64)
    for i in range(len(times)):
        hours[i], levels[i] = _place_in_cycle(series, times[i])
    around = 0.0, 0.0, 0.0, 0.0
    for i in range(len(times)):
        if i == 0 or hours[i] != hours[i - 1]:
            around = _around(series, hours[i])
        levels[i] = _curve(around, levels[i])
    return levels


@inline_kernel
def _place_in_cycle(series: Series, time: int) -> tuple[int, float]:
    hour, part = hour_of(series, time)
    early = part < series.profile_phase
    return hour - early, part - series.profile_phase + early


@inline_kernel
def _around(series: Series, hour: int) -> tuple[float, float, float, float]:
    hours, profile = series.cycle_hours, series.profile
    at = hour % HOURS_A_DAY if hours == HOURS_A_DAY else hour % HOURS_A_WEEK
    # Negative indexes would wrap around the whole array, which is longer than a daily profile.
    a, b = np.float64(profile[at - 1 if at else hours - 1]), np.float64(profile[at])
    at = at + 1 if at + 1 < hours else 0
    return a, b, np.float64(profile[at]), np.float64(profile[at + 1 if at + 1 < hours else 0])


@inline_kernel
def _curve(around: tuple[float, float, float, float], part: float) -> float:
    a, b, c, d = around
    return b + part / 2 * (c - a + part * (2 * a - 5 * b + 4 * c - d + part * (3 * (b - c) + d - a)))


@inline_kernel
def residual(series: Series, time: int, level: float, cycle: float) -> float:
    """What the model leaves of a scaled value, given its cycle at that time."""
    return clip(level - series.offset - series.slope * (time - series.anchor) - cycle, -LARGEST, LARGEST)


@shared_kernel
def regime_residuals(series: Series) -> Floats:
    """The residuals since the last breakout, oldest first, worked out afresh and in full precision."""
    times, residuals = window(series, series.regime)
    cycle = cycle_over(series, times) if series.cycle_hours else residuals
    _scale(series, residuals)
    for i in range(len(times)):
        residuals[i] = residual(series, times[i], residuals[i], cycle[i] if series.cycle_hours else 0.0)
    return residuals


@inline_kernel
def set_slope(series: Series, slope: float) -> None:
    """Change the trend, and keep the newest residual as it is."""
    series.offset += series.slope * (series.newest - series.anchor)
    series.anchor, series.slope = series.newest, slope


@kernel
def with_model(series: Series, times: Times, residuals: Floats) -> Floats:
    """The scaled values that these are the residuals of."""
    levels = cycle_over(series, times) if series.cycle_hours else np.empty(len(times), np.float64)
    for i in range(len(times)):
        cycle = levels[i] if series.cycle_hours else 0.0
        levels[i] = residuals[i] + series.offset + series.slope * (times[i] - series.anchor) + cycle
    return levels
