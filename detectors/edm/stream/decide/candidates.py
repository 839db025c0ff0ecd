"""Is a gap between the recent samples and the baseline a candidate for a breakout?

One test serves three views: the level against the whole baseline, the level against the baseline's tail, which finds
a jump in a series that drifts, and the spread. The change must have lasted and still hold, be large against the series'
noise and against its wander, have no precedents, and be one that independent samples would not show by chance.

Flapping is a habit, but each flap is a change. So in a fourth view, a clean step that has lasted a little longer needs
nothing of the series' past.
"""

import math
from typing import NamedTuple

import numpy as np

from edm.kernels.intrinsics import scratch
from edm.kernels.jit import inline_kernel, kernel, shared_kernel
from edm.kernels.order_statistics import Floats, median
from edm.kernels.refine import least_deviation_split
from edm.stream.model import wander
from edm.stream.model.robust import level_of, noise_of, rank_score
from edm.stream.model.yardsticks import LEVEL_ERROR, level_wander, strictness
from edm.stream.state.layout import Series, residuals_of, slot_of, thresholds_of, unwrap
from edm.stream.window.sliding import (
    LEAVES_AN_OCTAVE,
    baseline_leaf,
    baseline_median,
    between_leaf,
    leaf_of,
    recent_leaf,
    recent_median,
)

SHIFT_VIEW, JUMP_VIEW, SPREAD_VIEW, FLAP_VIEW, VIEWS = range(5)

JUMP_IN_MIN_SIZES = 3

OBJECTIONS = (
    "",
    "too short so far",
    "too long ago to judge in the window",
    "the newest samples are back",
    "small against its noise",
    "small, so it must last longer",
    "like its earlier bursts",
    "it often wanders that far",
    "chance could explain it",
)
SOUND, TOO_SHORT, TOO_OLD, OVER, IN_NOISE, NO_HURRY, HABITUAL, IN_WANDER, BY_CHANCE = range(len(OBJECTIONS))


class Candidate(NamedTuple):
    """A split of the newest `samples`, and the medians on its two sides."""

    view: int
    samples: int
    split: int
    before: float
    after: float
    noise: float
    """The larger of the two sides'."""
    error: float
    """The standard error of the change."""


@shared_kernel
def examine(series: Series, view: int) -> tuple[int, Candidate]:
    """The regime's best split in this view, and the first of the OBJECTIONS to it. Needs 2·`min_size` samples."""
    count = series.regime
    if view in (JUMP_VIEW, FLAP_VIEW):
        count = min(count, JUMP_IN_MIN_SIZES * series.min_size if view == JUMP_VIEW else 2 * _flap_length(series) + 2)
    residuals = scratch(count)
    unwrap(series, residuals_of(series), 0, residuals)
    values = spread_signal(series, residuals) if view == SPREAD_VIEW else residuals
    size = _flap_length(series) if view == FLAP_VIEW else series.min_size
    before = baseline_median(series) if view == SHIFT_VIEW else median(values[:-size])
    after = recent_median(series) if view in (SHIFT_VIEW, JUMP_VIEW) else median(values[-size:])
    split, before, after = locate(values, size, before, after)
    objection, noise, error = _object_to_length(series, view, values, split, before, after), 0.0, 0.0
    if objection == SOUND:
        objection, noise, error = _object_to_size(series, view, values, split)
    return objection, Candidate(JUMP_VIEW if view == FLAP_VIEW else view, count, split, before, after, noise, error)


@inline_kernel
def _object_to_length(series: Series, view: int, values: Floats, split: int, before: float, after: float) -> int:
    limits, length = thresholds_of(series), len(values) - split
    # Bursts of noise are commoner than bursts of level, and a shift should be seen first.
    shortest = _flap_length(series) if view == FLAP_VIEW else series.min_size * (1 + (view == SPREAD_VIEW))
    lull = view == SPREAD_VIEW and after < before
    if length < shortest or (lull and length < min(limits.lull * series.min_size, series.capacity // 2)):
        return TOO_SHORT
    if length > limits.stale * series.capacity or 3 * split < 2 * shortest:
        return TOO_OLD
    end_of_a_burst = view == JUMP_VIEW and 2 * abs(after - baseline_median(series)) < abs(after - before)
    if view == FLAP_VIEW:
        end_of_a_burst = length > shortest + 2 or abs(values[0] - after) < abs(values[0] - before)
    return OVER if end_of_a_burst or not _still_holds(values[split:], before, after) else SOUND


@inline_kernel
def _object_to_size(series: Series, view: int, values: Floats, split: int) -> tuple[int, float, float]:
    """Also gives the candidate's noise and error."""
    limits, strict, of_spread = thresholds_of(series), strictness(series), view == SPREAD_VIEW
    length = len(values) - split
    noise_before, noise_after = noise_of(values[:split]), noise_of(values[split:])
    noise = max(noise_before, noise_after)
    change = level_of(values[split:], min(noise_before, noise_after)) - level_of(values[:split], noise_before)
    least = limits.least_spread if of_spread else limits.least_shift * noise_before
    least = limits.clean_step * noise if view == FLAP_VIEW else least
    if abs(change) <= max(strict * least, 0.0 if of_spread else series.resolution):
        return IN_NOISE, noise, 0.0
    shortfall = strict * limits.plain_shift * noise_before / abs(change)
    if not of_spread and length < min(series.min_size * shortfall**3, limits.patience * series.capacity):
        return NO_HURRY, noise, 0.0
    independent = LEVEL_ERROR * math.sqrt(noise_before * noise_before / split + noise_after * noise_after / length)
    usual, habitual = (0.0, False) if view == FLAP_VIEW else _past(series, view, split, length, change, noise_before)
    error = max(usual, independent)
    if habitual:
        return HABITUAL, noise, error
    if abs(change) < strict * limits.wanders * error:
        return IN_WANDER, noise, error
    needed = min(strict * limits.rank_score, limits.near_perfect * math.sqrt(3 * split * length / len(values)))
    return BY_CHANCE if rank_score(values, split) * math.copysign(1.0, change) < needed else SOUND, noise, error


@inline_kernel
def _past(series: Series, view: int, split: int, length: int, change: float, noise: float) -> tuple[float, bool]:
    """How large such a change usually is when nothing is wrong, and whether one like this is a habit."""
    limits = thresholds_of(series)
    block_offsets, size = wander.notes(series, view == SPREAD_VIEW, length), wander.block_size(series)
    if view == JUMP_VIEW:
        block_offsets = wander.jumps(block_offsets)
    usual = wander.wander(limits, block_offsets, min(length, split) / size)
    if view == JUMP_VIEW:
        usual = limits.jump_penalty * level_wander(series, usual, noise)
    elif view == SHIFT_VIEW:
        usual = max(level_wander(series, usual, noise), series.cycle_error)
    if 2 * length < 3 * series.min_size and wander.precedents(limits, block_offsets, change, 2 * length / size) > 0:
        return usual, True
    patient = length < limits.patience * series.capacity
    return usual, patient and wander.precedents(limits, block_offsets, change, length / size) >= limits.habit


@inline_kernel
def level_jumps(series: Series, recent: float, baseline: float) -> bool:
    """Whether the recent samples are far from the baseline's tail, and not just back at its median."""
    if series.regime <= JUMP_IN_MIN_SIZES * series.min_size:
        return False
    gap = leaf_of(series, recent, baseline)
    return gap > series.jump_trigger - LEAVES_AN_OCTAVE / 2 and between_leaf(series) > series.jump_trigger  # type: ignore[no-any-return]


@inline_kernel
def level_flapped(series: Series, now: float) -> bool:
    """Whether the series stepped to where it is just long enough ago, or a sample or two more."""
    residuals, age = residuals_of(series), _flap_length(series)
    if series.regime < age + series.min_size:
        return False
    a, b, c = residuals[slot_of(series, age)], residuals[slot_of(series, age + 2)], residuals[slot_of(series, age + 4)]
    before, clean = np.float64(max(min(a, b), min(max(a, b), c))), thresholds_of(series).clean_step
    if clean / 2 * abs(residuals[slot_of(series, age - 1)] - now) >= abs(before - now):
        return False
    return leaf_of(series, before, now) > recent_leaf(series) + LEAVES_AN_OCTAVE * math.log2(clean / 2)


@inline_kernel
def _flap_length(series: Series) -> int:
    return int(thresholds_of(series).clean_length * series.min_size)


@inline_kernel
def spread_differs(series: Series) -> bool:
    """Whether the distances within the two parts differ, and those between them agree and show no shift.

    By the time that a change of spread has lasted, the baseline's tail is in it too, and a lull has drawn the
    baseline's own distances a third of the way down.
    """
    limits = thresholds_of(series)
    recent, baseline = recent_leaf(series), baseline_leaf(series)
    least = strictness(series) * limits.least_spread
    if -2 / 3 * least <= recent - baseline <= least:
        return False
    between = between_leaf(series)
    agrees = (between - baseline) * math.copysign(1.0, recent - baseline) > least / 2
    return agrees and between <= max(recent, baseline) + limits.least_spread / 2


@shared_kernel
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


@shared_kernel
def locate(values: Floats, min_size: int, before: float, after: float) -> tuple[int, float, float]:
    """The split with the least absolute deviation, and its two medians. It may leave any number on either side.

    The search starts from the given medians: of the last `min_size` values, and of those before them.
    """
    split = len(values) - min_size
    for _ in range(3):
        moved = least_deviation_split(values, before, after, 1)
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
