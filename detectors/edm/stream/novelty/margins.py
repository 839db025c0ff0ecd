"""How far beyond its precedents a level must be to count as new."""

from typing import NamedTuple

import numpy as np

from edm.kernels.jit import inline_kernel, kernel
from edm.kernels.order_statistics import select
from edm.stream.model.yardsticks import strictness
from edm.stream.policy import HOUR
from edm.stream.state.formats import HOURS_A_DAY, HOURS_A_WEEK
from edm.stream.state.layout import Series, slot_of, thresholds_of, values_of


class Margin(NamedTuple):
    """How far outside the range of its precedents a level must be."""

    share: float
    """Of the level."""
    widths: float
    """Of the range."""
    deep: float
    """A fall to below its lowest by this factor will do, however wide the range."""


@inline_kernel
def beyond(level: float, low: float, high: float, margin: Margin) -> bool:
    if level > high:
        return level - high > max(margin.share * abs(high), margin.widths * (high - low))
    return 0 <= level < low / margin.deep or low - level > max(margin.share * abs(level), margin.widths * (high - low))


@kernel
def plainly_beyond(
    series: Series, level: float, low: float, high: float, margin: Margin, youth: float, ticks: float
) -> bool:
    """The same once all precedents are in. A young series has seen little, and a tick of the noise is no change."""
    limits, values = thresholds_of(series), values_of(series)
    share = margin.share + limits.young_share * youth
    margin = Margin(share, margin.widths + limits.young_widths * youth, margin.deep * (1 + share))
    if not beyond(level, low, high, margin):
        return False
    gaps, lag = np.empty(series.filled - series.min_size // 4, np.float64), series.min_size // 4
    for age in range(len(gaps)):
        gaps[age] = abs(values[slot_of(series, age)] / 2 - values[slot_of(series, age + lag)] / 2)
        if values[slot_of(series, age)] < 0:  # Then a share of the level means nothing.
            ticks = limits.signed_gaps
    floor = 2 * ticks * strictness(series) * select(gaps, 2 * len(gaps) // 3)
    floor *= 1 + youth * (ticks == limits.signed_gaps)
    return max(level - high, low - level) > floor or (0 <= level < low / margin.deep and ticks != limits.signed_gaps)


@inline_kernel
def youth_of(series: Series, memory: int) -> float:
    """From 1 for a series with no past, to 0 for one that has seen a week and a day."""
    return max(1 - memory / min(series.hour_length, HOUR) / (HOURS_A_WEEK + HOURS_A_DAY), 0.0)
