"""Where a change really is. A median ignores up to half its segment, so a scan's split slides toward the middle."""

import math

from edm.kernels.intrinsics import scratch
from edm.kernels.jit import frees_gil, kernel
from edm.kernels.order_statistics import Floats, median

# The split and the medians improve each other in turn. Two or three rounds settle nearly always.
MAX_ROUNDS = 8


@kernel
@frees_gil
def refine(values: Floats, split: int, min_size: int) -> int:
    """Move `split` to where `values` deviate least, in absolute terms, from the medians of the two sides.

    Pass `values[:end]` after a scan. At least `min_size` values, which must be 1 or more, stay on each side.
    """
    for _ in range(MAX_ROUNDS):
        before, after = median(values[:split]), median(values[split:])
        if before == after:
            break
        moved = least_deviation_split(values, before, after, min_size)
        if moved == 0 or moved == split:
            break
        split = moved
    return split


@kernel
def least_deviation_split(values: Floats, before: float, after: float, min_size: int) -> int:
    """The first split with the least absolute deviation from two given levels, or 0 if the values are too few."""
    low, high = min(before, after), max(before, after)
    best_split, least, cost, costs = 0, math.inf, 0.0, scratch(len(values))
    for i in range(len(values)):
        # Clipping changes no difference of deviations, and keeps a huge spike from rounding it away.
        value = min(max(values[i], low), high)
        costs[i] = abs(value - before) - abs(value - after)
    for last in range(len(values) - min_size):
        cost += costs[last]
        allowed = cost if last + 1 >= min_size else math.inf
        best_split, least = last + 1 if allowed < least else best_split, min(least, allowed)
    return best_split
