"""Each option does what it says."""

import numpy as np
import pytest
from pytest import approx

from edm.paper.methods import METHODS, edm_x
from edm.stream.bank import Bank
from edm.stream.policy import Policy
from edm.stream.thresholds import Thresholds
from tests.edm.stream.timelines import breakouts, clock, feed, noise, places, step, watch

N = 1500
UP_THEN_DOWN = 100 + noise(N) + 10 * step(N, 500) - 30 * step(N, 1000)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"direction": "up"}, [500]),
        ({"direction": "down"}, [1000]),
        ({"min_change": 15}, [1000]),
        ({"min_relative_change": 0.2}, [1000]),
        ({"min_relative_change": 0.5}, []),
        ({"min_size": 6}, [500, 1000]),
        ({"min_size": 50, "window": 5000}, [500, 1000]),
        ({"window": 72}, [500, 1000]),
        ({"log": True}, [500, 1000]),
    ],
)
def test_options(options, expected):
    assert places(UP_THEN_DOWN, **options) == expected


@pytest.mark.parametrize("algorithm", ["edm-head", "edm-tail"])
@pytest.mark.parametrize("alpha", [1, 2])
def test_the_other_algorithms(algorithm, alpha):
    found = breakouts(UP_THEN_DOWN, algorithm=algorithm, alpha=alpha)
    assert [(each.timestamp, each.algorithm) for each in found] == [(500, algorithm), (1000, algorithm)]


def test_a_longer_min_size_ignores_longer_bursts():
    values = noise(N) + 20 * (step(N, 700) - step(N, 735))
    assert (places(values), places(values, min_size=40)) == ([700, 735], [])


def test_a_ramp_is_reported_once_it_passes_the_least_change():
    (found,) = breakouts(noise(N) + 60 * step(N, 700, 60), min_change=30)
    assert found.change >= 30


def test_sensitivity_moves_the_smallest_change():
    values = noise(N) + 1.0 * step(N, 700)
    assert (len(places(values, sensitivity=0.5)), len(places(values, sensitivity=2))) == (0, 1)


def test_the_smallest_change_is_about_what_alerts():
    smallest = watch(noise(N)[:900])[1].smallest_change
    assert len(places(noise(N) + 1.5 * smallest * step(N, 900))) == 1
    assert places(noise(N) + 0.5 * smallest * step(N, 900)) == []
    assert watch(noise(900), min_change=7)[1].smallest_change == 7


def test_the_logarithm_makes_growth_a_steady_trend_and_reports_in_the_metrics_unit():
    values = np.exp(0.01 * np.arange(N) + 0.05 * noise(N)) * 2 ** step(N, 900)
    values[[100, 300]] = 0
    (found,) = breakouts(values, log=True)
    assert (found.timestamp, found.relative_change) == (900, approx(1, abs=0.15))
    assert found.after == np.median(values[900:918])


@pytest.mark.parametrize(
    "options",
    [
        {"sensitivity": 0},
        {"sensitivity": float("nan")},
        {"min_size": 2},
        {"min_size": 20.5},
        {"window": 30},
        {"window": 10**6},
        {"direction": "sideways"},
        {"min_change": -1},
        {"algorithm": "pelt"},
        {"alpha": 1},
        {"alpha": 3, "algorithm": "edm-tail"},
        {"cycle": "monthly"},
        {"cycle": "0h"},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Policy(**options)


def test_the_permutation_test_decides(monkeypatch):
    """Trials that always match the statistic make every change look like chance."""
    monkeypatch.setitem(METHODS, "edm-x", lambda *given: (edm_x(*given)[0], lambda first, past: first))
    assert places(UP_THEN_DOWN) == []


def test_thresholds_reach_the_kernels():
    bank = Bank(Thresholds(least_shift=20, clean_step=20, gaps=20, daily_gaps=20))
    found = feed(bank, bank.add(Policy()), clock(N), UP_THEN_DOWN)
    assert [each.timestamp for each in found] == [clock(N)[1000]]
