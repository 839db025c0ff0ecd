"""Replace spikes and short bursts with the median around them. Steps keep their edges."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edm.inputs import Floats, Indexes

# In typical deviations: 3 standard deviations of normal noise.
SPIKE = 4.5
# Noise is measured in blocks of this many values: enough for a quantile, and few enough to follow a change of noise.
NOISE_BLOCK = 96
# Where more than this share of the values sit exactly on the median, all others are spikes.
MOSTLY = 0.8
# Far-off values that make up this share of a block of this many are a second mode of the noise. The block is long,
# so that a cluster of bursts does not pass for one.
COMMON, MODE_BLOCK = 0.25, 512
# The nearest of such values are measured. The others may lie this many times as far off.
MODE_REACH = 2
# Slopes are measured over this many values: few, so that steps spoil few of them.
SLOPE_LAG = 6
# Windows sorted at a time, which keeps the copies in the processor's cache.
CHUNK_VALUES = 1 << 17


def without_spikes(values: Floats, min_size: int) -> Floats:
    """`values` with each run of far-off values shorter than `min_size` levelled."""
    # Twice, since bursts that are close together shelter each other from one pass.
    return _levelled(_levelled(values, min_size), min_size)


def _levelled(values: Floats, min_size: int) -> Floats:
    drift = _drift(values)
    level = drift + _running_median(values - drift, min_size - 1)
    deviations = np.abs(values - level)
    # On a curve the running median is often the value itself, so only the differences show the noise.
    differences = np.abs(np.diff(values, append=values[-2])) / np.sqrt(2)
    typical = np.maximum(_typical(deviations, MOSTLY), _typical(differences, 0.5))
    return np.where(deviations > np.maximum(SPIKE * typical, _second_mode(deviations)), level, values)


def _second_mode(deviations: Floats) -> Floats:
    """For each value, how far the noise reaches if far-off values are too common nearby to be spikes.

    Where they are, the running median jumps between the two modes, and levelling would turn its jumps into steps.
    """
    _, blocks = _sorted_blocks(deviations, MODE_BLOCK)
    size = blocks.shape[1]
    common, present = (blocks[:, int((1 - share) * (size - 1))] for share in (COMMON, COMMON / 2))
    # Once common anywhere, a mode is kept where it is half as common. Levelled only in places, it would make steps.
    return MODE_REACH * _largest_nearby(np.minimum(common.max(), present), size)[: len(deviations)]


def _running_median(values: Floats, reach: int) -> Floats:
    """The median of each value and `reach` more on either side. The ends repeat the nearest whole window's."""
    windows = sliding_window_view(values, 2 * reach + 1)
    chunk = max(CHUNK_VALUES // (2 * reach + 1), 1)
    medians = np.empty(len(windows))
    for start in range(0, len(windows), chunk):
        medians[start : start + chunk] = np.sort(windows[start : start + chunk])[:, reach]
    return np.pad(medians, reach, mode="edge")


def _drift(values: Floats) -> Floats:
    """The running sum of the median slope nearby. On a steep slope a plain running median would smear the steps."""
    lag = min(SLOPE_LAG, len(values) // 8 + 1)
    starts, blocks = _sorted_blocks((values[lag:] - values[:-lag]) / lag)
    size = blocks.shape[1]
    # Only a slope that three values in four share: noise has none.
    slopes = np.where(blocks[:, size // 4] * blocks[:, -1 - size // 4] > 0, blocks[:, size // 2], 0)
    return np.interp(np.arange(len(values)), starts + size / 2, slopes).cumsum()


def _sorted_blocks(values: Floats, size: int = NOISE_BLOCK) -> tuple[Indexes, Floats]:
    size = min(size, len(values))
    starts = np.minimum(np.arange(0, len(values), size), len(values) - size)
    return starts, np.sort(sliding_window_view(values, size)[starts])


def _typical(deviations: Floats, highest: float) -> Floats:
    """For each value, the median nonzero deviation nearby, or the `highest` quantile of them all if that is less."""
    _, blocks = _sorted_blocks(deviations)
    size = blocks.shape[1]
    places = np.minimum((size + (blocks == 0).sum(axis=1)) // 2, int(highest * (size - 1)))
    return _largest_nearby(blocks[np.arange(len(blocks)), places], size)[: len(deviations)]


def _largest_nearby(of_blocks: Floats, size: int) -> Floats:
    """For each value in blocks of `size`, the largest figure of its own block and the two beside it."""
    padded = np.concatenate([of_blocks[:1], of_blocks, of_blocks[-1:]])
    return np.repeat(np.maximum(of_blocks, np.maximum(padded[:-2], padded[2:])), size)
