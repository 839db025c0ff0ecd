"""Seeded permutations, and the trials of EDM-X's test. `significance` counts them."""

import math

import numpy as np

from edm.kernels.jit import inline_kernel, kernel
from edm.kernels.order_statistics import Floats, Ints
from edm.paper.scan import reaches

# A permutation that ties with the observed statistic counts against it, also where rounding put it a hair below.
TIE = 1 - 1e-12


@kernel
def run_trials(
    ranks: Ints, ordered: Floats, min_size: int, statistic: float, block: int, seed: int, first: int, past: int
) -> Ints:
    """For each trial from `first` up to `past`, 1 if its permutation reaches `statistic`.

    Runs of `block` values move together, which keeps the correlation inside them; 1 moves single values. The test is
    weak on two levels with no noise in about equal shares: their shuffled medians flip between the levels.
    """
    shuffled, hits = np.empty(len(ranks), np.int32), np.empty(past - first, np.int32)
    low, high = _middle(ordered, math.sqrt(4 * statistic / len(ranks)) * TIE**2)
    for trial in range(first, past):
        shuffle(ranks, block, seed, trial, shuffled)
        possible = _strays(shuffled, low, high, min_size)
        hits[trial - first] = possible and reaches(shuffled, ordered, min_size, statistic * TIE)
    return hits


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


@inline_kernel
def _strays(ranks: Ints, low: int, high: int, min_size: int) -> bool:
    """Whether half of some slice of `min_size` or more lies below `low`, or half above `high`. It takes one pass."""
    below = above = most_below = most_above = 0  # Leads: of the last `min_size`, and the best of what is before them.
    for i in range(len(ranks)):
        below, above = below + 2 * (ranks[i] < low) - 1, above + 2 * (ranks[i] > high) - 1
        if i >= min_size:
            was_below, was_above = 2 * (ranks[i - min_size] < low) - 1, 2 * (ranks[i - min_size] > high) - 1
            below, above = below - was_below, above - was_above
            most_below, most_above = max(most_below + was_below, 0), max(most_above + was_above, 0)
        if i + 1 >= min_size and max(below + most_below, above + most_above) >= 0:
            return True
    return False


@kernel
def shuffle(items: Ints, block: int, seed: int, trial: int, shuffled: Ints) -> None:
    """Fill `shuffled` with the blocks of `items` in an order that depends only on `seed` and `trial`."""
    count = len(items)
    blocks = (count + block - 1) // block
    order = np.empty(blocks, np.int32)
    stream = _mix(_mix(np.uint64(seed)) + np.uint64(trial))
    for i in range(blocks):
        other = ((_mix(stream + np.uint64(i)) >> np.uint64(32)) * np.uint64(i + 1)) >> np.uint64(32)
        order[i] = order[other]
        order[other] = i
    filled = 0
    for i in range(blocks):
        for source in range(order[i] * block, min((order[i] + 1) * block, count)):
            shuffled[filled] = items[source]
            filled += 1


@kernel
def shuffled_values(values: Floats, block: int, seed: int, trial: int) -> Floats:
    """A copy of `values` in the order that `shuffle` gives."""
    count = len(values)
    places, order, shuffled = np.empty(count, np.int32), np.empty(count, np.int32), np.empty(count, np.float64)
    for i in range(count):
        places[i] = i
    shuffle(places, block, seed, trial, order)
    for i in range(count):
        shuffled[i] = values[order[i]]
    return shuffled


@inline_kernel
def _mix(counter: np.uint64) -> np.uint64:
    """SplitMix64: the random number at position `counter`."""
    bits = (counter + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
