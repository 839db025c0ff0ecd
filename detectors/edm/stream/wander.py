"""How far a series strays when nothing is wrong.

Every block of half `min_size` samples leaves a note of how far its median, and its median distance, lay from the
baseline's. These notes outlast the window. They absorb what makes real samples less than independent: correlation,
repeated readings, short cycles and habitual bursts.
"""

import math

import numpy as np

from edm.jit import inline_kernel, kernel
from edm.order import Floats, median, select
from edm.stream.state import BLOCKS, Series, residuals_of, slot_of
from edm.stream.window import baseline_leaf, baseline_median, lag_of, leaf_of

USUAL_SHARE = 0.84
OUTLIER_IN_USUALS = 2.5
"""A note counts for at most 3.5σ, so that a rare burst does not numb the series."""
DOUBT = 3.0
"""Wander measured on `n` stretches is taken to be 1 + DOUBT/n times as large, much as Student's t would have it."""
LIKE_SIZE = 0.6
LIKE_LENGTH = 2 / 3
"""An earlier excursion is a precedent if it had this share of a candidate's size, and of its length."""


@inline_kernel
def block_size(series: Series) -> int:
    return series.min_size // 2  # type: ignore[no-any-return]


@kernel
def note(series: Series, level: float, leaves: int) -> None:
    series.level_blocks[series.block_head], series.spread_blocks[series.block_head] = level, leaves
    series.block_head = (series.block_head + 1) % BLOCKS
    series.block_count = min(series.block_count + 1, BLOCKS)


@kernel
def note_block(series: Series, age: int) -> None:
    """Note the block whose newest sample has this age. Needs a regime of 2·`min_size` samples."""
    residuals, size, lag = residuals_of(series), block_size(series), lag_of(series)
    levels, distances = np.empty(size, np.float64), np.empty(size, np.float64)
    for i in range(size):
        levels[i] = residuals[slot_of(series, age + i)]
        distances[i] = abs(levels[i] - residuals[slot_of(series, age + i + lag)])
    leaves = leaf_of(series, median(distances), 0.0) - baseline_leaf(series)
    note(series, median(levels) - baseline_median(series), leaves)


@kernel
def relearn(series: Series) -> None:
    """Replace the notes with those of the window, because a better model has made them too gloomy."""
    size = block_size(series)
    series.block_count = 0
    for block in range((series.regime - lag_of(series)) // size - 1, -1, -1):
        note_block(series, block * size)


@kernel
def notes(series: Series, of_spread: bool, skipped: int) -> Floats:
    """The notes, oldest first, without those that cover the newest `skipped` samples."""
    size = block_size(series)
    count = max(series.block_count - (skipped + size - 1) // size, 0)
    found = np.empty(count, np.float64)
    for i in range(count):
        at = (series.block_head - series.block_count + i) % BLOCKS
        found[i] = series.spread_blocks[at] if of_spread else series.level_blocks[at]
    return found


@kernel
def wander(strays: Floats, blocks: float) -> float:
    """The standard deviation to expect of the level over this many blocks. Infinite with too few notes."""
    count = len(strays)
    if count < 4:
        return math.inf
    sizes = np.empty(count, np.float64)
    for i in range(count):
        sizes[i] = abs(strays[i])
    limit = OUTLIER_IN_USUALS * select(sizes, int(USUAL_SHARE * count))
    span = max(min(int(blocks + 0.5), count // 4), 1)
    total = squares = 0.0
    for i in range(count):
        sizes[i] = min(max(strays[i], -limit), limit)
        total += sizes[i] - (sizes[i - span] if i >= span else 0.0)
        squares += total * total if i >= span - 1 else 0.0
    return math.sqrt(squares / (count - span + 1)) / span * (1 + DOUBT * span / count)


@kernel
def precedents(strays: Floats, change: float, blocks: float) -> int:
    """How many past excursions were about as large as `change`, on its side, and about as long."""
    needed = math.ceil(LIKE_LENGTH * blocks)
    found = run = 0
    for stray in strays:
        run = run + 1 if stray / change >= LIKE_SIZE else 0
        found += run == needed
    return found
