"""What is a breakout and what is not."""

import math
from dataclasses import astuple

import numpy as np
import pytest
from pytest import approx

from tests.edm.stream.timelines import DAY, HOUR, MINUTE, SECOND, breakouts, clock, noise, places, step, watch
from tests.needs import shared

seeds = pytest.mark.parametrize("seed", range(5))
N = 1500


def test_a_step_is_placed_sized_and_confirmed():
    (found,) = breakouts(40 + noise(N) + 20 * step(N, 700))
    assert (found.timestamp, found.detected_at, found.kind, found.direction) == (700, 717, "shift", "up")
    assert (found.before, found.after) == approx((40, 60), abs=0.7)
    assert (found.change, found.relative_change) == (found.after - found.before, found.change / found.before)
    assert (found.algorithm, found.p_value, found.reverts) == ("edm-x", 0.005, None)


@pytest.mark.parametrize("length", [1, 5, 12, 17])
@pytest.mark.parametrize("scatter", [0, 1])
def test_anything_shorter_than_min_size_is_a_spike(length, scatter):
    values = 40 + scatter * noise(N)
    values[700 : 700 + length] += 1000
    assert places(values) == []


@pytest.mark.parametrize("length", [18, 25, 40, 100, 400])
@pytest.mark.parametrize("scatter", [0, 1])
def test_a_return_names_the_breakout_it_undoes(length, scatter):
    away, back = breakouts(40 + scatter * noise(N) - 15 * (step(N, 500) - step(N, 500 + length)))
    assert (away.timestamp, away.reverts) == (500, None)
    assert (back.timestamp, back.reverts) == (500 + length, (500, "shift"))


def test_a_return_from_two_steps_undoes_the_first_and_half_a_return_undoes_nothing():
    stairs = 40 + noise(N) + 20 * step(N, 300) + 20 * step(N, 360)
    assert [found.reverts for found in breakouts(stairs - 40 * step(N, 900))] == [None, None, (300, "shift")]
    assert [found.reverts for found in breakouts(stairs - 10 * step(N, 900))] == [None, None, None]


@seeds
@pytest.mark.parametrize(("length", "size"), [(30, 10), (60, 20), (150, 60), (500, 200)])
def test_a_ramp_is_one_event(seed, length, size):
    (found,) = breakouts(noise(N, seed) + size * step(N, 500, length))
    assert (found.kind, found.direction) == ("ramp", "up")
    assert 490 <= found.timestamp <= 515


@seeds
def test_a_ramp_back_undoes_a_ramp(seed):
    up, down = breakouts(50 + noise(N, seed) + 20 * (step(N, 400, 50) - step(N, 900, 50)))
    assert down.reverts == (up.timestamp, "ramp")


@seeds
@pytest.mark.parametrize("factor", [5, 0.2])
def test_a_change_of_spread_and_its_return(seed, factor):
    away, back = breakouts(50 + noise(N, seed) * factor ** (step(N, 500) - step(N, 1000)))
    assert (away.kind, back.kind, back.reverts) == ("spread", "spread", (away.timestamp, "spread"))
    assert away.timestamp == approx(500, abs=15)
    assert (away.before, away.after) == approx((0.95, 0.95 * factor), rel=0.5)


def test_a_stuck_sensor_is_a_change_of_spread():
    (found,) = breakouts(50 + noise(N) * (1 - step(N, 700)))
    assert (found.kind, found.direction, found.after) == ("spread", "down", 0)


@seeds
@pytest.mark.parametrize("factor", [5, 0.2])
def test_a_shift_gives_no_second_event_for_its_spread(seed, factor):
    found = breakouts(noise(N, seed) * factor ** step(N, 700) + 30 * step(N, 700))
    assert [(each.kind, each.timestamp) for each in found] == [("shift", 700)]


@pytest.mark.parametrize("slope", [0.01, -0.1, 1000])
@pytest.mark.parametrize("scatter", [0, 1])
def test_a_steady_trend_is_no_breakout_and_a_step_on_it_is(slope, scatter):
    values = slope * np.arange(N) + scatter * noise(N)
    found, status = watch(values)
    assert found == []
    assert status.trend_per_hour == approx(12 * slope, rel=0.3)
    size = max(8, abs(slope))
    (found,) = breakouts(values + size * step(N, 700))
    assert (found.timestamp, found.change) == (700, approx(size, rel=0.15))


@seeds
@pytest.mark.parametrize("slope", [0.05, 2])
def test_a_trend_that_starts_is_one_event_and_one_that_ends_is_none(seed, slope):
    assert len(places(noise(N, seed) + slope * np.maximum(np.arange(N) - 600, 0))) <= 1
    assert places(noise(N, seed) + slope * np.minimum(np.arange(N), 600)) == []


def test_a_trend_that_pauses_during_a_gap_is_no_breakout():
    times = clock(N) + (step(N, 700) * DAY * SECOND).astype(np.int64)
    assert places(noise(N) + 0.1 * np.arange(N), times=times) == []


AWKWARD = {
    "counts": lambda rng: rng.poisson(2, N),
    "rare counts": lambda rng: rng.poisson(0.3, N),
    "coin flips": lambda rng: rng.random(N) < 0.45,
    "mostly zeros": lambda rng: rng.exponential(3, N) * (rng.random(N) < 0.1),
    "constant": lambda rng: np.full(N, 20),
    "zeros": lambda rng: np.zeros(N),
    "repeated": lambda rng: np.repeat(rng.normal(size=N), 5)[:N],
    "heavy tails": lambda rng: rng.standard_cauchy(N),
    "habitual bursts": lambda rng: rng.normal(size=N) + 30 * (np.arange(N) % 70 < 25),
}


@seeds
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_series_stay_quiet_and_still_detect(name, seed):
    values = AWKWARD[name](np.random.default_rng(seed)).astype(float)
    assert places(values) == []
    assert places(values + (150 if name == "habitual bursts" else 25) * step(N, 900)) == [approx(900, abs=2)]


@seeds
def test_a_jump_in_a_random_walk(seed):
    assert 900 in places(np.cumsum(0.2 * noise(N, seed)) + 12 * step(N, 900))


@seeds
def test_uneven_intervals_and_gaps(seed):
    rng = np.random.default_rng(seed)
    seconds = rng.exponential(MINUTE, N) + 6 * HOUR * (rng.random(N) < 0.005) + 0.001
    assert places(noise(N, seed) + 8 * step(N, 900), times=(np.cumsum(seconds) * SECOND).astype(np.int64)) == [900]


@pytest.mark.parametrize("interval", [0.001, 1, HOUR, DAY, 30 * DAY])
def test_any_interval(interval):
    assert places(noise(N) + 8 * step(N, 900), interval) == [900]


@pytest.mark.parametrize(("unit", "offset"), [(1e300, 0), (1e-300, 0), (1, 1e15), (-1e-9, 1), (1e306, -1e308)])
def test_any_unit_and_offset(unit, offset):
    values = noise(N) * 5 ** step(N, 1000) + 10 * step(N, 500)
    found = breakouts(offset + unit * values)
    assert [(each.kind, each.timestamp) for each in found] == [("shift", 500), ("spread", approx(1000, abs=15))]
    assert found[0].change == approx(10 * unit, rel=0.1, abs=0)


@pytest.mark.parametrize("first", [1e300, -1e-300, 0.0])
@pytest.mark.parametrize("scatter", [0, 1])
def test_a_wild_first_value_or_spike_does_not_blind_a_series(first, scatter):
    values = 5 + scatter * noise(N) + 10 * step(N, 900)
    values[[0, 400, 880]] = first
    assert places(values) == [900]


@pytest.mark.parametrize("log", [False, True])
def test_jumps_across_the_whole_range_of_floats(log):
    levels = [1.0, 1e300, 1.0, 2.0, -1.7e308, 1.7e308, 0.0]
    found, status = watch(np.repeat(levels, 400) * (1 + 0.001 * noise(2800)), log=log)
    assert [each.timestamp for each in found] == list(range(400, 2800, 400))
    numbers = [field for each in (*found, status) for field in astuple(each) if isinstance(field, float)]
    assert all(map(math.isfinite, numbers))


def test_a_real_shift_is_found_and_real_spikes_are_not():
    def read(name):
        return np.loadtxt(shared(f"data/nab/{name}.csv"), delimiter=",", skiprows=1, usecols=1)

    found = places(read("rds_cpu_utilization_cc0c53"))
    assert approx(3080, abs=3) in found
    assert len(found) <= 2
    assert places(read("ec2_cpu_utilization_24ae8d")) == []


@seeds
@pytest.mark.parametrize("length", [30, 100])
def test_a_ramp_does_not_numb_the_series(seed, length):
    assert places(noise(N, seed) + 40 * step(N, 400, length) + 4 * step(N, 700))[1:] == [approx(700, abs=2)]


@seeds
def test_a_large_breakout_does_not_delay_the_next_ones(seed):
    found = breakouts(noise(N, seed) + 100 * step(N, 300) + 100 * step(N, 600) + 6 * step(N, 900))
    assert [(each.timestamp, each.detected_at) for each in found] == [(at, at + 17) for at in (300, 600, 900)]
