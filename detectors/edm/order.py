"""Order statistics for kernels. NumPy's own sort and median take Numba seconds to compile; these take a fraction."""

import numpy as np
from numpy.typing import NDArray

from edm.jit import kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]


@kernel
def rank(values: Floats) -> tuple[Ints, Floats]:
    """Each value's place in sorted order, ties going by position, and the sorted values. A bottom-up merge sort."""
    count = len(values)
    source, target = np.empty(count, np.int32), np.empty(count, np.int32)
    for i in range(count):
        source[i] = i
    width = 1
    while width < count:
        for start in range(0, count, 2 * width):
            middle, end = min(start + width, count), min(start + 2 * width, count)
            left, right = start, middle
            for i in range(start, end):
                from_left = right == end or (left < middle and values[source[left]] <= values[source[right]])
                target[i] = source[left if from_left else right]
                left += from_left
                right += not from_left
        source, target = target, source
        width *= 2
    ordered = np.empty(count, np.float64)
    for i in range(count):
        ordered[i] = values[source[i]]
        target[source[i]] = i
    return target, ordered


@kernel
def select(values: Floats, place: int) -> float:
    """The value at `place` in sorted order. Reorders `values`, so that none before `place` is larger."""
    low, high = 0, len(values) - 1
    state = 1
    while low < high:
        # A scattered pivot: ramps and cycles would make a fixed one quadratic.
        state = state * 48271 % 2147483647
        pivot = values[low + state % (high - low + 1)]
        left, right = low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left += 1
                right -= 1
        if right < place:
            low = left
        if place < left:
            high = right
    return values[place]  # type: ignore[no-any-return]


@kernel
def median(values: Floats) -> float:
    """The median of one or more values, which are left as they are."""
    count = len(values)
    copy = np.empty(count, np.float64)
    for i in range(count):
        copy[i] = values[i]
    upper = select(copy, count // 2)
    if count % 2:
        return upper
    lower: float = copy[0]
    for i in range(1, count // 2):
        lower = max(lower, copy[i])
    return lower / 2 + upper / 2


@kernel
def prefix_medians(ranks: Ints, ordered: Floats, medians: Floats) -> None:
    """Set `medians[i]` to the median of the first `i` values, for `i` from 1 up, in O(n).

    `ranks` is a permutation. Values leave a sorted linked list, last first, and the median moves a link at most.
    """
    count = len(ranks)
    below, above = np.empty(count + 2, np.int32), np.empty(count + 2, np.int32)
    for node in range(count + 2):  # Rank r is node r + 1, between two sentinels.
        below[node], above[node] = node - 1, node + 1
    lower = (count + 1) // 2
    for size in range(count, 0, -1):
        node = ranks[size - 1] + 1
        if size % 2:
            medians[size] = ordered[lower - 1]
            lower = below[lower] if node >= lower else lower
        else:
            medians[size] = (ordered[lower - 1] + ordered[above[lower] - 1]) / 2
            lower = above[lower] if node <= lower else lower
        above[below[node]], below[above[node]] = above[node], below[node]
