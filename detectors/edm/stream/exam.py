"""Is a gap between the recent samples and the baseline a candidate for a breakout?

One test serves the level and the spread. The change must have lasted and still hold, be large against the series'
noise and against its wander, have no precedents, and be one that independent samples would not show by chance.
"""

import math
from typing import NamedTuple

import numpy as np

from edm.jit import inline_kernel, kernel
from edm.order import Floats, median
from edm.refine import least_deviation_split
from edm.stream import wander
from edm.stream.robust import noise_of, rank_score
from edm.stream.state import Series, residuals_of, slot_of
from edm.stream.window import LEAVES_AN_OCTAVE, baseline_leaf, baseline_median, between_leaf, recent_leaf, recent_median

WANDERS = 5.0
"""A change must be this many times the wander. A normal deviate passes 5 about once in two million draws."""
RANK_SCORE = 5.0
NEAR_PERFECT = 0.85
"""Few samples cannot reach RANK_SCORE. They must reach this share of the score of a perfect separation."""
NOISES = 1.1
"""A smaller shift, in units of the noise, is lost in the scatter of a chart, however certain it is."""
SPREAD_LEAVES = 6
"""The least change of spread, in leaves of the trees: 2.3 times."""
HABIT = 2
"""This many precedents make a habit."""
MEDIAN_ERROR = math.sqrt(math.pi / 2)
"""The standard error of a median of normal samples, over that of their mean."""
SMALLEST_DISTANCE = 1 / 16
"""Distances count as at least this share of the wider side's noise, so that ties have a logarithm."""
LEAVES_A_LOG = LEAVES_AN_OCTAVE / math.log(2)


class Candidate(NamedTuple):
    """A split of the regime and the medians on its two sides. A `split` of 0 means that there is none."""

    split: int
    before: float
    after: float
    noise: float
    """The larger of the two sides'."""
    error: float
    """The standard error of the change."""


@inline_kernel
def strictness(series: Series) -> float:
    """What the sensitivity does to every threshold."""
    return 1 / math.sqrt(series.sensitivity)


@kernel
def smallest_shift(series: Series, length: int) -> float:
    """About the smallest shift that passes the exam once it has lasted `length` samples."""
    strays = wander.notes(series, np.bool_(False), series.min_size + 0)  # type: ignore[arg-type]
    error = max(
        wander.wander(strays, length / wander.block_size(series)),
        MEDIAN_ERROR * series.noise * math.sqrt(1 / length + 1 / max(series.regime - length, series.min_size)),
    )
    return max(strictness(series) * max(WANDERS * error, NOISES * series.noise), series.resolution)  # type: ignore[no-any-return]


@kernel
def examine(series: Series, of_spread: bool) -> Candidate:
    """The candidate that the regime holds now, if any. Needs 2·`min_size` samples."""
    none = Candidate(0, 0.0, 0.0, 0.0, 0.0)
    residuals = np.empty(series.regime, np.float64)
    for i in range(series.regime):
        residuals[i] = residuals_of(series)[slot_of(series, series.regime - 1 - i)]
    values = spread_signal(series, residuals) if of_spread else residuals
    # Bursts of noise are commoner than bursts of level, and a shift should be seen first.
    shortest = series.min_size * (1 + of_spread)
    split, before, after = _locate(values, series.min_size + 0)
    length, change = len(values) - split, after - before
    if length < shortest or 3 * split < 2 * series.min_size or not _still_holds(values[split:], before, after):
        return none

    noise_before, noise_after = noise_of(values[:split]), noise_of(values[split:])
    least = SPREAD_LEAVES if of_spread else NOISES * noise_before
    if abs(change) <= max(strictness(series) * least, 0.0 if of_spread else series.resolution):
        return none
    strays, blocks = wander.notes(series, of_spread, length), length / wander.block_size(series)
    independent = MEDIAN_ERROR * math.sqrt(noise_before * noise_before / split + noise_after * noise_after / length)
    error = max(wander.wander(strays, blocks), independent)
    if abs(change) < strictness(series) * WANDERS * error or wander.precedents(strays, change, blocks) >= HABIT:
        return none
    needed = min(strictness(series) * RANK_SCORE, NEAR_PERFECT * math.sqrt(3 * split * length / len(values)))
    if rank_score(values, split) * math.copysign(1.0, change) < needed:
        return none
    return Candidate(split, before, after, max(noise_before, noise_after), error)


@inline_kernel
def level_differs(series: Series) -> bool:
    return abs(recent_median(series) - baseline_median(series)) > series.trigger  # type: ignore[no-any-return]


@inline_kernel
def spread_differs(series: Series) -> bool:
    """Whether the distances within the two parts differ, and those between them show no shift."""
    recent, baseline = recent_leaf(series), baseline_leaf(series)
    if abs(recent - baseline) <= strictness(series) * SPREAD_LEAVES:
        return False
    return between_leaf(series) <= max(recent, baseline) + SPREAD_LEAVES // 2


@kernel
def spread_signal(series: Series, residuals: Floats) -> Floats:
    """The log of each residual's distance from the median, in leaves. A change of spread is a shift in this."""
    centre = median(residuals)
    recent = len(residuals) - series.min_size
    widest = max(noise_of(residuals[:recent]), noise_of(residuals[recent:]))
    floor = max(SMALLEST_DISTANCE * widest, series.resolution, 1e-30)
    signal = np.empty(len(residuals), np.float64)
    for i in range(len(residuals)):
        signal[i] = LEAVES_A_LOG * math.log(max(abs(residuals[i] - centre), floor))
    return signal


@kernel
def _locate(values: Floats, min_size: int) -> tuple[int, float, float]:
    """The split with the least absolute deviation, and the two medians. It may leave any number on either side."""
    split = len(values) - min_size
    before, after = median(values[:split]), median(values[split:])
    for _ in range(3):
        moved = least_deviation_split(values, before, after, np.int64(1))  # type: ignore[arg-type]
        if moved == split or len(values) - moved < min_size:
            return moved, before, after
        split = moved
        before, after = median(values[:split]), median(values[split:])
    return split, before, after


@kernel
def _still_holds(values: Floats, before: float, after: float) -> bool:
    """Whether every stretch that ends with the newest value is nearer the new level than the old."""
    lead = 0.0
    for i in range(len(values) - 1, -1, -1):
        lead += min(max((values[i] - before) / (after - before), 0.0), 1.0) - 0.5
        if not lead > 0:
            return False
    return True
