"""From a series' own scale back to the metric's unit."""

import math
import sys

from edm.stream.state.layout import Series

FLOAT64_ERROR, FLOAT32_ERROR = 2.0**-48, 2.0**-22
"""A few units in the last place."""


def finite(number: float) -> float:
    return math.copysign(sys.float_info.max, number) if math.isinf(number) else number


def is_rounding(before: float, after: float, exact: bool) -> bool:
    """Whether two levels differ only as sums in another order do. `exact` says that the series has no noise."""
    change, size = abs(after - before), max(abs(before), abs(after))
    if change <= FLOAT64_ERROR * size:
        return True
    whole = float(before).is_integer() and float(after).is_integer()
    return exact and not whole and (change <= FLOAT32_ERROR * size or (0 in (before, after) and size <= FLOAT64_ERROR))


def moved(series: Series, value: float, distance: float) -> float:
    """`value`, in the metric's unit, moved by a distance in the series' scale."""
    step = distance * series.unit
    knee = series.knee
    if not series.log:
        return finite(2 * (value / 2 + step))
    if knee == 0:
        return value
    level = math.copysign(math.log(abs(value) / 2 + knee / 2) - math.log(knee / 2), value) + step
    size = math.exp(min(abs(level) + math.log(knee), math.log(sys.float_info.max))) - knee
    return math.copysign(size, level)


def size_at(series: Series, value: float, distance: float) -> float:
    """A distance in the series' scale as one in the metric's unit, near `value`."""
    return finite(moved(series, value, distance) - value if series.log else 2 * distance * series.unit)
