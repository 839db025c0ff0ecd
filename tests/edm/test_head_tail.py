from functools import cache
from statistics import median_low

import numpy as np
import pytest

from edm.kernels import interval_tree
from edm.paper import head_tail
from tests.edm import twins


@pytest.mark.parametrize("tail", [False, True])
@pytest.mark.parametrize("seed", range(24))
def test_scan_equals_brute_force_on_the_same_leaves(seed, tail):
    values, min_size = twins.awkward_series(seed, longest=45)
    alpha, depth = [0.5, 1.0, 2.0, 1.3][seed % 4], [10, 1, 7, 4, 12][seed % 5]
    leaves = interval_tree.lay_out(values, alpha, depth)
    leaf = cache(lambda x, y: interval_tree.leaf_of(x, y, leaves.unit, leaves.per_bit, depth))
    expected = twins.edm(values, min_size, tail, lambda pairs: leaves.powers[median_low(leaf(*p) for p in pairs)])
    found = head_tail.scan(values, min_size, alpha, depth, tail)
    assert (found.split, found.statistic) == expected


@pytest.mark.parametrize("tail", [False, True])
@pytest.mark.parametrize("alpha", [0.5, 1.0, 2.0])
def test_deep_trees_give_the_exact_medians_of_distances(alpha, tail):
    values = np.random.default_rng(1).normal(size=40) + 3 * (np.arange(40) >= 22)
    split, statistic = twins.edm(values, 5, tail, lambda pairs: median_low(abs(x - y) ** alpha for x, y in pairs))
    found = head_tail.scan(values, 5, alpha, 18, tail)
    assert (found.split, found.statistic) == (split, pytest.approx(statistic, rel=1e-4))


@pytest.mark.parametrize("spike", [1e5, 1e100])
@pytest.mark.parametrize("seed", range(8))
def test_one_huge_spike_does_not_hide_a_step(seed, spike):
    values = np.random.default_rng(seed).normal(size=300) + 4 * (np.arange(300) >= 150)
    values[40] = spike
    found = head_tail.scan(values, 24, 2.0, 10, True)
    assert abs(found.split - 150) <= 4
    assert head_tail.permutation_test(values, 24, 2.0, 10, True, found.statistic, 39, 0.05, 1, seed) <= 0.05
