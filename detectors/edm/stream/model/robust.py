"""Robust summaries of a few hundred values."""

import math

import numpy as np

from edm.kernels.jit import kernel, shared_kernel
from edm.kernels.order_statistics import Floats, median, neighbours, rank, select

ONE_SIGMA_TAIL = 0.16
REACH = 1.5
"""Values count as at most this many noises from their median: Huber's constant."""
MOST_PAIRED = 48
"""Median distances pair up at most this many samples."""


@kernel
def level_of(values: Floats, noise: float) -> float:
    """The median, corrected by the mean of the clipped deviations from it.

    It ignores as many spikes as the median does, but is steadier, and does not jump between whole numbers on counts.
    """
    middle, reach, total = median(values), REACH * noise, 0.0
    for value in values:
        total += min(max(value - middle, -reach), reach)
    return middle + total / len(values)


@kernel
def level_of_logs(values: Floats) -> float:
    """The level of the logarithms of values from 1e-50 to 1e50, at a noise of 1. One logarithm serves many values."""
    lower, upper = neighbours(values, len(values) // 2)
    middle, total, product = upper if len(values) % 2 else math.sqrt(lower * upper), 0.0, 1.0
    for value in values:
        product *= min(max(value, middle * math.exp(-REACH)), middle * math.exp(REACH))
        if not 1e-200 < product < 1e200:
            total, product = total + math.log(product), 1.0
    return (total + math.log(product)) / len(values)


@shared_kernel
def noise_of(values: Floats) -> float:
    """Half the range of the middle 68%. For normal noise that is σ, and unlike the MAD it is seldom 0 on counts."""
    low = int(ONE_SIGMA_TAIL * len(values))
    return (select(values, len(values) - 1 - low) - select(values, low)) / 2


@shared_kernel
def rank_score(values: Floats, split: int) -> float:
    """The Mann-Whitney z of `values[split:]` against the rest, with ties allowed for."""
    ranks, ordered = rank(values)
    count = len(values)
    centred = np.empty(count, np.float64)
    first, squares = 0, 0.0
    for end in range(1, count + 1):
        if end == count or ordered[end] != ordered[first]:
            for place in range(first, end):
                centred[place] = (first + end - count) / 2
                squares += centred[place] * centred[place]
            first = end
    total = 0.0
    for i in range(split, count):
        total += centred[ranks[i]]
    return total / math.sqrt(squares * split * (count - split) / (count * (count - 1))) if squares else 0.0


@kernel
def median_distance(values: Floats) -> float:
    """The median distance between two of the values: the paper's measure of spread."""
    if len(values) < 2:
        return 0.0
    stride, count = -(-len(values) // MOST_PAIRED), 0
    distances = np.empty(MOST_PAIRED * MOST_PAIRED // 2, np.float64)
    for first in range(0, len(values), stride):
        for second in range(0, first, stride):
            distances[count], count = abs(values[first] / 2 - values[second] / 2), count + 1
    return 2 * median(distances[:count])


def quantile(values: Floats, share: float) -> float:
    """As NumPy's, of two or more values, for a share under 1."""
    place, rest = divmod(share * (len(values) - 1), 1)
    lower, upper = neighbours(values, int(place) + 1)
    return lower + (upper - lower) * rest
