"""Each kernel beside a plain twin."""

import numpy as np
import pytest
from pytest import approx

from edm.stream.decide import shapes
from edm.stream.model import history, robust, wander
from edm.stream.policy import Policy
from edm.stream.state import layout
from edm.stream.window import residuals, sliding
from tests.edm.stream.timelines import HOUR, MINUTE, SECOND, clock, noise, step

seeds = pytest.mark.parametrize("seed", range(6))


def with_ties(seed, count=101):
    return np.round(noise(count, seed), seed % 3)


@seeds
@pytest.mark.parametrize(("min_size", "capacity"), [(6, 24), (7, 40), (18, 216), (9, 37)])
def test_heaps_and_trees_follow_the_window(seed, min_size, capacity):
    row = layout.blank(Policy(min_size=min_size, window=capacity)).copy()
    series = layout.record(row)
    series.grain, lag = 1 / 64, max(min_size // 4, 2)
    values = (with_ties(seed, 400) + seed * np.sin(np.arange(400) / 20)).astype(np.float32).astype(float)

    def median_leaf(first, second):
        leaves = sorted(sliding.leaf_of(series, a, b) for a, b in zip(first, second, strict=True))
        return leaves[(len(leaves) - 1) // 2]

    for count, value in enumerate(values, 1):
        sliding.push(series, count, value, value)
        kept = values[:count][-capacity:]
        baseline, recent = kept[:-min_size], kept[-min_size:]
        assert sliding.recent_median(series) == np.median(recent)
        if len(baseline):
            assert sliding.baseline_median(series) == np.median(baseline)
        if len(baseline) >= min_size and count % 7 == 0:
            assert sliding.baseline_leaf(series) == median_leaf(baseline[lag:], baseline[:-lag])
            assert sliding.recent_leaf(series) == median_leaf(recent, kept[-min_size - lag : -lag])
            assert sliding.between_leaf(series) == median_leaf(recent, baseline[-min_size:])


@seeds
def test_noise_and_level(seed):
    values = with_ties(seed)
    ordered, middle = np.sort(values), np.median(values)
    assert robust.noise_of(values) == (ordered[-17] - ordered[16]) / 2
    assert robust.level_of(values, 0.5) == approx(np.clip(values, middle - 0.75, middle + 0.75).mean())


@seeds
def test_the_rank_score_is_the_correlation_of_ranks_with_sides(seed):
    values = with_ties(seed) + np.round(step(101, 80))
    ranks = np.sign(values[:, None] - values).sum(axis=1)
    assert robust.rank_score(values, 80) == approx(np.corrcoef(ranks, step(101, 80))[0, 1] * 100**0.5)


@seeds
@pytest.mark.parametrize("span", [1, 2, 7])
def test_wander(seed, span):
    notes = np.random.default_rng(seed).standard_t(2, 100)
    limit = 2.5 * np.sort(np.abs(notes))[84]

    def deviation(blocks):
        return np.sqrt(np.mean(np.convolve(np.clip(notes, -limit, limit), np.ones(blocks) / blocks, "valid") ** 2))

    expected = max(deviation(span), deviation(min(span, 2)) * (min(span, 2) / span) ** 0.5)
    assert wander.wander(notes, float(span)) == approx(expected * (1 + wander.DOUBT * span / 100))
    assert wander.jumps(notes) == approx([notes[i + 5] - np.median(notes[i : i + 4]) for i in range(95)])


def test_precedents_are_runs_on_the_same_side():
    notes = np.array([0, 9, 9, 9, 9, 0, 7, 7, 0, 5, 5, 0, 9, 0, -9, -9.0])
    assert [wander.precedents(notes, change, 4.0) for change in (10.0, -10.0, 20.0)] == [2, 1, 0]


@seeds
def test_a_ramp_is_fitted(seed):
    values = 0.1 * noise(200, seed) + 10 * step(200, 120, 40)
    ramp = shapes.fit_ramp(values, 140, 9)
    assert (ramp.start, ramp.end) == approx((120, 160), abs=4)
    fitted = ramp.low + (ramp.high - ramp.low) * step(200, ramp.start, ramp.end - ramp.start)
    assert ramp.cost == approx(np.abs(values - fitted).sum())


def test_the_history_holds_each_hours_median_and_nan_for_a_gap():
    row = layout.blank(Policy()).copy()
    series, times, values = layout.record(row), clock(600 * 6, 10 * MINUTE), noise(600 * 6).reshape(600, 6)
    values[590:594] = np.nan
    series.hour = series.first_hour = times[0] // (HOUR * SECOND)
    for time, value in zip(times.tolist(), values.flat, strict=True):
        if not np.isnan(value):
            history.remember(series, time, value)
    np.testing.assert_allclose(history.past_hours(series), np.median(values, axis=1)[-505:-1], atol=1e-6)


def test_the_profile_is_a_smooth_curve_through_its_hours():
    row = layout.blank(Policy()).copy()
    series, times = layout.record(row), clock(500, 7 * MINUTE)
    series.cycle_hours, series.profile_phase = 24, 1 / residuals.EARLY
    series.profile[:24] = np.sin(np.arange(24) * np.pi / 12)
    assert residuals.cycle_over(series, times) == approx(np.sin(times / (HOUR * SECOND) * np.pi / 12), abs=1e-3)
