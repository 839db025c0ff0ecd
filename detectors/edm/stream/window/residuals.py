"""What a series is expected to do: its level, its trend and its cycle. Detection looks at what they leave."""

import math
import sys

import numpy as np

from edm.kernels.jit import inline_kernel, kernel, shared_kernel
from edm.kernels.order_statistics import Floats
from edm.stream.state.layout import Series, Times, slot_of, times_of, values_of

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
        levels[i] = scaled(series, values[i])
    return levels


@inline_kernel
def hour_of(series: Series, time: int) -> tuple[int, float]:
    """The number of the hour that holds `time`, and how far into it that is, from 0 to 1."""
    hour, rest = divmod(time + series.hour_length // EARLY, series.hour_length)
    return hour, rest / series.hour_length


@inline_kernel
def cycle_at(series: Series, time: int) -> float:
    """The profile at `time`: a Catmull-Rom curve through the hours' levels."""
    hour, part = hour_of(series, time)
    part -= series.profile_phase
    if part < 0:
        hour, part = hour - 1, part + 1
    hours, profile = series.cycle_hours, series.profile
    at = hour % hours
    # Negative indexes would wrap around the whole array, which is longer than a daily profile.
    a, b = np.float64(profile[at - 1 if at else hours - 1]), np.float64(profile[at])
    at = at + 1 if at + 1 < hours else 0
    c, d = np.float64(profile[at]), np.float64(profile[at + 1 if at + 1 < hours else 0])
    return float(b + part / 2 * (c - a + part * (2 * a - 5 * b + 4 * c - d + part * (3 * (b - c) + d - a))))


@inline_kernel
def residual(series: Series, time: int, level: float) -> float:
    """What the model leaves of a scaled value."""
    left: float = level - series.offset - series.slope * (time - series.anchor)
    return clip(left - cycle_at(series, time) if series.cycle_hours else left, -LARGEST, LARGEST)


@shared_kernel
def regime_residuals(series: Series) -> Floats:
    """The residuals since the last breakout, oldest first, worked out afresh and in full precision."""
    times, values = times_of(series), values_of(series)
    residuals = np.empty(series.regime, np.float64)
    for i in range(series.regime):
        slot = slot_of(series, series.regime - 1 - i)
        residuals[i] = residual(series, times[slot], scaled(series, values[slot]))
    return residuals


@inline_kernel
def set_slope(series: Series, slope: float) -> None:
    """Change the trend, and keep the newest residual as it is."""
    series.offset += series.slope * (series.newest - series.anchor)
    series.anchor, series.slope = series.newest, slope


@kernel
def cycle_over(series: Series, times: Times) -> Floats:
    levels = np.empty(len(times), np.float64)
    for i in range(len(times)):
        levels[i] = cycle_at(series, times[i])
    return levels
