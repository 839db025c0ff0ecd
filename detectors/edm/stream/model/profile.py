"""A cycle's profile: the usual level of each of its hours."""

import math

import numpy as np

from edm.kernels.jit import kernel
from edm.kernels.order_statistics import Floats, median
from edm.stream.state.formats import HOURS_A_DAY
from edm.stream.state.layout import Series, time_at
from edm.stream.window.residuals import LARGEST, clip, hour_of

PERIODS_IN_PROFILE = 7
NEIGHBOURS = 2


@kernel
def set_profile(series: Series, levels: Floats, period: int, gain: float) -> bool:
    """The median of each hour over the last periods. Returns False where no hour is known."""
    # The newest hours may hold a breakout that is not confirmed yet.
    unsure, _ = hour_of(series, time_at(series, min(2 * series.min_size, series.filled - 1)))
    end = max(len(levels) - (series.hour - unsure), period)
    settled, votes = levels[:end], np.empty(8 * PERIODS_IN_PROFILE, np.float64)
    known = -1
    for last in range(end - period, end):
        count = gather(settled, last, period, votes)
        if 0 < count < 3:
            count += _outside_votes(settled, last, period, 3 - count, votes[count:])
        at = (series.hour - len(levels) + last) % period
        series.profile[at] = clip(gain * median(votes[:count]), -LARGEST, LARGEST) if count else np.nan
        known = at if count else known
    if known < 0:
        return False
    _bridge(series, known, period)
    series.cycle_hours, series.profile_phase = period, series.phase
    return True


@kernel
def gather(levels: Floats, last: int, stride: int, votes: Floats) -> int:
    """Put the known levels at `last`, `last − stride`, … into `votes`, and return how many they are."""
    count = 0
    for i in range(last, max(last - PERIODS_IN_PROFILE * stride, -1), -stride):
        if i < len(levels) and not math.isnan(levels[i]):
            votes[count], count = levels[i], count + 1
    return count


@kernel
def _outside_votes(levels: Floats, last: int, period: int, wanted: int, votes: Floats) -> int:
    """One or two values cannot outvote a burst. So the hours around get a vote, and then this hour on other days."""
    count = 0
    for near in range(last - NEIGHBOURS, last + NEIGHBOURS + 1):
        count += gather(levels, near, period, votes[count:]) if near != last else 0
    if count == 0 or (wanted == 2 and period == HOURS_A_DAY):
        return 0
    votes[0] = median(votes[:count])
    if wanted == 2:
        newest = last + (len(levels) - 1 - last) // HOURS_A_DAY * HOURS_A_DAY
        count = gather(levels, newest, period // 7, votes[1:])
        if count == 0:  # No day of the last week has this hour.
            return 1
        votes[1] = median(votes[1 : 1 + count])
    return wanted


@kernel
def _bridge(series: Series, known: int, period: int) -> None:
    """Draw lines across the hours that never had a sample, once around from one that had."""
    profile = series.profile
    for i in range(known + 1, known + period + 1):
        start, end = profile[known % period], profile[i % period]
        if not math.isnan(end):
            for gap in range(known + 1, i):
                profile[gap % period] = start + (end - start) * (gap - known) / (i - known)
            known = i
