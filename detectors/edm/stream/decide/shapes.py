"""Was a change a step, a ramp or just a slope? Each is fitted by least absolute deviation."""

from typing import NamedTuple

import numpy as np

from edm.kernels.jit import kernel
from edm.kernels.order_statistics import Floats, median, prefix_medians, rank

GRID = 24
"""Where a ramp starts and ends is sought among this many places each."""


class Ramp(NamedTuple):
    """Level at `low` up to `start`, a line up to `end`, then level at `high`."""

    start: int
    end: int
    low: float
    high: float
    cost: float


@kernel
def cost_of(values: Floats, start: int, end: int, low: float, high: float) -> float:
    """The total absolute deviation from a ramp. One that starts where it ends is a step."""
    total, rise = 0.0, (high - low) / (end - start + 1)
    for i in range(len(values)):
        total += abs(values[i] - (low + rise * min(max(i - start + 1, 0), end - start + 1)))
    return total


@kernel
def fit_ramp(values: Floats, split: int, shortest: int) -> Ramp:
    """The best ramp of `shortest` samples or more that passes through `split`. It may not have ended yet."""
    count = len(values)
    reach = 2 * (count - split) + shortest
    stride, end_stride = max(reach // GRID, 1), max((count - split) // (GRID // 2), 1)
    starts = np.arange(split, max(split - reach, 0) - 1, -stride)
    ranks, ordered = rank(values)
    lows, leads = np.empty(count + 1, np.float64), np.empty(len(starts), np.float64)
    prefix_medians(ranks, ordered, lows)
    for i in range(len(starts)):
        lows[starts[i]] = lows[max(starts[i], 3)]
        leads[i] = cost_of(values[: starts[i]], count, count, lows[starts[i]], 0.0)
    best = Ramp(split, split, 0.0, 0.0, np.inf)
    for end in range(count - 1, split - 1, -end_stride):
        # With no plateau yet, the last few samples give the height of the line at their middle.
        tail = max(count - end, 5)
        top, middle = median(values[count - tail :]), count - (tail + 1) / 2
        for i in range(len(starts)):
            start, low = starts[i], lows[starts[i]]
            if end - start >= shortest and middle >= start:
                high = low + (top - low) * max((end - start + 1) / (middle - start + 1), 1.0)
                cost, rise, at = leads[i], (high - low) / (end - start + 1), start
                while at < count and cost < best.cost:
                    cost, at = cost + abs(values[at] - (low + rise * (min(at, end) - start + 1))), at + 1
                if cost < best.cost:
                    best = Ramp(start, end, low, high, cost)
    return best


def fit_line(along: Floats, values: Floats) -> tuple[float, float]:
    """The slope and cost of Tukey's resistant line of `values` on `along`."""
    order, third = np.argsort(along, kind="stable"), max(len(values) // 3, 1)
    first, last = order[:third], order[-third:]
    run = median(along[last]) - median(along[first])
    slope, left = 0.0, values
    for _ in range(2 if run > 0 else 0):
        slope += (median(left[last]) - median(left[first])) / run
        left = values - slope * along
    return slope, deviation(left)


def deviation(values: Floats) -> float:
    """The total absolute deviation from the median."""
    return float(np.abs(values - median(values)).sum())
