import json

import numpy as np
import pytest

import edm
from tests.edm import twins
from tests.needs import shared

PENALTIES = [{"beta": 0.008}, {"beta": 0.001, "degree": 2}, {"beta": 0.01, "degree": 0}, {"percent": 0.25}]


def test_every_recorded_answer_of_the_r_package():
    checked = 0
    for name, series in json.loads(shared("data/r_package_results.json").read_text()).items():
        for case in series["results"]:
            result = edm.breakout(series["values"], **case["args"])
            assert result.locations == case["locations"], (name, case["args"])
            assert (result.statistic or 0) == pytest.approx(case.get("statistic", 0), rel=1e-12)
            checked += 1
    assert checked == 144


@pytest.mark.parametrize("seed", range(60))
def test_agrees_with_breakout_detection(seed):
    peer = pytest.importorskip("breakout")
    values, min_size = twins.awkward_series(seed, longest=300)
    for arguments in [{"method": "amoc"}] + [{"method": "multi"} | penalty for penalty in PENALTIES]:
        expected = peer.breakout(values.tolist(), min_size=min_size, **arguments)
        assert edm.breakout(values, min_size, **arguments).locations == expected, arguments


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("seed", [seed for seed in range(18) if seed % 6 != 5])
def test_multi_equals_brute_force(seed, penalty):
    values, _ = twins.awkward_series(seed)
    assert edm.breakout(values, 3, "multi", **penalty).locations == twins.multi(values, 3, **penalty)


@pytest.mark.parametrize("arguments", [{}, {"exact": False}, {"method": "multi"}, {"nperm": 19}])
@pytest.mark.parametrize("values", [[], [1.0], [20] * 1000, list(range(59)), [None] * 100])
def test_constant_or_short_input_has_no_location(values, arguments):
    assert edm.breakout(values, **arguments).locations == []


@pytest.mark.parametrize("exact", [True, False])
def test_a_location_must_pass_the_test_if_one_is_asked_for(exact):
    noise = np.random.default_rng(3).normal(size=200)
    assert edm.breakout(noise, exact=exact).p_value is None
    quiet = edm.breakout(noise, exact=exact, nperm=199, seed=1)
    assert (quiet.locations, quiet.p_value > 0.05) == ([], True)
    step = edm.breakout(noise + np.repeat([0, 3], 100), exact=exact, nperm=199, seed=1)
    assert (step.locations, step.p_value) == ([pytest.approx(100, abs=5)], 0.005)


@pytest.mark.parametrize("method", ["amoc", "multi"])
@pytest.mark.parametrize("high", [1.0, 1.7e308, 5e-324])
def test_locations_count_missing_values_in_any_unit(method, high):
    assert edm.breakout([None] * 3 + [-high] * 5 + [high] * 5, 5, method).locations == [8]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"method": "many"}, "method"),
        ({"min_size": 1}, "min_size"),
        ({"min_size": 2.5}, "min_size"),
        ({"alpha": 0}, "alpha"),
        ({"degree": 3}, "degree"),
        ({"beta": -1}, "beta"),
        ({"percent": float("nan")}, "percent"),
        ({"beta": 0.1, "percent": 0.1}, "not both"),
        ({"nperm": -1}, "nperm"),
        ({"sig_lvl": 5}, "sig_lvl"),
        ({"seed": "x"}, "seed"),
    ],
)
def test_a_bad_argument_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        edm.breakout([1, 2, 3], **arguments)
