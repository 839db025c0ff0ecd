"""Was a change a step, a ramp or just a slope? Each is fitted by least absolute deviation."""

from typing import NamedTuple

import numpy as np

from edm.kernels.intrinsics import scratch
from edm.kernels.jit import kernel, shared_kernel
from edm.kernels.order_statistics import Floats, median, prefix_medians, rank

GRID = 24
"""Where a ramp starts and ends is sought among this many places each, or up to twice as many."""


class Ramp(NamedTuple):
    """Level at `low` up to `start`, a line up to `end`, then level at `high`."""

    start: int
    end: int
    low: float
    high: float
    cost: float


@kernel
def step_cost(values: Floats, split: int, before: float, after: float) -> float:
    """The total absolute deviation from a step."""
    total, after = 0.0, before + (after - before)  # Rounded as a ramp's plateau is, so that equal fits tie.
    for i in range(len(values)):
        total += abs(values[i] - (before if i < split else after))
    return total


@kernel
def fit_ramp(values: Floats, split: int, shortest: int) -> Ramp:
    """The best ramp of `shortest` samples or more that passes through `split`. It may not have ended yet."""
    count = len(values)
    reach = 2 * (count - split) + shortest
    stride, end_stride = max(reach // GRID, 1), max((count - split) // (GRID // 2), 1)
    across, down = min(reach, split) // stride + 1, (count - split - 1) // end_stride + 1
    starts, lengths, lows = scratch(across * down), scratch(across * down), scratch(across * down)
    highs, costs, medians = scratch(across * down), scratch(across * down), scratch(count + 1)
    ranks, ordered = rank(values)
    prefix_medians(ranks, ordered, medians)
    for row in range(down):
        # With no plateau yet, the last few samples give the height of the line at their middle.
        end = count - 1 - row * end_stride
        tail = max(count - end, 5)
        top, middle = median(values[count - tail :]), count - (tail + 1) / 2
        for column in range(across):
            at, start = np.uint64(row * across + column), split - column * stride
            starts[at], lengths[at], lows[at] = start, end - start + 1, medians[max(start, 3)]
            highs[at] = lows[at] + (top - lows[at]) * max(lengths[at] / (middle - start + 1), 1.0)
            costs[at] = 0.0 if end - start >= shortest and middle >= start else np.inf
    flat = split - (across - 1) * stride  # Until the earliest start, every row costs what the first does.
    _add_costs(values, 0, flat, starts[:across], lengths, lows, highs, costs)
    for i in range(across, len(costs)):
        costs[i] += costs[i % across]
    _add_costs(values, flat, count, starts, lengths, lows, highs, costs)
    best = Ramp(split, split, 0.0, 0.0, np.inf)
    for i in range(len(costs)):
        if costs[i] < best.cost:
            best = Ramp(int(starts[i]), int(starts[i] + lengths[i]) - 1, lows[i], highs[i], costs[i])
    return best


@kernel
def _add_costs(
    values: Floats, first: int, past: int, starts: Floats, lengths: Floats, lows: Floats, highs: Floats, costs: Floats
) -> None:
    """The absolute deviations from each ramp. Taken side by side, several are worked out at once."""
    rises = scratch(len(starts))
    for i in range(len(starts)):
        rises[i] = (highs[i] - lows[i]) / lengths[i]
    for at in range(first, past):
        value = values[at]
        for i in range(len(starts)):
            costs[i] += abs(value - (lows[i] + rises[i] * min(max(at + 1 - starts[i], 0.0), lengths[i])))


@kernel
def fit_line(along: Floats, values: Floats) -> tuple[float, float]:
    """The slope and cost of Tukey's resistant line of `values` on `along`."""
    (ranks, ordered), count, third = rank(along), len(values), max(len(values) // 3, 1)
    run = median(ordered[-third:]) - median(ordered[:third])
    slope, left = 0.0, scratch(count)
    for turn in range(3):
        for i in range(count):
            left[ranks[i]] = values[i] - slope * along[i]
        if turn < 2 and run > 0:
            slope += (median(left[-third:]) - median(left[:third])) / run
    return slope, deviation(left)


@shared_kernel
def deviation(values: Floats) -> float:
    """The total absolute deviation from the median."""
    middle = median(values)
    return step_cost(values, 0, middle, middle)
