"""Order statistics for kernels. NumPy's own sort and median take Numba seconds to compile; these take a fraction."""

import numpy as np
from numpy.typing import NDArray

from edm.kernels.jit import inline_kernel, kernel, shared_kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]


@shared_kernel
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


@shared_kernel
def select(values: Floats, place: int) -> float:
    """The value at `place` in sorted order. Reorders `values`, so that none before `place` is larger."""
    low, high = 0, len(values)
    state = 1
    while high - low > 1:
        # A scattered pivot: ramps and cycles would make a fixed one quadratic.
        state = state * 48271 % 2**31
        pivot = values[low + (state * (high - low) >> 31)]
        split = _partition(values, low, high, pivot, False)
        if split == low:  # The pivot is the least, so its ties go left or nothing would.
            split = _partition(values, low, high, pivot, True)
            if place < split:
                break
        low, high = (low, split) if place < split else (split, high)
    return values[place]  # type: ignore[no-any-return]


@inline_kernel
def _partition(values: Floats, low: int, high: int, pivot: float, ties_left: bool) -> int:
    """Move the values below `pivot` to the front, and return where they end. No branch depends on a value."""
    split = np.uint64(low)  # Unsigned indexes are not checked for being negative.
    for i in range(np.uint64(low), np.uint64(high)):
        value = values[i]
        values[i] = values[split]
        values[split] = value
        split += np.uint64(not value > pivot if ties_left else value < pivot)
    return np.int64(split)  # type: ignore[return-value]


@shared_kernel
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
