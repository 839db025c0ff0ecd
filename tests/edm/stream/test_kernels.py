"""Each kernel beside a plain twin."""

import numpy as np
import pytest
from pytest import approx

from edm.stream.decide import cycle_suppressors, placement, rises, shapes
from edm.stream.model import history, profile, refit, robust, wander
from edm.stream.policy import Policy
from edm.stream.state import layout, recent_breakouts
from edm.stream.state.rows import blank
from edm.stream.thresholds import DEFAULTS
from edm.stream.window import residuals, sliding
from tests.edm.stream.timelines import HOUR, MINUTE, SECOND, clock, noise, step, watch

seeds = pytest.mark.parametrize("seed", range(6))


def limits():
    return np.array([tuple(DEFAULTS)], layout.THRESHOLDS)[0]


def with_ties(seed, count=101):
    return np.round(noise(count, seed), seed % 3)


@seeds
@pytest.mark.parametrize(("min_size", "capacity"), [(6, 24), (7, 40), (18, 216), (9, 37), (18, 256), (20, 257)])
def test_heaps_and_trees_follow_the_window(seed, min_size, capacity):
    row = blank(Policy(min_size=min_size, window=capacity), DEFAULTS)
    series = layout.record(row)
    series.grain, lag = 1 / 64, max(min_size // 4, 2)
    values = (with_ties(seed, 400) + seed * np.sin(np.arange(400) / 20)).astype(np.float32).astype(float)

    def median_leaf(first, second):
        leaves = sorted(sliding.leaf_of(series, a, b) for a, b in zip(first, second, strict=True))
        return leaves[(len(leaves) - 1) // 2]

    for count, value in enumerate(values, 1):
        sliding.push(series, count * SECOND, value, value)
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
    rows = [blank(Policy(), DEFAULTS) for _ in range(2)]
    slid, indexed = map(layout.record, rows)
    for series in (slid, indexed):
        series.grain, series.unit = 1 / 64, 0.5
        for time, value in enumerate(with_ties(1, count)):
            sliding.push(series, time * SECOND, value, value)
    np.asarray(rows[1])[layout.STATE_BYTES + 12 * indexed.capacity :] = 1  # All but values and times.
    sliding.reindex(indexed)
    for series in (slid, indexed):
        sliding.push(series, count * SECOND, 0.25, 0.25)
    assert rows[0][-layout.ALL_NODES :] == rows[1][-layout.ALL_NODES :]
    assert sliding.recent_median(indexed) == sliding.recent_median(slid)
    assert count < 18 or sliding.baseline_median(indexed) == sliding.baseline_median(slid)


@seeds
def test_noise_and_level(seed):
    values = with_ties(seed)
    ordered, middle = np.sort(values), np.median(values)
    assert robust.noise_of(values) == (ordered[-17] - ordered[16]) / 2
    assert robust.level_of(values, 0.5) == approx(np.clip(values, middle - 0.75, middle + 0.75).mean())


@pytest.mark.parametrize("count", [1, 2, 9, 10, 5000])
@pytest.mark.parametrize("centre", [-3, 0, 3])
def test_the_level_of_logarithms(count, centre):
    logs = np.random.default_rng(count).normal(centre, 2, count)
    middle = np.median(logs)
    assert robust.level_of_logs(np.exp(logs)) == approx(np.clip(logs, middle - 1.5, middle + 1.5).mean())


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


@seeds
def test_the_fitted_ramp_is_the_best_of_its_grid(seed):
    values, costs = with_ties(seed, 40) + 5 * step(40, 28, seed * 2), {}
    for end in range(39, 29, -1):
        tail = max(40 - end, 5)
        top, middle = np.median(values[-tail:]), 40 - (tail + 1) / 2
        for start in range(min(30, end - 4), 5, -1):
            low = np.median(values[:start])
            high = low + (top - low) * max((end - start + 1) / (middle - start + 1), 1)
            costs[start, end] = np.abs(values - low - (high - low) * step(40, start, end - start)).sum()
    ramp = shapes.fit_ramp(values, 30, 4)
    assert ramp.cost == approx(costs[ramp.start, ramp.end]) == min(costs.values())


@seeds
def test_a_resistant_line_ignores_spikes(seed):
    along = np.random.default_rng(seed).permutation(90) * 2.0
    values = 7 + 3 * along + 1000 * (np.arange(90) == seed)
    assert shapes.fit_line(along, values) == (approx(3, abs=0.01), approx(1000, rel=0.05))
    assert shapes.fit_line(np.ones(90), values) == (0, approx(np.abs(values - np.median(values)).sum()))


@seeds
@pytest.mark.parametrize("count", [2, 48, 49, 216])
def test_median_distance_and_quantiles(seed, count):
    values = with_ties(seed, count)
    some = values[:: -(-count // 48)]
    assert robust.median_distance(values) == np.median(np.abs(some[:, None] - some)[np.triu_indices(len(some), 1)])
    assert [robust.quantile(values, share) for share in (0.16, 0.84)] == approx(np.quantile(values, (0.16, 0.84)))


@seeds
def test_the_last_rise_is_the_last_split_within_the_slack(seed):
    shares = rises.shares_of(noise(80, seed) + 2 * step(80, 50), 0.0, 2.0)
    costs = np.cumsum(shares - (shares[:10].mean() + shares[-6:].mean()) / 2)[9:]
    best = 10 + costs.argmin()
    near = costs <= costs.min() + 9 * np.abs(shares - step(80, best)).mean()
    assert rises.last_rise(shares, 10, 6, 0.0) == best
    assert rises.last_rise(shares, 10, 6, 9.0) == 10 + np.flatnonzero(near)[-1] > best


@pytest.mark.parametrize(("stray", "split"), [([55], 60), ([53, 55, 58], 40)])
def test_a_spike_with_a_stray_sample_beside_it_is_no_lasting_rise(stray, split):
    values = step(60, 40) - step(60, 51)
    values[stray] = 1
    assert rises.lasting_rise(values, 10, 12, 0.0, 1.0, 3.0) == split


@pytest.mark.parametrize(
    ("stays", "newest", "habitual"),
    [
        ([14], [20], False),
        ([14, 14], [20], True),
        ([14, 13], [20], False),
        ([5] * 4, [11, 6], True),
        ([5] * 4, [20], False),
    ],
)
def test_a_habit_is_two_stays_as_long_or_four_flaps(stays, newest, habitual):
    shares = np.concatenate([[0.0] * 3 + [1.0] * hours for hours in (*stays, *newest)])
    assert rises.is_habitual(layout.record(blank(Policy(), DEFAULTS)), shares, 20) == habitual


@seeds
def test_hours_less_their_earlier_days(seed):
    hours = np.flatnonzero(np.random.default_rng(seed).random(150) < 0.9) - 149
    levels = noise(len(hours), seed)
    expected = [
        level - np.median(levels[(hours <= -48) & (hours % 24 == hour % 24)])
        for hour, level in zip(hours, levels, strict=True)
    ]
    placement.less_earlier_days(levels, hours, 48)
    assert levels.tolist() == expected


@seeds
@pytest.mark.parametrize("hours", [30, 60])
def test_what_earlier_periods_leave_of_a_change(seed, hours):
    series = layout.record(blank(Policy(), DEFAULTS))
    series.hour, series.history[:hours] = hours, np.where(noise(hours, seed) > 1, np.nan, noise(hours, seed + 9))
    times, levels = (hours * HOUR - np.arange(40, 0, -1) * 10 * MINUTE) * SECOND, noise(40, seed)
    known = np.flatnonzero(~np.isnan(series.history))
    at = times / (HOUR * SECOND) + 1 / residuals.EARLY
    lefts = [levels - np.interp(at - lag, known, series.history[known]) for lag in range(24, hours, 24)]
    most = max(max(abs(np.median(left[25:])), abs(np.median(left[25:]) - np.median(left[:25]))) for left in lefts)
    verdicts = [cycle_suppressors.repeated(series, times, levels, 25, 24, most * share) for share in (0.999, 1.001)]
    assert verdicts == [False, True]


def test_the_history_holds_each_hours_median_and_nan_for_a_gap():
    row = blank(Policy(), DEFAULTS)
    series, times, values = layout.record(row), clock(600 * 6, 10 * MINUTE), noise(600 * 6).reshape(600, 6)
    values[590:594] = np.nan
    series.hour = series.first_hour = times[0] // (HOUR * SECOND)
    for time, value in zip(times.tolist(), values.flat, strict=True):
        if not np.isnan(value):
            history.remember(series, time, value)
    np.testing.assert_allclose(history.past_hours(series), np.median(values, axis=1)[-505:-1], atol=1e-6)


def test_the_profile_is_a_smooth_curve_through_its_hours():
    row = blank(Policy(), DEFAULTS)
    series, times = layout.record(row), clock(500, 7 * MINUTE)
    series.cycle_hours, series.profile_phase = 24, 1 / residuals.EARLY
    series.profile[:24] = np.sin(np.arange(24) * np.pi / 12)
    assert residuals.cycle_over(series, times) == approx(np.sin(times / (HOUR * SECOND) * np.pi / 12), abs=1e-3)


def test_an_hour_that_no_day_of_the_last_week_has_keeps_its_one_value():
    row = blank(Policy(), DEFAULTS)
    series, levels = layout.record(row), np.full(2 * 168, 5.0)
    levels[27::24] = np.nan
    series.hour, series.filled = len(levels), 1
    sliding.push(series, len(levels) * HOUR * SECOND, 0.0, 0.0)
    assert profile.set_profile(series, levels, 168, 1.0)
    assert set(series.profile) == {5}


def test_a_ramps_further_rise_is_added_to_the_ramp_and_not_to_a_change_of_spread():
    row = blank(Policy(), DEFAULTS)
    series = layout.record(row)
    for time, kind in enumerate((layout.RAMP, layout.SPREAD)):
        recent_breakouts.enter(series, recent_breakouts.RecentBreakout(time, 1.0, 1.0, kind, True, True), None)
    for count in range(40):
        sliding.push(series, count * SECOND, count, float(count))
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
