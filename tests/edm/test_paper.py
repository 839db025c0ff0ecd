import doctest
import importlib
from collections import Counter
from itertools import permutations

import numpy as np
import pytest

import edm
from edm.paper import divisive, permutation
from edm.paper.significance import PermutationTest
from tests.edm import twins

METHODS = ["edm-x", "edm-head", "edm-tail", "e-divisive"]


def step(seed, count=200, size=3.0):
    return np.random.default_rng(seed).normal(size=count) + size * (np.arange(count) >= count // 2)


@pytest.mark.parametrize("alpha", [0.3, 1, 1.5, 2])
@pytest.mark.parametrize("seed", range(5))
def test_energy_and_e_divisive_equal_brute_force(seed, alpha):
    values, min_size = twins.awkward_series(seed, longest=35)
    assert edm.energy(values[:5], values[5:], alpha) == pytest.approx(twins.energy(values[:5], values[5:], alpha))
    found = divisive.scan(values, min_size, float(alpha))
    assert found.statistic == pytest.approx(twins.e_divisive(values, min_size, alpha)[1])
    energy = twins.energy(values[: found.split], values[found.split : found.end], alpha)
    assert found.statistic == pytest.approx(found.split * (found.end - found.split) / found.end * energy)


def test_e_divisive_finds_changes_of_level_and_of_spread():
    values = np.random.default_rng(0).normal(np.repeat([0, 4, 4], 100), np.repeat([1, 1, 6], 100))
    assert [found.index for found in edm.e_divisive(values)] == pytest.approx([100, 200], abs=3)
    assert edm.e_divisive([7] * 100) == edm.e_divisive([1, 2]) == []


@pytest.mark.parametrize("seed", range(5))
def test_permutation_test_equals_brute_force(seed):
    values, min_size = twins.awkward_series(seed, longest=30)
    _, statistic = twins.edm_x(values, min_size)
    trials = [twins.edm_x(permutation.shuffled_values(values, 1, seed, trial), min_size)[1] for trial in range(39)]
    expected = (1 + sum(trial >= statistic * (1 - 1e-12) for trial in trials)) / 40
    assert edm.find_split(values, min_size=min_size, permutations=39, level=1, seed=seed).p_value == expected


def test_blocks_stay_whole_and_every_order_is_as_likely():
    orders = Counter(tuple(permutation.shuffled_values(np.arange(5.0), 2, 7, trial)) for trial in range(6000))
    assert set(orders) == {sum(order, ()) for order in permutations([(0, 1), (2, 3), (4,)])}
    assert all(900 < count < 1100 for count in orders.values())


@pytest.mark.parametrize("method", METHODS)
def test_noise_is_rejected_at_the_nominal_rate(method):
    noise = np.random.default_rng(0).standard_t(3, size=(1000, 50))
    splits = [edm.find_split(row, method, min_size=8, permutations=39, seed=seed) for seed, row in enumerate(noise)]
    assert 30 <= sum(split.significant for split in splits) <= 71  # 50, give or take three standard deviations.


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(6))
def test_neither_threads_nor_early_stopping_change_the_verdict(method, seed):
    values = step(seed, 100, size=0.6)
    one, *more = (edm.find_split(values, method, min_size=10, seed=seed, threads=count) for count in (1, 2, 5))
    assert more == [one, one]
    assert one.significant == (edm.find_split(values, method, min_size=10, seed=seed, level=1).p_value <= 0.05)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e200])
def test_a_step_is_placed_in_any_unit_past_missing_values(method, unit):
    split = edm.find_split([None] * 10 + list(unit * step(0, size=6)), method, permutations=19)
    assert (split.index, split.significant) == (110, True)
    assert (split.after - split.before) / unit == pytest.approx(6, abs=0.5)


@pytest.mark.parametrize("method", METHODS)
def test_constant_or_short_input_has_no_split(method):
    assert edm.find_split([3] * 100, method) is None
    assert edm.find_split(range(59), method) is None


@pytest.mark.parametrize(
    "arguments", [{"method": "pelt"}, {"alpha": 1}, {"depth": 8}, {"threads": 0}, {"level": 0}, {"permutations": -1}]
)
def test_a_bad_argument_is_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        edm.find_split(step(0), **arguments)


@pytest.mark.parametrize("seed", range(30))
def test_score_equals_brute_force(seed):
    found, truth = np.random.default_rng(seed).integers(0, 30, (2, 5)).tolist()
    truth = truth[:4]
    most = max(sum(abs(f - t) <= 3 for f, t in zip(order, truth, strict=True)) for order in permutations(found, 4))
    ttd = [min(abs(f - t) for f in found) for t in truth]
    assert edm.score(found, truth, 3) == edm.Score(most, most / 5, most / 4, pytest.approx(2 * most / 9), ttd)


def test_score_with_nothing_on_one_side():
    assert edm.score([], [5]) == edm.Score(0, 1.0, 0.0, 0.0, [None])
    assert edm.score([], []) == edm.Score(0, 1.0, 1.0, 1.0, [])


@pytest.mark.parametrize("module", ["hindsight.detect", "paper.splits", "paper.r_package", "scoring"])
def test_docstring_examples(module):
    results = doctest.testmod(importlib.import_module(f"edm.{module}"))
    assert results.attempted and not results.failed


@pytest.mark.parametrize(("permutations", "level", "p_value"), [(9, 0.05, 0.1), (99, 0.001, 0.01), (499, 0.01, 0.002)])
def test_a_plain_step_has_the_least_p_value_that_its_permutations_allow(permutations, level, p_value):
    values = np.random.default_rng(0).normal(np.repeat([0, 9], [120, 30]))
    found = edm.find_split(values, permutations=permutations, level=level, threads=1)
    assert (found.p_value, found.significant) == (p_value, p_value <= level)


@pytest.mark.parametrize("threads", [1, 3])
def test_every_trial_is_counted_once(threads):
    def trials(first, past):
        return next((hit for hit in (0, 255, 256, 512, 598) if first <= hit < past), past)

    assert PermutationTest(599, 1, 0, threads).p_value(trials) == 6 / 600
    assert PermutationTest(599, 4 / 600, 0, threads).p_value(trials) == 5 / 514
