import json
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edm
from benchmarks.library_series import CHANGING, QUIET
from edm.hindsight import confirm
from edm.hindsight.contrasts import Sums
from edm.kernels import refine
from tests.needs import shared

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

AT = np.arange(1000)
NOISE = np.random.default_rng(0).normal(size=1000)
STEP = NOISE + 6 * (AT >= 600)


def indexes(values, **options):
    return [found.index for found in edm.detect(values, **options)]


def nab(name):
    return np.loadtxt(shared(f"data/nab/{name}.csv"), delimiter=",", skiprows=1, usecols=1)


@pytest.mark.parametrize("seed", range(5))
def test_a_clean_step_is_placed_exactly_and_sized(seed):
    values = np.random.default_rng(seed).normal(np.repeat([100, 110], [500, 400]), 0.5)
    before, after = np.median(values[:500]), np.median(values[500:])
    assert edm.detect(values) == [edm.Breakout(500, before, after, after - before, 0.005)]


@pytest.mark.parametrize("seed", range(5))
def test_a_spike_near_the_end_is_no_breakout(seed):
    values = np.random.default_rng(seed).normal(50, 1, 300)
    values[-3] = 150
    assert edm.detect(values) == []


def test_the_r_packages_sample_data():
    found = indexes(json.loads(shared("data/r_package_results.json").read_text())["scribe"]["values"])
    assert len(found) <= 4
    assert any(abs(index - 47) <= 3 for index in found)


@pytest.mark.parametrize("skipped", [0, 1, 7, 50])
def test_real_series_wherever_they_start(skipped):
    assert indexes(nab("rds_cpu_utilization_cc0c53")[skipped:]) == [3080 - skipped]
    assert indexes(nab("ec2_cpu_utilization_24ae8d")[skipped:]) == []


@pytest.mark.parametrize("kind", QUIET)
def test_quiet_series_stay_quiet(kind):
    # The benchmark measures the rates. Here one miss in three is allowed, so that no seed is special.
    assert sum(not edm.detect(QUIET[kind](np.random.default_rng(seed))) for seed in range(3)) >= 2


@pytest.mark.parametrize("kind", CHANGING)
def test_every_change_is_found_and_nothing_else(kind):
    cases = [CHANGING[kind](np.random.default_rng(seed)) for seed in range(3)]
    scores = [edm.score(indexes(case.values), case.breakouts, case.tolerance) for case in cases]
    assert sum(score.f_measure >= 0.95 for score in scores) >= 2


DAY = np.interp(AT % 24, [0, 7, 17, 24], [0, 0, 100, 0])
DECAY = (AT >= 300) * np.exp(-np.maximum(AT - 300, 0) / 10)
SHAPES = {
    "constant": ([20] * 1000, []),
    "two levels": ([1] * 8 + [9] * 7, [8]),
    "a spike in a short series": ([41, 42, 40, 250, 41, 43, 41, 40, 63, 64, 62, 63, 65, 63, 62, 64], [8]),
    "line": (AT / 10, []),
    "step on a line": (AT / 10 - 5 * (AT >= 600), [600]),
    "rounded line": (AT // 40, []),
    "parabola": ((AT - 300.0) ** 2, []),
    "exponential": (np.exp(AT / 60), []),
    "sine": (np.sin(AT / 20), []),
    "triangle wave": (abs(AT % 200 - 100), []),
    "square wave": (NOISE + 5 * (AT // 25 % 2), []),
    "days": (DAY, []),
    "step on days": (DAY + 40 * (AT >= 480), [480]),
    "stairs": (AT // 200, [200, 400, 600, 800]),
    "constant levels with spikes": (np.where(NOISE > 1.5, 1e4, 20 + (AT >= 500)), [500]),
    "a spike that decays": (NOISE + 40 * DECAY, []),
    "a step that overshoots": (NOISE + 30 * DECAY + 10 * (AT >= 300), [300]),
    "a huge spike": (np.where(AT == 77, 1e300, STEP), [600]),
    "a small step beside a huge one": (STEP + 1e5 * (AT >= 300), [300, 600]),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes(shape):
    values, expected = SHAPES[shape]
    assert indexes(values) == expected


@pytest.mark.parametrize(("unit", "offset"), [(1e-300, 0), (1e300, 0), (1, 1e12), (1e-9, 1), (-3, 7)])
def test_unit_and_offset_do_not_matter(unit, offset):
    [found] = edm.detect(STEP * unit + offset)
    assert (found.index, found.change / unit) == (600, pytest.approx(6, abs=0.3))


def test_change_is_the_step_itself_on_a_trend():
    [found] = edm.detect(NOISE + AT / 10 - 8 * (AT >= 500))
    assert (found.change, found.after - found.before) == pytest.approx((-8, -8), abs=0.7)
    [found] = edm.detect(NOISE + AT / 10 + 8 * (AT >= 500))
    assert (found.change, found.after - found.before) == pytest.approx((8, 58), abs=0.7)


@pytest.mark.parametrize(
    ("levels", "length", "size"),
    [(3, 50, 20), (3, 24, -5), (3, 288, 20), (4, 24, 20), (5, 100, -20), (8, 24, 5), (12, 48, 50), (3, 15, 10)],
)
def test_evenly_spaced_equal_steps_are_no_cycle(levels, length, size):
    values = np.random.default_rng(levels).normal(np.repeat(size * np.arange(levels), length))
    assert indexes(values) == pytest.approx(length * np.arange(1, levels), abs=1)


@pytest.mark.parametrize("share", [0.15, 0.25, 0.35, 0.5, 0.7])
@pytest.mark.parametrize(("count", "gap", "stay"), [(200, 20, 1), (1000, 500, 1), (3000, 12, 1), (900, 20, 3)])
def test_noise_with_two_modes_is_quiet_and_hides_no_step(share, count, gap, stay):
    random = np.random.default_rng(count)
    values = random.normal(gap * np.repeat(random.random(count // stay) < share, stay))
    assert indexes(values) == []
    assert indexes(values + 2 * gap * (np.arange(count) >= count // 2)) == [pytest.approx(count // 2, abs=5)]


@pytest.mark.parametrize("seed", range(12))
def test_the_direction_is_that_of_the_values(seed):
    random = np.random.default_rng(seed)
    levels = np.repeat(random.choice([0.01, 1, 1, 3], 10), 100)
    ground = [1.1 + np.sin(AT / 8), 1 + AT % 170 / 50, np.exp(AT / 300)][seed % 3]
    values = levels * ground * random.lognormal(0, 0.03, 1000)
    found = edm.detect(values)
    assert found
    assert all(each.change * (each.after - each.before) > 0 and each.change >= -each.before for each in found)


@pytest.mark.parametrize("unit", [5e-324, 1e-160, 1, 1e300])
def test_no_floating_point_fault_reaches_the_caller(unit):
    values = np.where(AT % 97 == 0, -1.7e308, unit * np.round(STEP))
    with np.errstate(all="raise"):
        assert indexes(values) == [600]


@pytest.mark.parametrize("seed", range(8))
def test_a_short_stair_with_no_noise_hides_no_step(seed):
    noise = np.random.default_rng(seed).choice([-0.5, 0, 0, 0, 0.5], (2, 30))
    values = np.concatenate([noise[0], np.ones(9), 2 + noise[1]])
    with np.errstate(invalid="raise", divide="raise"):  # Unwrapped, since `detect` would hide a NaN in its sums.
        found = [each.index for each in edm.detect.__wrapped__(values)]
    assert found and all(28 <= index <= 41 for index in found)  # Two steps so close may count as one.


def test_min_size_says_what_lasts():
    pulse = NOISE + 9 * ((AT >= 400) & (AT < 408))
    assert (indexes(pulse), indexes(pulse, min_size=5)) == ([], [400, 408])


def test_every_kind_of_input_keeps_its_positions():
    pandas = pytest.importorskip("pandas")
    missing = (AT % 7 == 3) | (AT == 600)
    holed = np.where(missing, np.nan, STEP)
    listed = [None if gone else value for gone, value in zip(missing, STEP, strict=True)]
    series = pandas.Series(holed, index=pandas.date_range("2024-01-01", periods=1000))
    inputs = [holed, listed, iter(listed), np.where(missing, np.inf, STEP), np.ma.array(STEP, mask=missing)]
    inputs += [series, series.astype("Float64"), series.round().astype("Int64"), series.to_frame()]
    inputs += [series.convert_dtypes().astype(object), [Decimal(value) for value in holed], holed.astype(np.float32)]
    assert [indexes(values) for values in inputs] == [[601]] * len(inputs)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ("123", "not str"),
        (None, "not NoneType"),
        ({"a": 1}, "not dict"),
        ([1, "two"], r"values\[1\] is 'two'"),
        ([[1, 2], [3, 4]], "a column at a time"),
        ([[1, 2], [3]], "flat"),
        ([1j], "real numbers"),
        ([10**400], "too large"),
    ],
)
def test_bad_input_is_named(values, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        edm.detect(values)


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(
    runs=st.lists(st.tuples(st.floats() | st.integers(-3, 3), st.integers(1, 60)), max_size=20),
    noise=st.sampled_from([0, 1e-9, 1]),
    min_size=st.none() | st.integers(3, 40),
)
def test_no_input_crashes_and_answers_are_well_formed(runs, noise, min_size):
    values = np.array([value for value, length in runs for _ in range(length)], float)
    values += noise * np.resize(NOISE, len(values))
    found = edm.detect(values, min_size=min_size)
    assert [each.index for each in found] == sorted({each.index for each in found})
    assert all(np.isfinite([values[each.index], each.before, each.after]).all() for each in found)
    assert all((each.change > 0) == (each.after > each.before) for each in found)
    assert all(0 < each.p_value <= 0.05 for each in found)


def test_contrasts_equal_their_definitions():
    rows = np.cumsum(np.random.default_rng(0).integers(1, 4, 1000))
    sums, windows = Sums(STEP, rows), (np.array([580]), np.array([600]), np.array([640]))
    assert sums.level(*windows).size == pytest.approx(STEP[600:640].mean() - STEP[580:600].mean())
    lines = [
        np.polyfit(rows[side].reshape(2, -1).mean(axis=1), STEP[side].reshape(2, -1).mean(axis=1), 1)
        for side in (slice(580, 600), slice(600, 640))
    ]
    assert sums.edge(*windows).size == pytest.approx(np.polyval(lines[1] - lines[0], rows[599:601].mean()))


def test_refinement_agrees_with_the_kernel():
    for values in NOISE.reshape(20, 50):
        assert confirm.least_deviation_split(values, -0.3, 0.4) == refine.least_deviation_split(values, -0.3, 0.4, 2)


def test_the_first_call_needs_no_compiler_and_no_module_hides_a_public_name():
    code = "import edm, sys; print(len(edm.detect([1] * 50 + [2] * 50)), 'numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1 False\n"
    assert all(callable(getattr(edm, name)) for name in edm.__all__ * 2)
