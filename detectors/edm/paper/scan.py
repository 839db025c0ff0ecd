"""EDM-X, exactly, by branch and bound.

The statistic is `split·(end − split)/end · (median(values[:split]) − median(values[split:end]))²`, with at least
`min_size` values on each side. Values are not scaled here. They must be finite, contiguous float64.
"""

from typing import NamedTuple

import numpy as np

from edm.kernels import wavelet
from edm.kernels.jit import frees_gil, inline_kernel, kernel, shared_kernel
from edm.kernels.order_statistics import Floats, Ints, prefix_medians

# Each halving leaves one box waiting, and each side of a box halves at most 31 times.
STACK_DEPTH = 64
# Splits sampled along each right-hand slice's length before the search.
SAMPLES = 8
# A short slice's ranks lie far apart, so this many of their leading bits bound its median about as well as all.
ROUGH_BITS = 7


class Scan(NamedTuple):
    """The best split, or the smallest of those that tie. All fields are 0 where there is none."""

    split: int
    end: int
    statistic: float


@kernel
@frees_gil
def reaches(ranks: Ints, ordered: Floats, min_size: int, threshold: float) -> bool:
    """Whether any split of the series `ordered[ranks]` has a statistic of `threshold` or more."""
    return search(ranks, ordered, min_size, threshold, True).split > 0


@shared_kernel
@frees_gil
def search(ranks: Ints, ordered: Floats, min_size: int, floor: float, any_will_do: bool) -> Scan:
    """The best split with a statistic of `floor` or more, or the first one found if `any_will_do`.

    A box is a range of splits, which is a node of a segment tree, by a range of ends.
    """
    count = len(ranks)
    best_split, best_end, best = count, 0, floor
    if count < 2 * min_size:
        return Scan(0, 0, 0.0)
    zeros = wavelet.build(ranks)
    lowest, highest = _left_median_ranges(ranks, ordered, min_size)
    leaves = len(lowest) // 2
    if not any_will_do:
        best = max(best, _sampled_best(zeros, ordered, lowest[leaves:], min_size))
    stack = np.empty((STACK_DEPTH, 4), np.int32)
    stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = 1, leaves, 2 * min_size, count
    waiting = int(count > 0)
    while waiting:
        waiting -= 1
        node, width, first_end, last_end = _peek(stack, waiting)
        first = max(node * width - leaves, min_size)
        last = min((node + 1) * width - leaves - 1, last_end - min_size)
        if first > last:
            continue
        first_end = max(first_end, first + min_size)
        exact = first == last and first_end == last_end and width == 1

        # Every right-hand slice lies in [first, last_end) and holds `shortest` values or more.
        shortest = max(first_end - last, min_size)
        place = (shortest - 1) // 2
        skipped = 0 if exact or last_end - first > 1 << ROUGH_BITS else max(len(zeros) - ROUGH_BITS, 0)
        low_rank, high_rank = wavelet.select_pair(
            zeros[: len(zeros) - skipped], first, last_end, place, last_end - first - 1 - place
        )
        low, high = ordered[low_rank << skipped], ordered[min((high_rank + 1) << skipped, count) - 1]
        if exact:
            low = high = (low + high) / 2
        gap = max(high - lowest[node], highest[node] - low)
        heaviest = min(max(last_end // 2, first), last)
        bound = heaviest * (last_end - heaviest) / last_end * (gap * gap)

        if bound < best or (bound == best and first >= best_split):
            continue
        if exact:
            best_split, best_end, best = first, last_end, bound
            if any_will_do:
                break
        elif width > last_end - first_end + 1 or first_end == last_end:
            # The half nearer the middle, and below the later ends, weigh more: trying them first raises `best` early.
            nearer = 2 * node + (heaviest >= node * width - leaves + width // 2)
            waiting = _push(stack, waiting, nearer ^ 1, width // 2, first_end, last_end)
            waiting = _push(stack, waiting, nearer, width // 2, first_end, last_end)
        else:
            middle = (first_end + last_end) // 2
            waiting = _push(stack, waiting, node, width, first_end, middle)
            waiting = _push(stack, waiting, node, width, middle + 1, last_end)
    return Scan(best_split, best_end, best) if best_end else Scan(0, 0, 0.0)


@kernel
def _sampled_best(zeros: Ints, ordered: Floats, left_medians: Floats, min_size: int) -> float:
    """A statistic that some split reaches. In noise the best slices are short, and the search would meet them late."""
    best, size = 0.0, min_size
    while size < len(ordered):
        for split in range(min_size, len(ordered) - size + 1, size // SAMPLES + 1):
            low, high = wavelet.select_pair(zeros, split, split + size, (size - 1) // 2, size // 2)
            gap = (ordered[low] + ordered[high]) / 2 - left_medians[split]
            best = max(best, split * size / (split + size) * (gap * gap))
        size += size // 4 + 1
    return best


@kernel
def _left_median_ranges(ranks: Ints, ordered: Floats, min_size: int) -> tuple[Floats, Floats]:
    """Segment trees of the least and the greatest left-hand median over each range of splits."""
    count = len(ranks)
    leaves = 1
    while leaves <= count:
        leaves *= 2
    lowest, highest = np.empty(2 * leaves, np.float64), np.empty(2 * leaves, np.float64)
    prefix_medians(ranks, ordered, lowest[leaves:])
    for split in range(leaves):
        allowed = min_size <= split <= count - min_size
        highest[leaves + split] = lowest[leaves + split] if allowed else -np.inf
        lowest[leaves + split] = lowest[leaves + split] if allowed else np.inf
    for node in range(leaves - 1, 0, -1):
        lowest[node] = min(lowest[2 * node], lowest[2 * node + 1])
        highest[node] = max(highest[2 * node], highest[2 * node + 1])
    return lowest, highest


@inline_kernel
def _push(stack: Ints, waiting: int, node: int, width: int, first_end: int, last_end: int) -> int:
    stack[waiting, 0], stack[waiting, 1], stack[waiting, 2], stack[waiting, 3] = node, width, first_end, last_end
    return waiting + 1


@inline_kernel
def _peek(stack: Ints, at: int) -> tuple[int, int, int, int]:
    return stack[at, 0] + 0, stack[at, 1] + 0, stack[at, 2] + 0, stack[at, 3] + 0  # The sums widen to int64.
