"""How far a series strays when nothing is wrong.

Every block of half `min_size` samples leaves a note of how far its level and its spread lay from the
regime's. These notes outlast the window. They absorb what makes real samples less than independent: correlation,
repeated readings, short cycles and habitual bursts.
"""

import math

import numpy as np

from edm.kernels.intrinsics import scratch
from edm.kernels.jit import inline_kernel, kernel
from edm.kernels.order_statistics import Floats, median, select
from edm.stream.model.robust import level_of, level_of_logs
from edm.stream.state.formats import BLOCKS, NOISE_MEMORY
from edm.stream.state.layout import Series, residuals_of, slot_of
from edm.stream.thresholds import Thresholds
from edm.stream.window.sliding import LEAVES_AN_OCTAVE

USUAL_SHARE = 0.84
OUTLIER_IN_USUALS = 2.5
"""A note counts for at most 3.5σ, so that a rare burst does not numb the series."""
LEAVES_A_LOG = LEAVES_AN_OCTAVE / math.log(2)
DISTANCE_RANGE = 32
"""Distances count as within this factor of the noise, so that ties have a logarithm."""
STEPS_A_LOG = 8
STEPS_A_LEAF = 4
"""Notes of spread are stored in a byte."""


@inline_kernel
def block_size(series: Series) -> int:
    return series.min_size // 2  # type: ignore[no-any-return]


@kernel
def note(series: Series, level: float, spread: int) -> None:
    series.level_blocks[series.block_head], series.spread_blocks[series.block_head] = level, spread
    series.block_head = (series.block_head + 1) % BLOCKS
    series.block_count = min(series.block_count + 1, BLOCKS)


@inline_kernel
def log_distance(distance: float, noise: float) -> float:
    """A distance in leaves of the trees, counted from the noise. A change of spread is a shift in this."""
    return LEAVES_A_LOG * math.log(_in_noises(distance, noise))


@inline_kernel
def _in_noises(distance: float, noise: float) -> float:
    return min(max(distance / noise, 1 / DISTANCE_RANGE), DISTANCE_RANGE) if noise else 1.0


@kernel
def note_block(series: Series, age: int) -> None:
    """Note the block whose newest sample has this age."""
    residuals, size = residuals_of(series), block_size(series)
    levels, distances = scratch(size), scratch(size)
    for i in range(size):
        levels[i] = residuals[slot_of(series, age + i)] - series.level
        distances[i] = _in_noises(abs(levels[i]), series.usual_noise)
    note(series, level_of(levels, series.noise), round(level_of_logs(distances) * LEAVES_A_LOG * STEPS_A_LEAF))


@kernel
def noise_byte(noise: float) -> int:
    """A noise in a byte, as its logarithm."""
    return round(min(max(STEPS_A_LOG * math.log(noise + 1e-300), -127.0), 127.0))


@kernel
def note_noise(series: Series) -> None:
    history = series.noise_history
    for age in range(NOISE_MEMORY - 1, 0, -1):
        history[age] = history[age - 1]
    history[0] = noise_byte(series.noise)


@kernel
def relearn(series: Series) -> None:
    """Replace the notes with those of the window, because they belong to another model."""
    size = block_size(series)
    series.block_count = 0
    for block in range(series.regime // size - 1, -1, -1):
        note_block(series, block * size)


@kernel
def notes(series: Series, of_spread: bool, skipped: int) -> Floats:
    """The notes, oldest first, without those that cover the newest `skipped` samples."""
    size = block_size(series)
    count = max(series.block_count - (skipped + size - 1) // size, 0)
    found = np.empty(count, np.float64)
    for i in range(count):
        at = (series.block_head - series.block_count + i) % BLOCKS
        found[i] = series.spread_blocks[at] / STEPS_A_LEAF if of_spread else series.level_blocks[at]
    usual = median(found) if of_spread and count else 0.0
    for i in range(count):
        found[i] -= usual
    return found


@kernel
def jumps(block_offsets: Floats) -> Floats:
    """Each note less the median of the four that end a block before it: what is left of wander at short range."""
    found = np.empty(max(len(block_offsets) - 5, 0), np.float64)
    for i in range(len(found)):
        a, b, c, d = block_offsets[i], block_offsets[i + 1], block_offsets[i + 2], block_offsets[i + 3]
        found[i] = block_offsets[i + 5] - (max(min(a, b), min(c, d)) + min(max(a, b), max(c, d))) / 2
    return found


@kernel
def wander(limits: Thresholds, block_offsets: Floats, blocks: float) -> float:
    """The standard deviation to expect of the level over this many blocks. Infinite with too few notes."""
    count = len(block_offsets)
    if count < 4:
        return math.inf
    sizes = scratch(count)
    for i in range(count):
        sizes[i] = abs(block_offsets[i])
    limit = OUTLIER_IN_USUALS * select(sizes, int(USUAL_SHARE * count))
    for i in range(count):
        sizes[i] = min(max(block_offsets[i], -limit), limit)
    span = max(min(int(blocks + 0.5), count // 4), 1)
    # Long stretches are few, and may have been calm by luck. They wander at least as independent short ones would.
    short = min(span, 2)
    deviation = max(_deviation(sizes, span), _deviation(sizes, short) * math.sqrt(short / span))
    return deviation * (1 + limits.doubt * span / count)


@kernel
def _deviation(block_offsets: Floats, span: int) -> float:
    """The root mean square of the means of `span` notes in a row."""
    total = squares = 0.0
    for i in range(len(block_offsets)):
        total += block_offsets[i] - (block_offsets[i - span] if i >= span else 0.0)
        squares += total * total if i >= span - 1 else 0.0
    return math.sqrt(squares / (len(block_offsets) - span + 1)) / span


@kernel
def precedents(limits: Thresholds, block_offsets: Floats, change: float, blocks: float) -> int:
    """How many past excursions were about as large as `change`, on its side, and about as long."""
    needed = max(int(limits.like_length * blocks + 0.5), 1)
    found = run = 0
    for offset in block_offsets:
        run = run + 1 if offset / change >= limits.like_size else 0
        found += run == needed
    return found
