"""Is a gap between the recent samples and the baseline a candidate for a breakout?

One test serves three views: the level against the whole baseline, the level against the baseline's tail, which finds
a jump in a series that drifts, and the spread. The change must have lasted and still hold, be large against the series'
noise and against its wander, have no precedents, and be one that independent samples would not show by chance.
"""

import math
from typing import NamedTuple

import numpy as np

from edm.kernels.jit import inline_kernel, kernel
from edm.kernels.order_statistics import Floats, median
from edm.kernels.refine import least_deviation_split
from edm.stream.model import wander
from edm.stream.model.robust import level_of, noise_of, rank_score
from edm.stream.state.layout import Series, residuals_of, slot_of
from edm.stream.window.sliding import (
    LEAVES_AN_OCTAVE,
    baseline_leaf,
    baseline_median,
    between_leaf,
    leaf_of,
    recent_leaf,
    recent_median,
)

SHIFT_VIEW, JUMP_VIEW, SPREAD_VIEW = VIEWS = (0, 1, 2)

WANDERS = 5.5
"""A change must be this many times the wander. A normal deviate passes 5.5 once in 25 million draws."""
RANK_SCORE = 5.0
NEAR_PERFECT = 0.85
"""Few samples cannot reach RANK_SCORE. They must reach this share of the score of a perfect separation."""
PLAIN = 1.8
"""A shift under this many noises is in no hurry. It must last longer, by the cube of its shortfall."""
NOISES = 1.2
"""A smaller shift, in units of the noise, is lost in the scatter of a chart, however certain it is."""
SPREAD_LEAVES = 6
"""The least change of spread, in leaves of the trees: 2.3 times."""
HABIT = 2
"""This many precedents make a habit. A single one as long as the candidate is worth a wait of half `min_size`."""
PATIENCE = 0.4
"""No habit excuses a change that has lasted this share of the window."""
NOISIER, CALMER = 1.25, 16.0
"""Within these factors of the usual noise, wander is taken as noted. Calm spells end, so they are trusted less."""
LEVEL_ERROR = 1.1
"""The standard error of the level of normal samples, over that of their mean."""
JUMP_IN_MIN_SIZES = 3
JUMP_PENALTY = 1.1
"""A jump is a second chance to be wrong, and on a short baseline, so it must clear more."""
LULL_IN_MIN_SIZES = 3
"""How long a fall in spread must last. Short lulls come by chance, above all where readings repeat."""
STALE = 0.6
"""A change that fills more than this share of the window has too little before it to be judged."""


class Candidate(NamedTuple):
    """A split of the newest `samples`, and the medians on its two sides. A `split` of 0 means none."""

    view: int
    samples: int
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
def smallest_changes(series: Series) -> tuple[float, float]:
    """About the smallest shift that passes the exam in the end, and the smallest jump that passes at once."""
    size, length = wander.block_size(series), series.capacity // 3
    strays = wander.notes(series, np.bool_(False), series.min_size + 0)  # type: ignore[arg-type]
    independent = LEVEL_ERROR * series.noise
    shift = max(
        _level_wander(series, wander.wander(strays, length / size), series.noise),
        series.cycle_error,
        independent * math.sqrt(1 / length + 1 / max(series.regime - length, series.min_size)),
    )
    jump = max(
        JUMP_PENALTY * _level_wander(series, wander.wander(wander.jumps(strays), 2.0), series.noise),
        independent * math.sqrt(1.5 / series.min_size),
    )
    least = max(strictness(series) * NOISES * series.noise, series.resolution)
    return max(strictness(series) * WANDERS * shift, least), max(strictness(series) * WANDERS * jump, least)


@kernel
def examine(series: Series, view: int) -> Candidate:
    """The candidate that the regime holds now in this view, if any. Needs 2·`min_size` samples."""
    none, of_spread = Candidate(0, 0, 0, 0.0, 0.0, 0.0, 0.0), view == SPREAD_VIEW
    count = JUMP_IN_MIN_SIZES * series.min_size if view == JUMP_VIEW else series.regime + 0
    residuals = np.empty(count, np.float64)
    for i in range(count):
        residuals[i] = residuals_of(series)[slot_of(series, count - 1 - i)]
    values = spread_signal(series, residuals) if of_spread else residuals
    # Bursts of noise are commoner than bursts of level, and a shift should be seen first.
    shortest = series.min_size * (1 + of_spread)
    split, before, after = _locate(values, series.min_size + 0)
    length = count - split
    if not shortest <= length <= STALE * series.capacity or 3 * split < 2 * shortest:
        return none
    if of_spread and after < before and length < min(LULL_IN_MIN_SIZES * series.min_size, series.capacity // 2):
        return none
    if not _still_holds(values[split:], before, after):
        return none
    if view == JUMP_VIEW and 2 * abs(after - baseline_median(series)) < abs(after - before):
        return none  # Only the end of a burst.

    noise_before, noise_after = noise_of(values[:split]), noise_of(values[split:])
    change = level_of(values[split:], min(noise_before, noise_after)) - level_of(values[:split], noise_before)
    least = SPREAD_LEAVES if of_spread else NOISES * noise_before
    if abs(change) <= max(strictness(series) * least, 0.0 if of_spread else series.resolution):
        return none
    shortfall = strictness(series) * PLAIN * noise_before / abs(change)
    if not of_spread and length < min(shortest * shortfall**3, PATIENCE * series.capacity):
        return none
    independent = LEVEL_ERROR * math.sqrt(noise_before * noise_before / split + noise_after * noise_after / length)
    usual, habitual = _past(series, view, split, length, change, noise_before)
    error = max(usual, independent)
    if habitual or abs(change) < strictness(series) * WANDERS * error:
        return none
    needed = min(strictness(series) * RANK_SCORE, NEAR_PERFECT * math.sqrt(3 * split * length / count))
    if rank_score(values, split) * math.copysign(1.0, change) < needed:
        return none
    return Candidate(view, count, split, before, after, max(noise_before, noise_after), error)


@inline_kernel
def _past(series: Series, view: int, split: int, length: int, change: float, noise: float) -> tuple[float, bool]:
    """How large such a change usually is when nothing is wrong, and whether one like this is a habit."""
    strays, size = wander.notes(series, view == SPREAD_VIEW, length), wander.block_size(series)
    if view == JUMP_VIEW:
        strays = wander.jumps(strays)
    usual = wander.wander(strays, min(length, split) / size)
    if view == JUMP_VIEW:
        usual = JUMP_PENALTY * _level_wander(series, usual, noise)
    elif view == SHIFT_VIEW:
        usual = max(_level_wander(series, usual, noise), series.cycle_error)
    if 2 * length < 3 * series.min_size and wander.precedents(strays, change, 2 * length / size) > 0:
        return usual, True
    return usual, length < PATIENCE * series.capacity and wander.precedents(strays, change, length / size) >= HABIT


@inline_kernel
def _level_wander(series: Series, noted: float, noise: float) -> float:
    """The noted wander, scaled if the series has grown noisier, or far calmer, since."""
    growth: float = noise / series.usual_noise if series.usual_noise > 0 and noise > 0 else 1.0
    return noted * min(max(growth / NOISIER, 1.0), growth * CALMER)


@inline_kernel
def level_differs(series: Series) -> bool:
    return abs(recent_median(series) - baseline_median(series)) > series.trigger  # type: ignore[no-any-return]


@inline_kernel
def level_jumps(series: Series) -> bool:
    """Whether the recent samples are far from the baseline's tail, and not just back at its median."""
    if series.regime <= JUMP_IN_MIN_SIZES * series.min_size:
        return False
    gap = leaf_of(series, recent_median(series), baseline_median(series))
    return gap > series.jump_trigger - LEAVES_AN_OCTAVE / 2 and between_leaf(series) > series.jump_trigger  # type: ignore[no-any-return]


@inline_kernel
def spread_differs(series: Series) -> bool:
    """Whether the distances within the two parts differ, and those between them agree and show no shift.

    By the time that a change of spread has lasted, the baseline's tail is in it too, and a lull has drawn the
    baseline's own distances a third of the way down.
    """
    recent, baseline = recent_leaf(series), baseline_leaf(series)
    least = strictness(series) * SPREAD_LEAVES
    if -2 / 3 * least <= recent - baseline <= least:
        return False
    between = between_leaf(series)
    agrees = (between - baseline) * math.copysign(1.0, recent - baseline) > least / 2
    return agrees and between <= max(recent, baseline) + SPREAD_LEAVES // 2


@kernel
def spread_signal(series: Series, residuals: Floats) -> Floats:
    """The log of each residual's distance from the median, in leaves. A change of spread is a shift in this."""
    old, new = residuals[: -series.min_size], residuals[-series.min_size :]
    old_noise, new_noise = noise_of(old), noise_of(new)
    centre = median(new if 3 * new_noise < old_noise else old)
    typical = max(old_noise, new_noise, series.resolution)
    signal = np.empty(len(residuals), np.float64)
    for i in range(len(residuals)):
        signal[i] = wander.log_distance(abs(residuals[i] - centre), typical)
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
