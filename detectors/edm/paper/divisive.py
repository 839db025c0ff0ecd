"""The energy statistic with means, and the E-Divisive scan for its best split, in O(n²) time and O(n) memory."""

import numpy as np

from edm.kernels.jit import frees_gil, inline_kernel, kernel
from edm.kernels.order_statistics import Floats
from edm.paper.scan import Scan


@kernel
@frees_gil
def distance_sum(first: Floats, second: Floats, alpha: float) -> float:
    """The sum of the distances, to the power α, from each of `first` to each of `second`."""
    total = 0.0
    for one in first:
        row = 0.0
        for other in second:
            row += _distance(one, other, alpha)
        total += row
    return total


@kernel
@frees_gil
def scan(values: Floats, min_size: int, alpha: float) -> Scan:
    """The split and end with the largest `split·(end − split)/end` times the energy of the two sides."""
    count = len(values)
    # Sums over pairs, as `end` grows: inside `[0, i)` and inside `[i, end)`. The other pairs cross the split.
    left, right = np.empty(count + 1, np.float64), np.empty(count, np.float64)
    per_pair = np.empty(count + 1, np.float64)
    left[0] = 0.0
    best_split, best_end, best = 0, 0, -np.inf
    for end in range(1, count + 1):
        right[end - 1], per_pair[end] = 0.0, 2 / max(end * (end - 1), 1)
        later = 0.0
        for i in range(end - 2, -1, -1):
            later += _distance(values[np.uint64(i)], values[end - 1], alpha)
            right[np.uint64(i)] += later
        left[end] = right[0]
        for split in range(min_size, end - min_size + 1):
            at, size = np.uint64(split), end - split
            within = left[at] * per_pair[at] + right[at] * per_pair[np.uint64(size)]
            statistic = (2 * (left[end] - left[at] - right[at]) - split * size * within) / end
            if statistic > best or (statistic == best and split < best_split):
                best_split, best_end, best = split, end, statistic
    return Scan(best_split, best_end, best) if best_end else Scan(0, 0, 0.0)


@inline_kernel
def _distance(one: float, other: float, alpha: float) -> float:
    gap = abs(one - other)
    return gap if alpha == 1 else gap * gap if alpha == 2 else gap**alpha
