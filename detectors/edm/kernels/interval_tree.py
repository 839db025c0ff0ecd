"""The paper's interval tree: counts of distances in 2^depth intervals, which give an approximate median.

Two things differ from the paper. Leaves widen with distance, so that one huge spike cannot push every other distance
into the first leaf. And only the leaves and the middle level are stored, since updates far outnumber queries: an
update is two additions, and a query a short walk along each level.
"""

from typing import NamedTuple

import numpy as np

from edm.kernels.jit import frees_gil, inline_kernel, kernel
from edm.kernels.order_statistics import Floats, Ints, median

# Distances past this many typical deviations share the last leaf, which keeps leaves 2% wide or less at depth 10.
WIDEST = 1e6
ONE = 0x3FF0000000000000
"""The bits of the float 1.0. A float's bits grow as its logarithm does, and cost nothing to read."""


class Leaves(NamedTuple):
    """Which distances each leaf holds: even steps in the bits of `1 + distance / unit`."""

    unit: float
    per_bit: float
    depth: int
    powers: Floats
    """Each leaf's middle distance to the power α."""


@kernel
@frees_gil
def lay_out(values: Floats, alpha: float, depth: int) -> Leaves:
    """Leaves for the distances among `values`, whatever their order."""
    centre = median(values)
    deviations = np.empty(len(values), np.float64)
    differing, farthest = 0, 0.0
    for value in values:
        deviations[differing] = abs(value - centre)
        farthest = max(farthest, deviations[differing])
        differing += value != centre
    unit = median(deviations[:differing]) if differing else 1.0
    per_bit = (1 << depth) / (np.float64(1 + min(2 * max(farthest / unit, 1.0), WIDEST)).view(np.int64) - ONE)
    powers = np.empty(1 << depth, np.float64)
    for leaf in range(1 << depth):
        powers[leaf] = (unit * (np.int64(ONE + (leaf + 0.5) / per_bit).view(np.float64) - 1)) ** alpha
    return Leaves(unit, float(per_bit), depth, powers)


@inline_kernel
def leaf_of(first: float, second: float, unit: float, per_bit: float, depth: int) -> int:
    """The leaf that holds the distance between two values."""
    bits = np.float64(1 + abs(first - second) / unit).view(np.int64)
    return int(min((bits - ONE) * per_bit, (1 << depth) - 1.0))


@kernel
def empty(depth: int) -> Ints:
    """A tree is one array: the leaves, then the nodes of the middle level."""
    tree = np.empty((1 << depth) + (1 << (depth - depth // 2)), np.int32)
    for node in range(len(tree)):
        tree[node] = 0
    return tree


@inline_kernel
def add(tree: Ints, depth: int, leaf: int, count: int) -> None:
    """Insert a distance with a `count` of 1, or remove it with −1."""
    tree[np.uint64(leaf)] += count
    tree[np.uint64((1 << depth) + (leaf >> (depth // 2)))] += count


@inline_kernel
def median_leaf(tree: Ints, depth: int, size: int) -> int:
    """The leaf of the ⌈size/2⌉-th smallest distance."""
    node, wanted = _walk(tree, 1 << depth, 1 << (depth - depth // 2), (size + 1) // 2)
    first = node << (depth // 2)
    return first + _walk(tree, first, 1 << (depth // 2), wanted)[0]


@inline_kernel
def _walk(tree: Ints, first: int, count: int, wanted: int) -> tuple[int, int]:
    """Which of these nodes holds the `wanted`-th distance, and which it is there. No branch depends on them."""
    passed = total = before = 0
    for node in range(count):
        total += tree[np.uint64(first + node)]
        passed, before = passed + (total < wanted), total if total < wanted else before
    return passed, wanted - before


@kernel
def count_before(tree: Ints, depth: int, leaf: int) -> int:
    """How many distances lie in earlier leaves."""
    whole, count = leaf >> (depth // 2), 0
    for node in range(whole):
        count += tree[(1 << depth) + node]
    for node in range(whole << (depth // 2), leaf):
        count += tree[node]
    return count
