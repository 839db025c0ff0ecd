from functools import cache
from statistics import median_low

import numpy as np
import pytest

from edm.kernels import interval_tree
from edm.paper import methods
from edm.paper.significance import PermutationTest
from tests.edm import twins


def scan(values, min_size, alpha, depth, tail):
    return methods.edm(values, methods.Options(min_size, alpha, depth, 0), tail)[0]


@pytest.mark.parametrize("tail", [False, True])
@pytest.mark.parametrize("seed", range(24))
def test_scan_equals_brute_force_on_the_same_leaves(seed, tail):
    values, min_size = twins.awkward_series(seed, longest=45)
    alpha, depth = [0.5, 1.0, 2.0, 1.3][seed % 4], [10, 1, 7, 4, 12][seed % 5]
    leaves = interval_tree.lay_out(values, alpha, depth)
    leaf = cache(lambda x, y: interval_tree.leaf_of(x, y, leaves.unit, leaves.per_bit, depth))
    expected = twins.edm(values, min_size, tail, lambda pairs: leaves.powers[median_low(leaf(*p) for p in pairs)])
    found = scan(values, min_size, alpha, depth, tail)
    assert (found.split, found.statistic) == expected


@pytest.mark.parametrize("tail", [False, True])
@pytest.mark.parametrize("alpha", [0.5, 1.0, 2.0])
def test_deep_trees_give_the_exact_medians_of_distances(alpha, tail):
    values = np.random.default_rng(1).normal(size=40) + 3 * (np.arange(40) >= 22)
    split, statistic = twins.edm(values, 5, tail, lambda pairs: median_low(abs(x - y) ** alpha for x, y in pairs))
    found = scan(values, 5, alpha, 18, tail)
    assert (found.split, found.statistic) == (split, pytest.approx(statistic, rel=1e-4))


@pytest.mark.parametrize("spike", [1e5, 1e100])
@pytest.mark.parametrize("seed", range(8))
def test_one_huge_spike_does_not_hide_a_step(seed, spike):
    values = np.random.default_rng(seed).normal(size=300) + 4 * (np.arange(300) >= 150)
    values[40] = spike
    found, trials = methods.edm(values, methods.Options(24, 2.0, 10, seed), True)
    assert abs(found.split - 150) <= 4
    assert PermutationTest(39, 0.05, seed, 1).p_value(trials) <= 0.05
