"""Order statistics for kernels. NumPy's own sort and median take Numba seconds to compile; these take a fraction."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edm.kernels.intrinsics import LANES, MOST_COUNTED, by_counting, scratch
from edm.kernels.jit import frees_gil, inline_kernel, kernel, shared_kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]

FEW_TO_SORT = 256
"""Up to so many values, comparing each with all is quickest: it has no branches, and takes several at once."""
SAMPLE, LEAN = LANES, 2


@shared_kernel
@frees_gil
def rank(values: Floats) -> tuple[Ints, Floats]:
    """Each value's place in sorted order, ties going by position, and the sorted values."""
    ranks = _counted(values) if len(values) <= FEW_TO_SORT else _merged(values)
    ordered = np.empty(len(values), np.float64)
    for i in range(len(values)):
        ordered[ranks[i]] = values[i]
    return ranks, ordered


@inline_kernel
def in_order(bits: Any, width: int) -> Any:
    """From the bits of a float, a whole number that sorts as it does. Those compare sooner, and NaNs too."""
    return bits ^ ((bits >> 63) & ((1 << (width - 1)) - 1))


@kernel
def _counted(values: Floats) -> Ints:
    count = len(values)
    ranks, keys, below = np.empty(count, np.int32), np.empty(count, np.int64), np.empty(count, np.int64)
    for i in range(count):
        keys[i], below[i] = in_order(np.float64(values[i] + 0.0).view(np.int64), 64), 0
    for key in keys:
        for i in range(count):
            below[i] += key < keys[i]
    for i in range(count):
        keys[i] = i  # The next rank for a value with so many below it.
    for i in range(count):
        ranks[i] = keys[below[i]]
        keys[below[i]] += 1
    return ranks


@kernel
def _merged(values: Floats) -> Ints:
    """A bottom-up merge sort."""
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
    for i in range(count):
        target[source[i]] = i
    return target


@inline_kernel
def select(values: Floats, place: int) -> float:
    """The value at `place` in sorted order."""
    return neighbours(values, place)[1]


@inline_kernel
def median(values: Floats) -> float:
    """The median of one or more values."""
    lower, upper = neighbours(values, len(values) // 2)
    return upper if len(values) % 2 else lower / 2 + upper / 2


@shared_kernel
def neighbours(values: Floats, place: int) -> tuple[float, float]:
    """The values at `place − 1` and at `place` in sorted order."""
    count = len(values)
    if not 0 < count <= 3:
        return _narrowed(values, place) if count > MOST_COUNTED else _counting(values, place)
    first, second, third = values[0], values[count // 2], values[count - 1]  # As in most of a profile's medians.
    least, most = min(first, second, third), max(first, second, third)
    middle = most if count == 2 else max(min(first, second), min(max(first, second), third))
    return (-np.inf, least) if place == 0 else (least, middle) if place == 1 else (middle, most)


@kernel
def _narrowed(values: Floats, place: int) -> tuple[float, float]:
    """Pivots narrow them down until few are left."""
    kept, spare, sample = scratch(len(values)), scratch(len(values)), scratch(SAMPLE)
    floor, ceiling, state = -np.inf, np.inf, 27_500
    while len(values) > MOST_COUNTED:
        count, below, above = len(values), 0, 0
        state = state * 48271 % 2**31
        for i in range(SAMPLE):  # Scattered: ramps and cycles would make a fixed sample quadratic.
            sample[i] = values[np.uint64((i * count + (state * (i + 1) % 2**31 * count >> 31)) // SAMPLE)]
        # A little toward the middle, so that the smaller side most likely holds the place.
        pivot = _counting(sample, LEAN + place * (SAMPLE - 2 * LEAN) // (count + 1))[1]
        for i in range(count):
            below, above = below + (values[i] < pivot), above + (values[i] > pivot)
        if below < place < count - above:
            return pivot, pivot
        end = np.uint64(0)  # Unsigned indexes are not checked for being negative.
        if place <= below:
            for i in range(count):
                kept[end] = value = values[i]
                end += np.uint64(value < pivot)
            ceiling = pivot
        else:
            for i in range(count):
                kept[end] = value = values[i]
                end += np.uint64(value > pivot)
            floor, place = pivot, place - (count - above)
        values, kept, spare = kept[: np.int64(end)], spare, kept
    lower, upper = _counting(values, place)
    return max(lower, floor), upper if place < len(values) else ceiling


@kernel
def _counting(values: Floats, place: int) -> tuple[float, float]:
    return by_counting(values, place)  # type: ignore[no-any-return]


@shared_kernel
def prefix_medians(ranks: Ints, ordered: Floats, medians: Floats) -> None:
    """Set `medians[i]` to the median of the first `i` values, for `i` from 1 up, in O(n).

    `ranks` is a permutation. Values leave a sorted linked list, last first, and the median moves a link at most.
    """
    count = len(ranks)
    below, above = np.empty(count + 2, np.uint32), np.empty(count + 2, np.uint32)
    for i in range(count + 2):  # Rank r is node r + 1, between two sentinels.
        below[i], above[i] = max(i - 1, 0), i + 1
    lower, one = np.uint64((count + 1) // 2), np.uint64(1)  # Unsigned indexes are not checked for being negative.
    for size in range(count, 0, -1):
        node, previous, upper = np.uint64(ranks[size - 1] + 1), np.uint64(below[lower]), np.uint64(above[lower])
        if size % 2:
            medians[size] = ordered[lower - one]
            lower = previous if node >= lower else lower
        else:
            medians[size] = (ordered[lower - one] + ordered[upper - one]) / 2
            lower = upper if node <= lower else lower
        above[below[node]], below[above[node]] = above[node], below[node]
