"""Mornings and weekends raise nothing, and a shift on top of them is found."""

import numpy as np
import pytest
from pytest import approx

from tests.edm.stream.timelines import DAY, HOUR, MINUTE, breakouts, noise, places, step, watch


def hours(days, interval):
    return np.arange(0, days * DAY, interval) / HOUR


def working_day(hour):
    return np.interp(hour % 24, [0, 6, 17, 24], [0, 0, 100, 0])


def wave(hour):
    return 50 + 20 * np.sin(hour * np.pi / 12)


@pytest.mark.parametrize("scatter", [0, 1, 5])
@pytest.mark.parametrize("noisy_when_idle", [False, True])
def test_idle_nights_and_busy_afternoons(scatter, noisy_when_idle):
    load = working_day(hours(30, HOUR))
    values = load + scatter * noise(720) * (noisy_when_idle | (load > 0))
    assert places(values, HOUR) == []
    (found,) = breakouts(values + 40 * step(720, 480), HOUR)
    assert (found.timestamp, found.change) == (480, approx(40, abs=4))


@pytest.mark.parametrize("interval", [20, MINUTE, 7 * MINUTE, HOUR, 3 * HOUR])
def test_a_daily_cycle_is_learned_at_any_interval(interval):
    hour = hours(6 if interval < HOUR else 50, interval)
    values, at = wave(hour) + noise(len(hour)), int(0.8 * len(hour))
    found, status = watch(values + 12 * step(len(hour), at), interval)
    assert [each.timestamp for each in found if hour[each.timestamp] > 48] == [at]
    assert (status.cycle, status.noise) == ("daily", approx(1, abs=0.35))


@pytest.mark.parametrize("interval", [5 * MINUTE, HOUR, DAY])
def test_weekends(interval):
    hour = hours(300 if interval == DAY else 40, interval)
    values, at = wave(hour) * np.where(hour // 24 % 7 > 4, 0.5, 1) + noise(len(hour)), int(0.8 * len(hour))
    found, status = watch(values - 12 * step(len(hour), at), interval)
    assert [each.timestamp for each in found if hour[each.timestamp] > 8 * 24] == [at]
    assert status.cycle == "weekly"


@pytest.mark.parametrize("at", range(2300, 2588, 41))
@pytest.mark.parametrize("factor", [0, 0.5, 2])
def test_a_breakout_that_scales_the_cycle_is_one_event_but_for_a_slight_echo(at, factor):
    hour = hours(14, 5 * MINUTE)
    found = breakouts(wave(hour) * (1 + (factor - 1) * step(len(hour), at)) + noise(len(hour)))
    first, *echoes = (each for each in found if each.timestamp >= 600)
    assert first.timestamp == at
    assert [(each.severity, abs(each.relative_change) < 0.02) for each in echoes] in ([], [("minor", True)])


@pytest.mark.parametrize("length", [40, 150, 700])
@pytest.mark.parametrize("outage", [False, True])
def test_a_shift_does_not_leak_into_the_profile(length, outage):
    hour = hours(16, 5 * MINUTE)
    values, away = wave(hour) + noise(len(hour)), step(len(hour), 2000) - step(len(hour), 2000 + length)
    found = [each for each in breakouts(values * (1 - away) if outage else values + 15 * away) if each.timestamp > 600]
    assert [(each.timestamp, each.reverts) for each in found] == [(2000, None), (2000 + length, (2000, "shift"))]


@pytest.mark.parametrize("shape", [wave, working_day])
@pytest.mark.parametrize("move", [-1, 1])
@pytest.mark.parametrize("interval", [MINUTE, 5 * MINUTE, HOUR])
def test_daylight_saving(shape, move, interval):
    hour = hours(30 if interval == HOUR else 14, interval)
    values, at = shape(hour + move * (hour >= 8 * 24 + 2)) + noise(len(hour)), int(0.9 * len(hour))
    assert places(values + 15 * step(len(hour), at), interval, since=3 * DAY // interval) == [at]


def test_a_cycle_on_a_trend():
    hour = hours(20, 5 * MINUTE)
    assert places(wave(hour) + 0.3 * hour + noise(len(hour)) + 10 * step(len(hour), 4000), since=900) == [4000]


@pytest.mark.parametrize("interval", [MINUTE, 5 * MINUTE])
def test_noise_that_follows_the_cycle(interval):
    requests = np.random.default_rng(1).poisson(0.5 + 3 * working_day(hours(8, interval))).astype(float)
    assert places(requests, interval, since=2 * DAY // interval) == []


def test_a_nightly_job_alarms_on_its_first_night_only():
    hour = hours(8, MINUTE)
    assert places(noise(len(hour)) + 30 * ((hour % 24 >= 3) & (hour % 24 < 3.4)), MINUTE, since=1440) == []


def test_a_declared_cycle_holds_alarms_until_it_is_known():
    hour = hours(4, MINUTE)
    values = wave(4 * hour) + noise(len(hour))
    assert watch(values[:300], MINUTE, cycle="6h")[1].reason.startswith("learning the declared cycle (6h)")
    found, status = watch(values + 8 * step(len(hour), 4000), MINUTE, cycle="6h")
    assert ([each.timestamp for each in found], status.cycle) == ([4000], "6h")


def test_a_declared_week_spares_the_first_weekend():
    hour = hours(22, 15 * MINUTE)
    values = wave(hour) * np.where(hour // 24 % 7 > 4, 0.5, 1) + noise(len(hour))
    assert places(values, 15 * MINUTE, cycle="weekly") == []


def test_no_cycle_is_learned_from_noise_or_against_the_policy():
    hour = hours(25, 15 * MINUTE)
    assert watch(noise(len(hour)), 15 * MINUTE)[1].cycle is None
    assert watch(wave(hour), 15 * MINUTE, cycle="none")[1].cycle is None
