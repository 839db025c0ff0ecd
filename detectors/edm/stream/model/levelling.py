"""History with its trend and its breakouts taken out, so that neither leaks into a cycle's profile.

Each breakout's size is measured anew, against the same hours one period earlier. So an alarm that the cycle itself
caused, such as a series' first weekend, measures zero and leaves the history as it was.
"""

import math
from typing import NamedTuple

import numpy as np

from edm.kernels.jit import kernel
from edm.kernels.order_statistics import Floats, median
from edm.stream.model.profile import PERIODS_IN_PROFILE, gather
from edm.stream.model.robust import noise_of
from edm.stream.state.formats import RECENT_BREAKOUTS
from edm.stream.state.layout import SPREAD, Series, recent_breakouts_of
from edm.stream.window.residuals import hour_of

LONGEST_BRIDGE = 8
"""Up to this many missing hours are filled by a line, so that samples hours apart still meet a period later."""
SURE_DRIFT = 4.0
"""A slope is taken out where it is about three standard errors from 0."""
FEWEST_HOURS_FOR_GAIN = 4
CLEARLY_BETTER = 0.7
DECISIVE = 6.0
"""A breakout scaled the cycle, and did not just move it, if that cuts the error to this share and by so many noises."""
FLATTENED = 0.2
"""Hours whose cycle shrank below this share, as in an outage, say nothing about its shape."""


class Levelled(NamedTuple):
    levels: Floats
    slope: float
    """Per hour."""
    gain: float
    """The factor by which breakouts have scaled the cycle since the history began."""


@kernel
def levelled(series: Series, history: Floats, period: int, usual_slope: float) -> Levelled:
    """`usual_slope` stands in where too few hours lie a period apart in one regime to show the slope."""
    count = len(history)
    levels, starts = _bridged(history), regime_starts(series, count)
    drifts, found = np.empty(count, np.float64), 0
    for regime in range(len(starts) - 1):
        earlier, later = levels[starts[regime] :], levels[starts[regime] + period : starts[regime + 1]]
        for i in range(len(later)):
            drifts[np.uint64(found)] = later[i] - earlier[i]
            found += not math.isnan(later[i] - earlier[i])
    noise = noise_of(drifts[:found]) if found >= FEWEST_HOURS_FOR_GAIN else math.inf
    slope = usual_slope
    if 2 * found >= period:
        drift = median(drifts[:found])
        slope = drift / period if abs(drift) * math.sqrt(found) > SURE_DRIFT * noise else 0.0
    for i in range(count):
        levels[i] -= slope * (i - count)
    gain = 1.0
    for regime in range(1, len(starts) - 1):
        gain = _match_earlier(levels, starts[regime], starts[regime + 1], period, noise)
    return Levelled(levels, slope, gain)


@kernel
def _bridged(history: Floats) -> Floats:
    levels, known = np.empty(len(history), np.float64), -1
    for i in range(len(history)):
        levels[i] = history[i]
        if not math.isnan(history[i]):
            if known >= 0 and i - known <= LONGEST_BRIDGE:
                for gap in range(known + 1, i):
                    levels[gap] = history[known] + (history[i] - history[known]) * (gap - known) / (i - known)
            known = i
    return levels


@kernel
def regime_starts(series: Series, count: int) -> np.ndarray:
    """Where each regime begins in a history of `count` hours, then `count`."""
    starts, found = np.empty(RECENT_BREAKOUTS + 2, np.int64), 1
    starts[0] = 0
    for i in range(RECENT_BREAKOUTS - 1, -1, -1):
        entry = recent_breakouts_of(series)[i]
        hour, part = hour_of(series, entry.time)
        start = hour + (part > series.phase + 1e-6) - (series.hour - count)
        if entry.kind != 0 and entry.kind != SPREAD and starts[found - 1] < start < count:
            starts[found], found = start, found + 1
    starts[found] = count
    return starts[: found + 1]


@kernel
def _match_earlier(levels: Floats, start: int, end: int, period: int, noise: float) -> float:
    """Bring `levels[start:end]` and the hours before into line. Returns the gain that it took out of the former."""
    usual, votes = np.empty(period, np.float64), np.empty(PERIODS_IN_PROFILE, np.float64)
    for hour in range(min(period, end - start)):
        count = gather(levels, start + hour - period, period, votes)
        usual[hour] = median(votes[:count]) if count else np.nan
    old, new, found = np.empty(end - start, np.float64), np.empty(end - start, np.float64), 0
    for first in range(start, end, period):
        some = levels[first:end]
        for hour in range(min(period, len(some))):
            old[np.uint64(found)], new[np.uint64(found)] = usual[hour], some[hour]
            found += not math.isnan(usual[hour] + some[hour])
    if found == 0:
        return 1.0
    gain, offset = _gain_and_offset(old[:found], new[:found], noise)
    if end - start > start:  # The longer stretch knows the shape better.
        for i in range(start):
            levels[i] = levels[i] * gain + offset
        return 1.0
    for i in range(start, end):
        levels[i] = (levels[i] - offset) / gain if gain > FLATTENED else np.nan
    return gain


@kernel
def _gain_and_offset(old: Floats, new: Floats, noise: float) -> tuple[float, float]:
    """A robust line from `old` to `new`, whose gain is 1 unless another fits clearly better."""
    count, centre = len(old), median(old)
    reach = rise = 0.0
    new_centre = median(new)
    for i in range(count):
        side = math.copysign(1.0, old[i] - centre)
        reach, rise = reach + side * (old[i] - centre), rise + side * (new[i] - new_centre)
    fitted = max(rise / reach, 0.0) if count >= FEWEST_HOURS_FOR_GAIN and reach > 0 else 1.0
    gaps = np.empty(count, np.float64)
    best_gain, best_offset, least = 1.0, 0.0, math.inf
    for gain in (1.0, fitted):
        for i in range(count):
            gaps[i] = new[i] - gain * old[i]
        offset, error, worst = median(gaps), 0.0, 0.0
        for i in range(count):
            error, worst = error + abs(gaps[i] - offset), max(worst, abs(gaps[i] - offset))
        error -= worst  # The hour of the breakout itself belongs to neither regime.
        if gain == 1 or error < min(CLEARLY_BETTER * least, least - DECISIVE * noise):
            best_gain, best_offset, least = gain, offset, error
    return best_gain, best_offset
