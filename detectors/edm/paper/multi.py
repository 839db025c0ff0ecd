"""Several breakouts, as the R package's `multi` finds them, by dynamic programming with branch and bound.

The fit of `values[:end]` is the best, over `split`, of the fit of `values[:split]`, plus the weighted squared gap
between the medians of the last two segments, less a penalty. A segment tree over the splits bounds many at once.
"""

import numpy as np

from edm.kernels import wavelet
from edm.kernels.jit import frees_gil, inline_kernel, kernel
from edm.kernels.order_statistics import Floats, Ints, rank
from edm.paper.scan import STACK_DEPTH

# Columns of the tree: what the splits under a node bring with them.
CREDIT, LOWEST_MEDIAN, HIGHEST_MEDIAN, FIRST_START, LAST_START = range(5)
# A bound's weight is not computed as an exact one is, so it is raised past any rounding.
ROUNDING = 1 + 1e-9


@kernel
@frees_gil
def last_splits(values: Floats, min_size: int, beta: float, percent: float, degree: int) -> Ints:
    """For each `end`, the last breakout of `values[:end]`, or 0. One of `beta` and `percent` is 0."""
    count = len(values)
    ranks, ordered = rank(values)
    zeros = wavelet.build(ranks)
    fit, last, found = np.empty(count + 1, np.float64), np.empty(count + 1, np.int32), np.empty(count + 1, np.int32)
    for end in range(count + 1):
        fit[end] = last[end] = found[end] = 0
    tree = _empty_tree(count)
    stack = np.empty(STACK_DEPTH, np.int32)
    split = 0
    for end in range(2 * min_size, count + 1):
        newest = end - min_size
        low, high = _median_range(zeros, ordered, last[newest], newest, newest - last[newest])
        _admit(tree, newest, fit[newest] - beta * _growth(found[newest], degree), (low + high) / 2, last[newest])
        split, fit[end] = _best_split(tree, zeros, ordered, end, newest, max(split, min_size), stack)
        if split == 0:
            continue
        last[end], found[end] = split, found[split] + 1
        if fit[end] - fit[split] < percent * _growth(found[split], degree) * fit[split] and percent > 0:
            fit[end], last[end], found[end] = fit[split], last[split], found[split]
    return last


@kernel
def _best_split(
    tree: Floats, zeros: Ints, ordered: Floats, end: int, newest: int, guess: int, stack: Ints
) -> tuple[int, float]:
    """The first split with the best fit above 0. The `guess` goes first, so that the bound is high from the start."""
    leaves = len(tree) // 2
    best_split, best = 0, 0.0
    stack[0], stack[1] = 1, leaves + guess
    waiting = 2
    while waiting:
        waiting -= 1
        node = first = last = stack[waiting] + 0
        while first < leaves:
            first, last = 2 * first, 2 * last + 1
        first, last = first - leaves, min(last - leaves, newest)
        if tree[node, CREDIT] == -np.inf:
            continue
        low, high = _median_range(zeros, ordered, first, end, end - last)
        if node >= leaves:
            start, gap = tree[node, FIRST_START], tree[node, LOWEST_MEDIAN] - (low + high) / 2
            weight = (first - start) * (end - first) / ((end - start) * (end - start))
        else:
            gap = max(high - tree[node, LOWEST_MEDIAN], tree[node, HIGHEST_MEDIAN] - low)
            least = (first - tree[node, LAST_START]) / (end - tree[node, LAST_START])
            most = (last - tree[node, FIRST_START]) / (end - tree[node, FIRST_START])
            share = min(max(0.5, least), most)
            weight = share * (1 - share) * ROUNDING
        bound = tree[node, CREDIT] + weight * (gap * gap)
        if bound < best or (bound == best and first >= best_split):
            continue
        if node >= leaves:
            best_split, best = first, bound
        else:
            stack[waiting], stack[waiting + 1] = 2 * node, 2 * node + 1
            waiting += 2
    return best_split, best


@inline_kernel
def _median_range(zeros: Ints, ordered: Floats, start: int, end: int, shortest: int) -> tuple[float, float]:
    """Limits on the median of any `shortest` or more values of a slice: its middle two if that is all of it."""
    place = (shortest - 1) // 2
    low, high = wavelet.select_pair(zeros, start, end, place, end - start - 1 - place)
    return ordered[low], ordered[high]


@inline_kernel
def _growth(found: int, degree: int) -> int:
    """How much one more breakout raises `found` to the power `degree`."""
    return 2 * found + 1 if degree == 2 else degree


@kernel
def _empty_tree(count: int) -> Floats:
    leaves = 1
    while leaves < count:
        leaves *= 2
    tree = np.empty((2 * leaves, 5), np.float64)
    for node in range(2 * leaves):
        tree[node, CREDIT] = tree[node, HIGHEST_MEDIAN] = tree[node, LAST_START] = -np.inf
        tree[node, LOWEST_MEDIAN] = tree[node, FIRST_START] = np.inf
    return tree


@kernel
def _admit(tree: Floats, split: int, credit: float, median: float, start: int) -> None:
    """Add a split: its fit less the penalty, and the median and the start of the segment that it ends."""
    node = len(tree) // 2 + split
    while node:
        tree[node, CREDIT] = max(tree[node, CREDIT], credit)
        tree[node, LOWEST_MEDIAN] = min(tree[node, LOWEST_MEDIAN], median)
        tree[node, HIGHEST_MEDIAN] = max(tree[node, HIGHEST_MEDIAN], median)
        tree[node, FIRST_START] = min(tree[node, FIRST_START], start)
        tree[node, LAST_START] = max(tree[node, LAST_START], start)
        node //= 2
