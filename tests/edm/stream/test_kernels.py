"""Each kernel beside a plain twin."""

import numpy as np
import pytest
from pytest import approx

from edm.stream.decide import shapes
from edm.stream.model import history, profile, refit, robust, wander
from edm.stream.policy import Policy
from edm.stream.state import layout, recent_breakouts
from edm.stream.thresholds import DEFAULTS
from edm.stream.window import residuals, sliding
from tests.edm.stream.timelines import HOUR, MINUTE, SECOND, clock, noise, step, watch

seeds = pytest.mark.parametrize("seed", range(6))


def limits():
    return np.array([tuple(DEFAULTS)], layout.THRESHOLDS)[0]


def with_ties(seed, count=101):
    return np.round(noise(count, seed), seed % 3)


@seeds
@pytest.mark.parametrize(("min_size", "capacity"), [(6, 24), (7, 40), (18, 216), (9, 37)])
def test_heaps_and_trees_follow_the_window(seed, min_size, capacity):
    row = layout.blank(Policy(min_size=min_size, window=capacity), DEFAULTS).copy()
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


@pytest.mark.parametrize("count", [3, 18, 20, 30, 40, 216, 300])
def test_a_window_that_is_indexed_anew_is_as_it_was(count):
    rows = [layout.blank(Policy(), DEFAULTS).copy() for _ in range(2)]
    slid, indexed = map(layout.record, rows)
    for series in (slid, indexed):
        series.grain, series.unit = 1 / 64, 0.5
        for time, value in enumerate(with_ties(1, count)):
            sliding.push(series, time, value, value)
    rows[1][layout.STATE_BYTES + layout.STORED_BYTES_A_SAMPLE * indexed.capacity :] = 0
    indexed.within_baseline[:] = indexed.within_recent[:] = indexed.between[:] = 1
    sliding.reindex(indexed)
    for series in (slid, indexed):
        sliding.push(series, count, 0.25, 0.25)
    for tree in ("within_baseline", "within_recent", "between"):
        assert getattr(indexed, tree).tolist() == getattr(slid, tree).tolist()
    assert sliding.recent_median(indexed) == sliding.recent_median(slid)
    assert count < 18 or sliding.baseline_median(indexed) == sliding.baseline_median(slid)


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
    assert wander.wander(limits(), notes, float(span)) == approx(expected * (1 + DEFAULTS.doubt * span / 100))
    assert wander.jumps(notes) == approx([notes[i + 5] - np.median(notes[i : i + 4]) for i in range(95)])


def test_precedents_are_runs_on_the_same_side():
    notes = np.array([0, 9, 9, 9, 9, 0, 7, 7, 0, 5, 5, 0, 9, 0, -9, -9.0])
    assert [wander.precedents(limits(), notes, change, 4.0) for change in (10.0, -10.0, 20.0)] == [2, 1, 0]


@seeds
def test_a_ramp_is_fitted(seed):
    values = 0.1 * noise(200, seed) + 10 * step(200, 120, 40)
    ramp = shapes.fit_ramp(values, 140, 9)
    assert (ramp.start, ramp.end) == approx((120, 160), abs=4)
    fitted = ramp.low + (ramp.high - ramp.low) * step(200, ramp.start, ramp.end - ramp.start)
    assert ramp.cost == approx(np.abs(values - fitted).sum())


def test_the_history_holds_each_hours_median_and_nan_for_a_gap():
    row = layout.blank(Policy(), DEFAULTS).copy()
    series, times, values = layout.record(row), clock(600 * 6, 10 * MINUTE), noise(600 * 6).reshape(600, 6)
    values[590:594] = np.nan
    series.hour = series.first_hour = times[0] // (HOUR * SECOND)
    for time, value in zip(times.tolist(), values.flat, strict=True):
        if not np.isnan(value):
            history.remember(series, time, value)
    np.testing.assert_allclose(history.past_hours(series), np.median(values, axis=1)[-505:-1], atol=1e-6)


def test_the_profile_is_a_smooth_curve_through_its_hours():
    row = layout.blank(Policy(), DEFAULTS).copy()
    series, times = layout.record(row), clock(500, 7 * MINUTE)
    series.cycle_hours, series.profile_phase = 24, 1 / residuals.EARLY
    series.profile[:24] = np.sin(np.arange(24) * np.pi / 12)
    assert residuals.cycle_over(series, times) == approx(np.sin(times / (HOUR * SECOND) * np.pi / 12), abs=1e-3)


def test_an_hour_that_no_day_of_the_last_week_has_keeps_its_one_value():
    row = layout.blank(Policy(), DEFAULTS).copy()
    series, levels = layout.record(row), np.full(2 * 168, 5.0)
    levels[27::24] = np.nan
    series.hour, series.filled = len(levels), 1
    layout.rings(row)[0][:] = len(levels) * HOUR * SECOND
    assert profile.set_profile(series, levels, 168, 1.0)
    assert set(series.profile) == {5}


def test_a_ramps_further_rise_is_added_to_the_ramp_and_not_to_a_change_of_spread():
    row = layout.blank(Policy(), DEFAULTS).copy()
    series = layout.record(row)
    for time, kind in enumerate((layout.RAMP, layout.SPREAD)):
        recent_breakouts.enter(series, recent_breakouts.RecentBreakout(time, 1.0, 1.0, kind, True, True), None)
    for count in range(40):
        sliding.push(series, count, count, float(count))
    series.ramping, series.indexed, series.unit, series.filled = 3, True, 0.5, 40
    refit.remodel(series)
    assert [each.change for each in recent_breakouts.entries(series)] == [1, 21]


@seeds
@pytest.mark.parametrize(("algorithm", "alpha"), [("edm-x", 2), ("edm-tail", 1)])
def test_the_running_statistic(seed, algorithm, alpha):
    values = noise(400, seed) + 20 * step(400, 385)
    status = watch(values, algorithm=algorithm, alpha=alpha, cycle="none")[1]
    values = values[-216:] / status.noise

    def distance(first, second):
        return np.median(np.abs(first - second))

    gap = (np.median(values[-18:]) - np.median(values[:-18])) ** 2
    within = distance(values[-18:], values[-22:-4]) + distance(values[4:-18], values[:-22])
    energy = 2 * distance(values[-18:], values[-36:-18]) - within
    assert status.statistic == (approx(16.5 * gap, rel=1e-4) if alpha == 2 else approx(16.5 * energy, rel=0.12))
