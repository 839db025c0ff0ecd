"""Where a signal rose from one level to another, and whether it often has. A fall is the rise of its negative."""

import numpy as np

from edm.kernels.intrinsics import scratch
from edm.kernels.jit import kernel, shared_kernel
from edm.kernels.order_statistics import Floats, median
from edm.stream.state.layout import Series, thresholds_of
from edm.stream.window.residuals import clip

FEWEST_HOURS = 6


@shared_kernel
def shares_of(signal: Floats, before: float, after: float) -> Floats:
    """How far each value is on the way from one level to a higher one, from 0 to 1."""
    shares, way = np.empty(len(signal), np.float64), after / 2 - before / 2
    for i in range(len(signal)):
        shares[i] = (clip(signal[i], before, after) / 2 - before / 2) / way if way > 0 else 0.0
    return shares


@shared_kernel
def last_rise(shares: Floats, first: int, shortest: int, slack: float) -> int:
    """The split with the least absolute deviation. Of those that do about as well, the last."""
    if _sum(shares) == 0:
        return first
    # Where values only get commoner or rarer, the line between old and new is not at a half.
    middle, count = (_sum(shares[:first]) / first + _sum(shares[-shortest:]) / shortest) / 2, len(shares)
    costs, best, scatter = scratch(count + 1), first, 0.0
    costs[0] = 0.0
    for split in range(1, count + 1):
        costs[split] = costs[split - 1] + (shares[split - 1] - middle)
        best = split if split > first and costs[split] < costs[best] else best
    for i in range(count):
        scatter += abs(shares[i] - (i >= best))
    while costs[count] > costs[best] + slack * (scatter / len(shares)):
        count -= 1
    return max(best, min(count, len(shares) - shortest))


@kernel
def _sum(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@kernel
def lasting_rise(values: Floats, first: int, shortest: int, edge: float, level: float, slack: float) -> int:
    """The same, or the end where the rise may be one spike with a few stray samples beside it."""
    shares = shares_of(values, edge, level)
    split = last_rise(shares, first, shortest, slack)
    if split < len(values) and median(values[split:]) > level:
        shares = shares_of(values, edge, median(values[split:]))
        split = last_rise(shares, first, shortest, slack)
    new, spike = shares[split:], 0.0
    if len(new) < shortest:
        return len(values)
    for start in range(len(new) - shortest + 2):
        spike = max(spike, _sum(new[start : start + shortest - 1]))
    before, after = _sum(shares[:split]) / split, _sum(new) / len(new)
    rest = (_sum(new) - spike) / (len(new) - shortest + 1)
    return split if rest > (before + after) / 2 - (after - before) / 4 else len(values)


@kernel
def is_habitual(series: Series, shares: Floats, length: int) -> bool:
    """Whether the hours have often stayed at about the level of the last `length`, and for about as long."""
    limits, last_back = thresholds_of(series), 0
    for i in range(len(shares) - 1):
        last_back = i if max(shares[i], shares[i + 1]) <= 1 - limits.daily_like_size else last_back
    unbroken = max(min(len(shares) - 2 - last_back, length), FEWEST_HOURS)
    stay = as_long = flaps = 0
    for i in range(len(shares) - length + 1):
        if i < len(shares) - length and shares[i] >= limits.daily_like_size:
            stay += 1
        else:
            like = stay / limits.daily_like_length
            stay, as_long, flaps = 0, as_long + (like >= length), flaps + (like >= unbroken)
    return as_long >= limits.habit or flaps >= limits.flaps
