"""The incremental state of a window: each sample updates two heap pairs and three interval trees.

The samples since the last breakout are the *regime*. Its last `min_size` are *recent*, and the rest the *baseline*.
The heaps give the exact median of each part, which is EDM-X at the newest split. The trees give EDM's median
distances: within each part, and between the recent samples and the baseline's tail.
"""

from typing import Any

import numpy as np

from edm.kernels import interval_tree
from edm.kernels.jit import inline_kernel, kernel, shared_kernel
from edm.stream.state.layout import (
    BETWEEN,
    NARROW,
    TREE_DEPTH,
    WITHIN_BASELINE,
    WITHIN_RECENT,
    Series,
    residuals_of,
    set_sample,
    slot_of,
    trees_of,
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


@inline_kernel
def push(series: Series, time: int, value: float, left: float) -> None:
    """Slide the window on by one sample, whose residual is `left`."""
    size, regime, slot = series.min_size, series.regime, slot_of(series, series.capacity - 1)
    full, place = regime == series.capacity, heaps.next_place(regime)
    if series.width == NARROW:
        _slide_trees(series, trees_of(series, np.uint8), left)
    else:
        _slide_trees(series, trees_of(series, np.uint16), left)
    if regime >= size:
        aged, baseline, centre = slot_of(series, size - 1), regime - size, _baseline_centre(series)
        place = heaps.place_of(series, size // 2, aged)
        vacated = heaps.place_of(series, centre, slot) if full else heaps.next_place(baseline)
        heaps.put(series, centre, baseline + (not full), vacated, aged)
    set_sample(series, slot, time, value)
    residuals_of(series)[slot], series.newest = left, time
    series.head, series.regime = series.head + 1 if series.head + 1 < series.capacity else 0, regime + (not full)
    heaps.put(series, size // 2, min(regime + 1, size), place, slot)


@inline_kernel
def _slide_trees(series: Series, trees: Any, left: float) -> None:
    """For a sample that is about to come. All is read before any count changes, which could be any byte of the row."""
    size, lag, regime, full = series.min_size, lag_of(series), series.regime, series.regime == series.capacity
    new, aged = np.float64(np.float32(left)), _residual_at(series, size - 1)
    oldest = _leaf_between(series, series.capacity - 1 - lag, lag) if full else -1
    ageing = _leaf_between(series, size - 1, lag) if regime >= size + lag else -1
    parting = _leaf_between(series, size - 1, size) if regime >= 2 * size else -1
    within = leaf_of(series, new, _residual_at(series, lag - 1)) if regime >= lag else -1
    between = leaf_of(series, new, aged) if regime >= size else -1
    _count(trees, WITHIN_BASELINE, oldest, -1)
    _count(trees, WITHIN_BASELINE, ageing, 1)
    _count(trees, WITHIN_RECENT, ageing, -1)
    _count(trees, WITHIN_RECENT, within, 1)
    _count(trees, BETWEEN, parting, -1)
    _count(trees, BETWEEN, between, 1)


@shared_kernel
def reindex(series: Series) -> None:
    """Build the residuals, heaps and trees from the window, after a change of regime or of model, or a restore."""
    size, residuals = series.min_size, regime_residuals(series)
    baseline = max(len(residuals) - size, 0)
    for older in range(len(residuals)):
        slot = slot_of(series, len(residuals) - 1 - older)
        residuals_of(series)[slot] = residuals[older]
        centre, count = (size // 2, older - baseline) if older >= baseline else (_baseline_centre(series), older)
        heaps.put(series, centre, count + 1, heaps.next_place(count), slot)
    if series.width == NARROW:
        _fill_trees(series, trees_of(series, np.uint8))
    else:
        _fill_trees(series, trees_of(series, np.uint16))
    series.indexed = True


@inline_kernel
def _fill_trees(series: Series, trees: Any) -> None:
    size, lag = series.min_size, lag_of(series)
    for node in range(len(trees)):
        trees[node] = 0
    for age in range(series.regime - lag):
        _count(trees, WITHIN_RECENT if age < size else WITHIN_BASELINE, _leaf_between(series, age, lag), 1)
    for age in range(min(size, series.regime - size)):
        _count(trees, BETWEEN, _leaf_between(series, age, size), 1)


@inline_kernel
def _baseline_centre(series: Series) -> int:
    return series.min_size + (series.capacity - series.min_size) // 2  # type: ignore[no-any-return]


@kernel
def _median_leaf(series: Series, tree: int, size: int) -> int:
    if series.width == NARROW:
        return interval_tree.median_leaf(trees_of(series, np.uint8)[tree:], TREE_DEPTH, size)
    return interval_tree.median_leaf(trees_of(series, np.uint16)[tree:], TREE_DEPTH, size)


@inline_kernel
def _residual_at(series: Series, age: int) -> float:
    return np.float64(residuals_of(series)[slot_of(series, age)])


@inline_kernel
def _leaf_between(series: Series, age: int, lag: int) -> int:
    """Of the distance from the sample of this age to the one `lag` before it."""
    return leaf_of(series, _residual_at(series, age), _residual_at(series, age + lag))


@inline_kernel
def _count(trees: Any, tree: int, leaf: int, count: int) -> None:
    if leaf >= 0:
        interval_tree.add(trees[tree:], TREE_DEPTH, leaf, count)
