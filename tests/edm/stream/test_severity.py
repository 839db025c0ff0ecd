"""No lasting change stays unreported, and only what is large and new is major."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

import edm
from edm.stream.bank import Bank
from edm.stream.policy import Policy
from tests.edm.stream.timelines import DAY, HOUR, MINUTE, breakouts, clock, feed, noise, places, step, watch

seeds = pytest.mark.parametrize("seed", range(11, 14))
A_DAY = 288


def pages(values, interval=5 * MINUTE, **options):
    found = breakouts(np.asarray(values, float), interval, **options)
    return [each for each in found if each.severity == "major" and not each.reverts]


def wandering(count, seed, memory):
    values = noise(count, seed) * (1 - memory**2) ** 0.5
    for i in range(1, count):
        values[i] += memory * values[i - 1]
    return values


def traffic(count, day=A_DAY):
    return np.interp(np.arange(count) % day * 24 / day, [0, 4, 10, 15, 21, 24], [0.6, 0.2, 0.6, 0.6, 1, 0.6])


RESTLESS = {
    "spiky": lambda rng, seed: 1 + 0.05 * noise(3000, seed) + (rng.random(3000) < 0.3) * rng.exponential(8, 3000),
    "wandering": lambda rng, seed: 100 * np.exp(0.4 * wandering(3000, seed, 0.9)),
    "low counts": lambda rng, seed: rng.poisson(1.2, 3000),
    "a deep cycle": lambda rng, seed: traffic(3000) * (1 + 0.1 * wandering(3000, seed, 0.9)),
}


@seeds
@pytest.mark.parametrize("name", RESTLESS)
@pytest.mark.parametrize("interval", [MINUTE, 5 * MINUTE])
def test_an_outage_is_paged_promptly(name, interval, seed):
    values = RESTLESS[name](np.random.default_rng(seed), seed) * (1 - step(3000, 2500))
    (found,) = [each for each in pages(values, interval) if each.major_at >= 2500]
    assert (found.timestamp, found.after, found.direction) == (approx(2500, abs=6), 0, "down")
    assert found.major_at <= (2570 if name == "low counts" else 2536)
    assert found.before > 0


@seeds
def test_a_rare_count_that_stops(seed):
    (found,) = pages(np.random.default_rng(seed).poisson(0.4, 2000) * (1 - step(2000, 1500)), MINUTE)
    assert found.timestamp == approx(1500, abs=12)
    assert found.reason.startswith("zero for longer than")


@seeds
def test_errors_that_begin(seed):
    (found,) = pages(np.random.default_rng(seed).random(900) < 0.3 * step(900, 500), MINUTE)
    assert (found.timestamp, found.before, found.after) == (approx(510, abs=15), 0, approx(0.35, abs=0.2))


@seeds
@pytest.mark.parametrize("rate", [0.01, 0.1, 0.3])
@pytest.mark.parametrize("length", [9, 17])
def test_a_spike_on_rare_errors_is_still_a_spike(seed, rate, length):
    values = np.random.default_rng(seed).poisson(rate, 1500) + 30 * (step(1500, 900) - step(1500, 900 + length))
    assert places(values) == []


@seeds
def test_traffic_that_halves_or_doubles_at_night(seed):
    at = 10 * A_DAY + 36
    for factor in (0.5, 2):
        values = traffic(11 * A_DAY) * factor ** step(11 * A_DAY, at) * (1 + 0.03 * wandering(11 * A_DAY, seed, 0.8))
        (found,) = [each for each in pages(values) if each.major_at >= 3 * A_DAY]
        assert (found.timestamp, found.major_at) == (approx(at, abs=12), approx(at + 27, abs=12))


@seeds
def test_an_excuse_ends_when_the_change_outlasts_its_precedents(seed):
    jobs = sum(step(4000, start) - step(4000, start + 24) for start in (700, 1333, 1901, 2500))
    found = breakouts(5 + 0.3 * noise(4000, seed) + 90 * (jobs + step(4000, 3100)))
    assert [each.severity for each in found if 1000 < each.timestamp < 3000].count("major") == 0
    assert (found[-1].timestamp, found[-1].severity) == (3100, "major")
    assert 3100 + 48 < found[-1].major_at < 3100 + A_DAY // 2
    assert found[-1].reason.startswith("higher for longer than")


@seeds
def test_a_step_that_is_new_is_major_at_a_level_that_is_not(seed):
    """Until it is a habit. Twice its level in the small hours is what it has had every midnight."""
    n, at = 16 * A_DAY, 10 * A_DAY + 36
    doubled = sum(step(n, start) - step(n, start + 24) for start in (at, at + 3 * A_DAY - 12))
    usual = 0.5 - 0.4 * np.sin(np.arange(n) * 2 * np.pi / A_DAY)
    values = usual * (1 + doubled) * (1 + 0.01 * noise(n, seed))
    (found,) = pages(values)
    assert (found.major_at, found.reason) == (at + 17, "higher by a larger step than any in 9 days")
    assert pages(values, major_relative_change=2) == []


def test_a_return_by_one_large_step_is_a_recovery():
    *_, back = breakouts(np.repeat([100, 150, 225, 100], [3000, 80, 80, 100]) + noise(3260))
    assert (back.reverts, back.reason) == ((3000, "shift"), "back from a major breakout")


def test_jitter_in_the_last_digit_is_no_change_of_spread():
    jitter = np.random.default_rng(0).integers(-1, 2, 2000) * np.spacing(0.3) * step(2000, 1000)
    assert places(0.3 + jitter) == []


def test_a_step_that_came_once_before_at_this_hour_is_reported():
    values = 200 + 0.2 * noise(3000) + 10 * (step(3000, 2000) - step(3000, 2150) + step(3000, 2000 + A_DAY))
    assert places(values) == [2000, 2150, 2000 + A_DAY]


def test_a_page_that_goes_back_on_an_old_breakout_has_a_recovery():
    values = np.repeat([100, 30, 100, 30], [1000, 11 * A_DAY, 100, 200]) + noise(1300 + 11 * A_DAY)
    _, away, back = breakouts(values)
    assert (away.severity, back.severity, back.reverts) == ("major", "major", (away.timestamp, "shift"))


@pytest.mark.parametrize("first_hour", range(3))
def test_a_drift_is_found_where_looks_are_hours_apart(first_hour):
    days = np.arange(30 * 72) / 72
    values = (100 + 3 * noise(len(days))) * (1 + 0.06 * np.maximum(days - 15, 0))
    assert len(pages(values, times=clock(len(days), 20 * MINUTE) + first_hour * HOUR * 10**6)) == 1


@pytest.mark.parametrize("length", range(290, 340, 7))
def test_a_burst_that_ends_as_it_would_be_major_is_no_fault(length):
    values = 10 + noise(3000) + 90 * (step(3000, 1500) - step(3000, 1500 + length) + step(3000, 1510 + length))
    assert pages(values, 1)[0].timestamp == 1500


def test_a_long_job_excuses_a_saturation_for_twice_as_long():
    (_, found) = pages(np.abs(1 + 0.2 * noise(4000)) + 100 * (step(4000, 900) - step(4000, 1060) + step(4000, 2900)))
    assert (found.timestamp, found.major_at) == (2900, approx(2900 + 2 * 160 + 48, abs=36))


@seeds
def test_a_step_after_a_much_larger_one(seed):
    assert places(np.repeat([900, 40, 52], [300, 100, 200]) * (1 + 0.02 * noise(600, seed)), MINUTE) == [300, 400]


def test_a_step_at_the_hour_when_a_dip_once_ended():
    values = 200 + 0.2 * noise(2000) - 10 * (step(2000, 700) - step(2000, 724)) + 14 * step(2000, 724 + 2 * A_DAY)
    assert places(values) == [700, 724, 724 + 2 * A_DAY]


@seeds
@pytest.mark.parametrize("interval", [MINUTE, 5 * MINUTE])
@pytest.mark.parametrize("daily", [0.06, 0.2, 0.5])
def test_a_leak_is_one_page(seed, interval, daily):
    days = np.arange(20 * DAY // interval) * interval / DAY
    (found,) = pages((100 + 3 * noise(len(days), seed)) * (1 + daily * np.maximum(days - 10, 0)), interval)
    assert 9.8 < days[found.timestamp] <= days[found.major_at] < 11 + 0.3 / daily
    assert found.direction == "up"


@seeds
def test_small_steps_that_add_up_are_one_breakout(seed):
    values = np.repeat(100 * 1.04 ** np.arange(13), 240) + 0.3 * noise(3120, seed)
    (found,) = breakouts(values, MINUTE, min_relative_change=0.1)
    assert found.severity == "major"
    assert found.relative_change > 0.2


@seeds
def test_daily_totals_with_low_weekends(seed):
    values = np.where(np.arange(400) % 7 >= 5, 300, 1000) * 1.3 ** step(400, 260) * (1 + 0.03 * noise(400, seed))
    (found,) = breakouts(values, DAY)
    assert (found.timestamp, found.relative_change) == (approx(260, abs=3), approx(0.3, abs=0.1))


def on_and_off(rng):
    return np.repeat(np.resize([3.0, 12.0], 60), rng.integers(70, 200, 60))[:6000] + rng.normal(0, 0.2, 6000)


def refilling(rng):
    since = np.concatenate([np.arange(length) for length in rng.integers(200, 700, 30)])[:6000]
    return np.minimum(0.3 + since / 200, 1) + rng.normal(0, 0.01, 6000)


USUAL = {
    "flapping": on_and_off,
    "a cache that refills": refilling,
    "a percent or two": lambda rng: np.repeat(rng.uniform(6, 6.1, 15), 400) + rng.normal(0, 0.002, 6000),
    "ticks of a rounded drift": lambda rng: np.round(200 + np.arange(6000) / 400),
}


@seeds
@pytest.mark.parametrize("name", USUAL)
def test_what_is_small_or_usual_is_an_event_and_minor(name, seed):
    found = breakouts(USUAL[name](np.random.default_rng(seed)))
    assert "minor" in {each.severity for each in found}
    paged = [each for each in found if each.timestamp > 1500 and each.severity == "major" and not each.reverts]
    assert len(paged) <= (name in ("flapping", "a cache that refills"))


@pytest.mark.parametrize("interval", [1, 5, MINUTE, HOUR])
@pytest.mark.parametrize("scatter", [0, 3])
def test_a_series_that_is_born_climbing_from_nothing_is_quiet(interval, scatter):
    assert places(np.arange(2000) + scatter * noise(2000), interval) == []


@seeds
def test_every_flap_is_an_event(seed):
    values = on_and_off(np.random.default_rng(seed))
    flaps = np.flatnonzero(np.abs(np.diff(values)) > 5) + 1
    assert len(set(flaps) & set(places(values, cycle="none"))) >= 0.95 * len(flaps)


@pytest.mark.parametrize("first_hour", range(0, 24, 4))
def test_an_unlearned_cycles_swing_is_minor(first_hour):
    assert pages((traffic(2000) * (1 + 0.02 * noise(2000)))[12 * first_hour :]) == []


@pytest.mark.parametrize(
    "levels", [(0.3, 0.1 + 0.2), (0, 0.1 + 0.2 - 0.3), (0.3, float(np.float32(0.3))), (1e15, 1e15 + 0.125)]
)
def test_rounding_error_is_no_breakout(levels):
    assert places(np.repeat(levels, 1000).astype(float)) == []


def test_one_more_in_a_large_whole_number_is_no_rounding_error():
    assert places(np.repeat([1e9, 1e9 + 1], 300)) == [300]


@pytest.mark.parametrize("interval", [1, 5, 15])
def test_a_page_waits_five_minutes(interval):
    values = 10 + noise(3000) + 90 * step(3000, 1500)
    (found,) = breakouts(values, interval)
    assert found.detected_at == 1517
    assert 300 <= (found.major_at - 1500) * interval <= 420
    assert pages(values - 90 * step(3000, 1500 + 280 // interval), interval) == []
    assert breakouts(values, interval, major_after="0s")[0].major_at == 1517


def test_an_outage_that_the_window_misses_at_a_sample_a_second():
    (found,) = pages(RESTLESS["spiky"](np.random.default_rng(1), 1) * (1 - step(3000, 2500)), 1)
    assert (found.timestamp, found.major_at) == (2500, approx(2830, abs=30))


@pytest.mark.parametrize(
    ("options", "size", "severity", "reason"),
    [
        ({}, 50, "major", "higher than at any time in 9 days"),
        ({}, 2, "minor", "a change of only 2%"),
        ({"major_relative_change": 0.01}, 2, "major", "higher than at any time in 9 days"),
        ({"major_relative_change": 0.6}, 50, "minor", "a change of only 50%"),
        ({"major_relative_change": 2}, 100, "minor", "a change of only 100%"),
        ({"severity": "major"}, 2, "major", "major by its rule"),
        ({"severity": "minor"}, 50, "minor", "minor by its rule"),
    ],
)
def test_a_rule_sets_what_is_major(options, size, severity, reason):
    (found,) = breakouts(100 + 0.01 * noise(4000) + size * step(4000, 3000), **options)
    assert (found.severity, found.reason) == (severity, reason)


def test_a_clean_doubling_of_a_young_series_is_major_and_so_is_its_return():
    away, back = breakouts((100 + noise(900)) * 2 ** (step(900, 200) - step(900, 300)), MINUTE)
    assert (away.major_at, back.severity, back.reverts) == (217, "major", (200, "shift"))


def test_an_outage_after_a_rise_is_no_return():
    values = traffic(3200) * (1 + 0.01 * noise(3200)) * (1 + 0.6 * step(3200, 2900)) * (1 - step(3200, 3000))
    assert pages(values)[-1].timestamp == 3000


@pytest.mark.parametrize("escalations", [False, True])
def test_the_detector_returns_an_escalation_only_when_asked(escalations):
    stream, start = edm.StreamDetector(escalations=escalations), datetime(2024, 1, 1, tzinfo=UTC)
    samples = enumerate(10 + noise(1000) + 90 * step(1000, 500))
    first, *again = filter(None, (stream.update(start + timedelta(seconds=i), value) for i, value in samples))
    assert (first.severity, first.reason, len(again)) == ("minor", "it had lasted only 17 seconds", escalations)
    for found in again:
        assert (found.timestamp, found.detected_at, found.severity) == (first.timestamp, first.detected_at, "major")
        assert found.major_at - found.timestamp >= timedelta(minutes=5)


@pytest.mark.parametrize("start", [1_700_000_000, np.datetime64("2024-01-01", "s"), datetime(2024, 1, 1)])
def test_a_start_older_than_the_window_comes_in_the_callers_form(start):
    stream, second = edm.StreamDetector(), timedelta(seconds=1) if isinstance(start, datetime) else 1
    samples = enumerate((100 + 3 * noise(8000)) * (1 + step(8000, 5000, 2880)))
    (found,) = filter(None, (stream.update(start + 60 * i * second, value) for i, value in samples))
    assert type(found.timestamp) is type(start)
    assert start + 60 * 4900 * second < found.timestamp < found.detected_at - 60 * 216 * second


def test_a_series_says_what_is_forming_or_held_back():
    assert watch(100 + noise(500))[1].forming is None
    assert watch(100 + 0.1 * noise(511) + 40 * step(511, 500))[1].forming == "up 40% for 11 of 18 samples"
    assert watch(100 + 0.1 * noise(530) - 8 * step(530, 500), min_change=20)[1].forming == (
        "down 8% for 30 samples: smaller than its rule asks"
    )
    mornings = 100 + 0.1 * noise(420) + 40 * (np.arange(420) % A_DAY >= 96) * (np.arange(420) % A_DAY < 200)
    assert watch(mornings)[1].forming == "up 40% for 36 samples: like yesterday at this hour"


NOISES = {"normal": lambda rng, seed: 50 + noise(3000, seed), "constant": lambda rng, seed: np.full(3000, 0.7)}


@seeds
@pytest.mark.parametrize("name", RESTLESS | NOISES)
@pytest.mark.parametrize("at", [900, 2400])
def test_the_smallest_change_alerts_when_planted(name, at, seed):
    values = (RESTLESS | NOISES)[name](np.random.default_rng(seed), seed).astype(float)
    smallest = watch(values[:at])[1].smallest_change
    found = breakouts((values + smallest * step(3000, at))[: at + A_DAY])
    assert [each for each in found if each.detected_at > at and each.direction == "up"]
    assert smallest < 12 * values.std() + 1e-6


@seeds
def test_before_is_never_negative_in_a_series_that_never_was(seed):
    hour = np.arange(6000) / 12
    values = np.maximum(100 * np.sin(hour * np.pi / 12), 0) * (1 - step(6000, 3000)) + np.abs(noise(6000, seed))
    found = breakouts(values + 60 * step(6000, 3290))
    assert found
    assert min(each.before for each in found) >= 0


def test_the_history_is_in_the_metrics_unit():
    for log in (False, True):
        bank, values = Bank(), np.repeat([5e9, 0, 7e9, 7e9], 60)
        feed(bank, bank.add(Policy(log=log)), clock(240, MINUTE), values)
        times, levels = bank.history(0)
        assert levels.tolist() == [approx(5e9), 0, approx(7e9), approx(7e9)]
        assert np.diff(times).tolist() == [HOUR * 10**6] * 3
