"""Seeded permutations, and the trials of EDM-X's test. `significance` counts them."""

import math

import numpy as np

from edm.kernels.intrinsics import scratch
from edm.kernels.jit import frees_gil, inline_kernel, kernel, shared_kernel
from edm.kernels.order_statistics import Floats, Ints, median, prefix_medians
from edm.paper.scan import reaches

# A permutation that ties with the observed statistic counts against it, also where rounding put it a hair below.
TIE = 1 - 1e-12
SIDE_BY_SIDE, SHORT = 64, 500
"""So many trials are shuffled and sifted at once, or fewer where the series is not short."""
PATIENCE = 32
"""A scan costs more than so many steps for each value."""


@kernel
@frees_gil
def first_hit(
    ranks: Ints, ordered: Floats, min_size: int, statistic: float, block: int, seed: int, first: int, past: int
) -> int:
    """The first trial from `first` on whose permutation reaches `statistic`, or `past` if none before that does.

    Runs of `block` values move together, which keeps the correlation inside them; 1 moves single values. The test is
    weak on two levels with no noise in about equal shares: their shuffled medians flip between the levels.
    Two sieves spare most trials their scan.
    """
    count = len(ranks)
    gaps, one = scratch(count), np.empty(count, np.int32)
    for split in range(1, count):  # Between the medians. No end weighs more than the last.
        gaps[split] = math.sqrt(statistic * count / (split * (count - split))) * TIE**2
    low, high = _middle(ordered, math.sqrt(4 * statistic / count) * TIE**2)
    at_once = SIDE_BY_SIDE if count <= SHORT else SIDE_BY_SIDE // 8
    for start in range(first, past, at_once):
        shuffled = shuffles(ranks, block, seed, start, min(at_once, past - start))
        below, above = _leads(shuffled, 0, low, min_size), _leads(shuffled, high + 1, count, min_size)
        for trial in range(len(below)):
            if max(below[trial], above[trial]) >= 0:
                for i in range(count):
                    one[i] = shuffled[i, trial]
                if may_reach(one, ordered, gaps, min_size) and reaches(one, ordered, min_size, statistic * TIE):
                    return start + trial
    return past


@kernel
def may_reach(ranks: Ints, ordered: Floats, gaps: Floats, min_size: int) -> bool:
    """Whether some right-hand median may lie far enough from the left-hand one. Where that is slow to tell, it may."""
    lefts = scratch(len(ranks) + 1)
    prefix_medians(ranks, ordered, lefts)
    for side in (1.0, -1.0):  # noqa: SIM110
        if _may_rise(ranks, ordered, lefts, gaps, min_size, side):
            return True
    return False


@inline_kernel
def _may_rise(ranks: Ints, ordered: Floats, lefts: Floats, gaps: Floats, min_size: int, side: float) -> bool:
    """A median is over a bar only if half of its values are. A lead is how many more are over it than under."""
    count, steps, lowest_bar = len(ranks), PATIENCE * len(ranks), math.inf
    for i in range(min_size, count - min_size + 1):
        lowest_bar = min(lowest_bar, side * lefts[np.uint64(i)] + gaps[np.uint64(i)])
    if lowest_bar > max(side * ordered[0], side * ordered[-1]):
        return False
    values, leads, so_far, best = scratch(count), scratch(count + 1), 0, -math.inf
    for i in range(count):
        values[i] = side * ordered[np.uint64(ranks[i])]
        so_far += 2 * (values[i] >= lowest_bar) - 1
        leads[i + 1] = so_far
    for split in range(count - min_size, min_size - 1, -1):
        best = max(best, leads[np.uint64(split + min_size)])
        if best >= leads[np.uint64(split)]:
            right, left, gap = values[split:], side * lefts[split], gaps[split]
            over, steps = _over(right[: min_size - 1], left + gap), steps - len(right)
            for length in range(min_size, len(right) + 1):
                over += right[np.uint64(length - 1)] >= left + gap
                if 2 * over >= length:
                    weight = length * count / ((split + length) * len(right))  # Of that at the last end.
                    bar, steps = left + gap / math.sqrt(weight), steps - length
                    lead = 2 * _over(right[:length], bar) - length
                    if steps < 0 or lead > 0 or (lead == 0 and median(right[:length]) >= bar):
                        return True
            if steps < 0:
                return True
    return False


@inline_kernel
def _over(values: Floats, bar: float) -> int:
    count = 0
    for i in range(len(values)):
        count += values[i] >= bar
    return count


@inline_kernel
def _middle(ordered: Floats, width: float) -> tuple[int, int]:
    """The first rank and the last of a range of values narrower than `width`, with the fewest on its fuller side.

    No split weighs more than a quarter of the count, so two medians in that range cannot reach the statistic.
    """
    low, high, last = len(ordered), -1, -1
    for first in range(len(ordered)):
        while last + 1 < len(ordered) and ordered[last + 1] - ordered[first] < width:
            last += 1
        if last >= first and max(first, len(ordered) - 1 - last) < max(low, len(ordered) - 1 - high):
            low, high = first, last
    return low, high


@kernel
def _leads(shuffled: Ints, low: int, past: int, min_size: int) -> Ints:
    """For each column, by how many its ranks from `low` up to `past` outnumber the rest, in its best slice."""
    count, trials = shuffled.shape
    last, ending, best = np.empty(trials, np.int32), np.empty(trials, np.int32), np.empty(trials, np.int32)
    for trial in range(trials):  # Leads: of the last `min_size`, of the best slice that ends here, and of any.
        last[trial], ending[trial], best[trial] = -min_size, -count, -1
    start, end = np.int32(low), np.int32(past)
    for i in range(count if past > low else 0):
        new, old, full = shuffled[i], shuffled[max(i - min_size, 0)], i >= min_size
        for trial in range(trials):
            come = np.int32(2 * ((new[trial] >= start) & (new[trial] < end)))
            last[trial] += come - 2 * ((old[trial] >= start) & (old[trial] < end) & full)
            ending[trial] = max(np.int32(ending[trial] + come - 1), last[trial]) if full else last[trial]
            best[trial] = max(best[trial], ending[trial])
    return best


@shared_kernel
@frees_gil
def shuffles(items: Ints, block: int, seed: int, first: int, trials: int) -> Ints:
    """A column for each trial from `first` on: the blocks of `items`, in an order that only it and `seed` decide."""
    count, blocks = len(items), (len(items) + block - 1) // block
    order, streams = np.empty((blocks, trials), np.int32), np.empty(trials, np.uint64)
    for trial in range(trials):
        streams[trial] = _mix(_mix(np.uint64(seed)) + np.uint64(first + trial))
    for i in range(blocks):
        row, item = order[i], items[i] if block == 1 else i * block
        for trial in range(trials):
            row[trial] = ((_mix(streams[trial] + np.uint64(i)) >> np.uint64(32)) * np.uint64(i + 1)) >> np.uint64(32)
        for trial in range(trials):
            other = np.uint64(row[trial])  # Unsigned indexes are not checked for being negative.
            row[trial] = order[other, trial]
            order[other, trial] = item
    if block == 1:
        return order
    shuffled = np.empty((count, trials), np.int32)
    for trial in range(trials):
        filled = 0
        for i in range(blocks):
            start = order[i, trial]
            for offset in range(min(block, count - start)):
                shuffled[np.uint64(filled + offset), trial] = items[np.uint64(start + offset)]
            filled += min(block, count - start)
    return shuffled


def shuffled_values(values: Floats, block: int, seed: int, trial: int) -> Floats:
    """A copy of `values` in the order that `shuffles` gives."""
    return values[shuffles(np.arange(len(values), dtype=np.int32), block, seed, trial, 1)[:, 0]]


@inline_kernel
def _mix(counter: np.uint64) -> np.uint64:
    """SplitMix64: the random number at position `counter`."""
    bits = (counter + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
