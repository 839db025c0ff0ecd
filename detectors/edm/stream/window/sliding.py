"""The incremental state of a window: each sample updates two heap pairs and three interval trees.

The samples since the last breakout are the *regime*. Its last `min_size` are *recent*, and the rest the *baseline*.
The heaps give the exact median of each part, which is EDM-X at the newest split. The trees give EDM's median
distances: within each part, and between the recent samples and the baseline's tail.
"""

import numpy as np

from edm.kernels import interval_tree
from edm.kernels.jit import inline_kernel, kernel, shared_kernel
from edm.stream.state.layout import (
    BETWEEN,
    NARROW,
    TREE_DEPTH,
    TREE_NODES,
    TREES,
    WITHIN_BASELINE,
    WITHIN_RECENT,
    Series,
    residuals_of,
    set_sample,
    slot_of,
    tree_of,
)
from edm.stream.window import heaps
from edm.stream.window.residuals import regime_residuals

LEAVES_AN_OCTAVE = 5
"""With 64 leaves, the trees tell distances apart from a grain to 7,000 grains."""
LEAVES_A_BIT = LEAVES_AN_OCTAVE / 2.0**52
GRAINS_A_NOISE = 64


@inline_kernel
def lag_of(series: Series) -> int:
    """Distances within a part pair samples this far apart: neighbours are often copies of one reading."""
    return max(series.min_size // 4, 2)


@inline_kernel
def recent_median(series: Series) -> float:
    return heaps.median(series, series.min_size // 2, min(series.regime, series.min_size))


@inline_kernel
def baseline_median(series: Series) -> float:
    """Needs a regime of more than `min_size` samples."""
    return heaps.median(series, _baseline_centre(series), series.regime - series.min_size)


@inline_kernel
def baseline_leaf(series: Series) -> int:
    """The leaf of the median distance within the baseline. This and the next two need 2·`min_size` samples."""
    return _median_leaf(series, WITHIN_BASELINE, series.regime - series.min_size - lag_of(series))


@inline_kernel
def recent_leaf(series: Series) -> int:
    return _median_leaf(series, WITHIN_RECENT, series.min_size)


@inline_kernel
def between_leaf(series: Series) -> int:
    return _median_leaf(series, BETWEEN, series.min_size)


@inline_kernel
def leaf_of(series: Series, first: float, second: float) -> int:
    return interval_tree.leaf_of(first, second, series.grain, LEAVES_A_BIT, TREE_DEPTH)


def distance_in(series: Series, leaf: int) -> float:
    """The distance in the middle of a leaf."""
    octave, part = divmod((leaf + 0.5) / LEAVES_AN_OCTAVE, 1)
    return float(series.grain * (2**octave * (1 + part) - 1))


@kernel
def push(series: Series, time: int, value: float, left: float) -> None:
    """Slide the window on by one sample, whose residual is `left`."""
    size, lag, slot = series.min_size, lag_of(series), slot_of(series, series.capacity - 1)
    full = series.regime == series.capacity
    if full:
        _count(series, WITHIN_BASELINE, series.capacity - 1 - lag, lag, -1)
    if series.regime >= size + lag:
        _count(series, WITHIN_RECENT, size - 1, lag, -1)
        _count(series, WITHIN_BASELINE, size - 1, lag, 1)
    if series.regime >= 2 * size:
        _count(series, BETWEEN, size - 1, size, -1)

    place = heaps.next_place(series.regime)
    if series.regime >= size:
        aged, baseline, centre = slot_of(series, size - 1), series.regime - size, _baseline_centre(series)
        place = heaps.place_of(series, size // 2, aged)
        vacated = heaps.place_of(series, centre, slot) if full else heaps.next_place(baseline)
        heaps.put(series, centre, baseline + (not full), vacated, aged)

    set_sample(series, slot, time, value)
    residuals_of(series)[slot], series.newest = left, time
    series.head = series.head + 1 if series.head + 1 < series.capacity else 0
    series.regime += not full
    heaps.put(series, size // 2, min(series.regime, size), place, slot)
    if series.regime > lag:
        _count(series, WITHIN_RECENT, 0, lag, 1)
    if series.regime > size:
        _count(series, BETWEEN, 0, size, 1)


@shared_kernel
def reindex(series: Series) -> None:
    """Build the residuals, heaps and trees from the window, after a change of regime or of model, or a restore."""
    for tree in TREES:
        for node in range(TREE_NODES):
            if series.width == NARROW:
                tree_of(series, tree, np.uint8)[node] = 0
            else:
                tree_of(series, tree, np.uint16)[node] = 0
    size, lag = series.min_size, lag_of(series)
    baseline, residuals = max(series.regime - size, 0), regime_residuals(series)
    for older in range(series.regime):
        age = series.regime - 1 - older
        slot, recent = slot_of(series, age), age < size
        residuals_of(series)[slot] = residuals[older]
        centre, count = (size // 2, older - baseline) if recent else (_baseline_centre(series), older)
        heaps.put(series, centre, count + 1, heaps.next_place(count), slot)
        if older >= lag:
            _count(series, WITHIN_RECENT if recent else WITHIN_BASELINE, age, lag, 1)
        if recent and older >= size:
            _count(series, BETWEEN, age, size, 1)
    series.indexed = True


@inline_kernel
def _baseline_centre(series: Series) -> int:
    return series.min_size + (series.capacity - series.min_size) // 2  # type: ignore[no-any-return]


@kernel
def _median_leaf(series: Series, tree: int, size: int) -> int:
    if series.width == NARROW:
        return interval_tree.median_leaf(tree_of(series, tree, np.uint8), TREE_DEPTH, size)
    return interval_tree.median_leaf(tree_of(series, tree, np.uint16), TREE_DEPTH, size)


@inline_kernel
def _count(series: Series, tree: int, age: int, lag: int, count: int) -> None:
    """Insert or remove the distance from the sample of this age to the one `lag` before it."""
    residuals = residuals_of(series)
    first, second = np.float64(residuals[slot_of(series, age)]), np.float64(residuals[slot_of(series, age + lag)])
    leaf = leaf_of(series, first, second)
    if series.width == NARROW:
        interval_tree.add(tree_of(series, tree, np.uint8), TREE_DEPTH, leaf, count)
    else:
        interval_tree.add(tree_of(series, tree, np.uint16), TREE_DEPTH, leaf, count)
