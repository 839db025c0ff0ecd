"""EDM with interval trees, head and tail, and the trials of its permutation test.

The statistic is `split·(end − split)/end · (2·between − within left − within right)`, each a median of distances to
the power α. "Within" takes all pairs among a side's first `min_size` values, and all neighbours. "Between" pairs the
right side's first `min_size` values with the left side's first (head) or last (tail). Values are not scaled here.
They must be finite, contiguous float64; `min_size` is 2 or more, and `depth` from 1 to 20.
"""

import numpy as np

from edm.kernels import interval_tree as trees
from edm.kernels.interval_tree import Leaves
from edm.kernels.jit import frees_gil, kernel
from edm.kernels.order_statistics import Floats, Ints
from edm.paper.permutation import TIE
from edm.paper.scan import Scan


@kernel
@frees_gil
def reaches(values: Floats, min_size: int, leaves: Leaves, tail: bool, statistic: float) -> bool:
    """Whether any split ties with `statistic` or beats it."""
    return search(values, min_size, leaves, tail, min(statistic * TIE, statistic / TIE), True).split > 0


@kernel
@frees_gil
def search(values: Floats, min_size: int, leaves: Leaves, tail: bool, floor: float, any_will_do: bool) -> Scan:
    """The best split with a statistic of `floor` or more, or the first one found if `any_will_do`."""
    count = len(values)
    steps = np.empty(count, np.int32)
    for i in range(1, count):
        steps[i] = trees.leaf_of(values[i - 1], values[i], leaves.unit, leaves.per_bit, leaves.depth)
    gains = _gains(values, steps, min_size, leaves, tail)

    # No distance is below the first leaf, which bounds each split. The most promising goes first, to prune the rest.
    bounds = np.empty(count, np.float64)
    promising = min_size
    for split in range(min_size, count - min_size + 1):
        bounds[split] = split * (count - split) / count * max(gains[split] - leaves.powers[0], 0.0)
        promising = split if bounds[split] > bounds[promising] else promising

    best_split, best_end, best = count, 0, floor
    right = trees.empty(leaves.depth)
    start = stop = count
    for turn in range(min_size - 1, count - min_size + 1):
        split = promising if turn < min_size else turn
        if bounds[split] < best or (bounds[split] == best and split >= best_split):
            continue
        _move_window(right, values, start, stop, split, split + min_size, leaves)
        start, stop = split, split + min_size
        end, statistic = _best_end(right, steps, split, min_size, gains[split], best, leaves)
        if end and (statistic > best or split < best_split):
            best_split, best_end, best = split, end, statistic
            if any_will_do:
                break
    return Scan(best_split, best_end, best) if best_end else Scan(0, 0, 0.0)


@kernel
def _gains(values: Floats, steps: Ints, min_size: int, leaves: Leaves, tail: bool) -> Floats:
    """For each split, the part that does not depend on the end: `2·between − within left`."""
    depth, insert, remove = leaves.depth, 1, -1
    left, between = trees.empty(depth), trees.empty(depth)
    for i in range(min_size):
        _pair(left, values, i, i + 1, min_size, insert, leaves)
        _pair(between, values, i, min_size, 2 * min_size, insert, leaves)
    gains = np.empty(len(values), np.float64)
    for split in range(min_size, len(values) - min_size + 1):
        within = trees.median_leaf(left, depth, min_size * (min_size - 1) // 2 + split - min_size)
        gains[split] = 2 * leaves.powers[trees.median_leaf(between, depth, min_size * min_size)] - leaves.powers[within]
        if split + min_size == len(values):
            break
        trees.add(left, depth, steps[split], insert)
        first = split - min_size if tail else 0
        _pair(between, values, split, first, first + min_size, remove, leaves)
        _pair(between, values, split + min_size, first, first + min_size, insert, leaves)
        if tail:
            _pair(between, values, first, split + 1, split + min_size + 1, remove, leaves)
            _pair(between, values, split, split + 1, split + min_size + 1, insert, leaves)
    return gains


@kernel
def _best_end(
    right: Ints, steps: Ints, split: int, min_size: int, gain: float, floor: float, leaves: Leaves
) -> tuple[int, float]:
    """The end with the largest statistic of `floor` or more, or 0. Leaves `right` as it found it."""
    count, depth, powers = len(steps), leaves.depth, leaves.powers
    # Only a median before the leaf `limit` can reach the floor. Counting those distances is cheaper than the tree.
    limit, past = (0 if floor > 0 else len(powers)), len(powers)
    while limit < past:
        middle = (limit + past) // 2
        if split * (count - split) / count * (gain - powers[middle]) >= floor:
            limit = middle + 1
        else:
            past = middle
    size, near = min_size * (min_size - 1) // 2, trees.count_before(right, depth, limit)
    best_end, best, inserted = 0, floor, split + min_size
    for end in range(split + min_size, count + 1):
        if 2 * near >= size:
            for i in range(inserted, end):
                trees.add(right, depth, steps[i], 1)
            inserted = end
            statistic = split * (end - split) / end * (gain - powers[trees.median_leaf(right, depth, size)])
            if statistic > best or (statistic == best and best_end == 0):
                best_end, best = end, statistic
        size += 1
        near += steps[np.uint64(min(end, count - 1))] < limit
    for i in range(split + min_size, inserted):
        trees.add(right, depth, steps[i], -1)
    return best_end, best


@kernel
def _move_window(
    tree: Ints, values: Floats, start: int, stop: int, to_start: int, to_stop: int, leaves: Leaves
) -> None:
    """Turn a tree of all pairs in `values[start:stop]` into one of all pairs in `values[to_start:to_stop]`."""
    overlap = start <= to_start < stop
    for i in range(start, to_start if overlap else stop):
        _pair(tree, values, i, i + 1, stop, -1, leaves)
    for i in range(stop if overlap else to_start, to_stop):
        _pair(tree, values, i, to_start, i, 1, leaves)


@kernel
def _pair(tree: Ints, values: Floats, one: int, start: int, stop: int, count: int, leaves: Leaves) -> None:
    """Insert or remove the distances from `values[one]` to each of `values[start:stop]`."""
    for other in range(start, stop):
        leaf = trees.leaf_of(values[one], values[np.uint64(other)], leaves.unit, leaves.per_bit, leaves.depth)
        trees.add(tree, leaves.depth, leaf, count)
