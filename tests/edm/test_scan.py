import numpy as np
import pytest

from edm.kernels import wavelet
from edm.kernels.order_statistics import median, prefix_medians, rank
from edm.kernels.refine import least_deviation_split, refine
from edm.paper import permutation
from edm.paper.scan import reaches, search
from tests.edm import twins


def scan(values, min_size):
    return search(*rank(values), min_size, 0.0, False)


@pytest.mark.parametrize("seed", range(60))
def test_scan_equals_brute_force(seed):
    values, min_size = twins.awkward_series(seed)
    split, statistic = twins.edm_x(values, min_size)
    found = scan(values, min_size)
    assert (found.split, found.statistic) == (split, statistic)
    assert reaches(*rank(values), min_size, statistic)
    assert not reaches(*rank(values), min_size, np.nextafter(statistic, np.inf))


def test_too_few_values_give_no_split():
    assert scan(np.arange(9.0), 5) == (0, 0, 0.0)
    assert scan(np.empty(0), 1) == (0, 0, 0.0)


@pytest.mark.parametrize("seed", range(12))
def test_order_statistics_equal_numpy(seed):
    values, _ = twins.awkward_series(seed)
    ranks, ordered = rank(values)
    assert list(np.argsort(ranks)) == list(np.argsort(values, kind="stable"))
    assert list(ordered) == sorted(values)
    expected = [np.median(values[:size]) for size in range(1, len(values) + 1)]
    medians = np.empty(len(values) + 1)
    prefix_medians(ranks, ordered, medians)
    assert list(medians[1:]) == expected
    assert [median(values[:size]) for size in range(1, len(values) + 1)] == expected
    zeros = wavelet.build(ranks)
    for start in range(len(values) - 3):
        inside = sorted(ranks[start:-1])
        assert wavelet.select_pair(zeros, start, len(values) - 1, 1, len(inside) - 1) == (inside[1], inside[-1])


@pytest.mark.parametrize("seed", range(12))
def test_least_deviation_split_equals_brute_force(seed):
    values = np.random.default_rng(seed).integers(0, 9, 50).astype(float)
    costs = {split: np.abs(values[:split] - 3).sum() + np.abs(values[split:] - 6).sum() for split in range(4, 47)}
    assert least_deviation_split(values, 3.0, 6.0, 4) == min(costs, key=costs.get)


def test_refining_undoes_the_slide_toward_the_middle():
    values = np.random.default_rng(0).normal(0, 0.1, 300) + 5 * (np.arange(300) >= 250)
    values[100] = 1e300
    found = scan(values, 30)
    assert found.split < 210
    assert refine(values[: found.end], found.split, 5) == 250


@pytest.mark.parametrize("seed", range(120))
def test_a_trial_that_is_dismissed_unscanned_would_not_have_reached(seed):
    rng = np.random.default_rng(seed)
    count, size, block = int(rng.integers(20, 70 if seed % 20 else 900)), int(rng.integers(2, 9)), 1 + seed % 4 // 2 * 2
    values = np.round(rng.normal(size=count) + rng.uniform(0, 6) * (np.arange(count) >= rng.integers(count)), seed % 3)
    ranks, ordered = rank(values + (1e9 if seed % 7 == 0 else 0))
    shuffled = [np.ascontiguousarray(one) for one in permutation.shuffles(ranks, block, seed, 0, 100).T]
    best = search(shuffled[5] if seed % 2 else ranks, ordered, size, 0.0, False)  # So that some trials tie with it.
    statistic = best.statistic * rng.choice([0.5, 1])
    hits = [trial for trial, one in enumerate(shuffled) if reaches(one, ordered, size, statistic * permutation.TIE)]
    firsts = [0, *(hit + 1 for hit in hits)]
    found = [permutation.first_hit(ranks, ordered, size, statistic, block, seed, first, 100) for first in firsts]
    assert found == [*hits, 100]
