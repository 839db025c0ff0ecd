"""Seeded permutations, and the trials of EDM-X's test. `significance` counts them."""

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
    for trial in range(first, past):
        shuffle(ranks, block, seed, trial, shuffled)
        hits[trial - first] = reaches(shuffled, ordered, min_size, statistic * TIE)
    return hits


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
