from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import TypingError

from edm.kernels.order_statistics import median, neighbours, rank

WITH_TIES = st.lists(st.integers(-2, 2).map(float) | st.floats(allow_nan=False), min_size=1, max_size=60)
SHAPES = {
    "noise": lambda rng, count: rng.normal(size=count),
    "few levels": lambda rng, count: rng.choice([-0.0, 0.0, 1.0, -np.inf, np.inf], count),
    "a ramp": lambda rng, count: np.arange(count) * -1.0,
    "a cycle": lambda rng, count: np.arange(count) % 16 + rng.random(count),
}


def check(values):
    given, ordered = values.tobytes(), [-np.inf, *sorted(values)]
    assert [neighbours(values, place) for place in range(len(values))] == list(pairwise(ordered))
    ranks, ranked = rank(values)
    assert (ranks.argsort().tolist(), ranked.tolist()) == (values.argsort(kind="stable").tolist(), ordered[1:])
    assert values.tobytes() == given


@settings(max_examples=200, deadline=None, derandomize=True)
@given(WITH_TIES)
def test_places_and_ranks_agree_with_sorting(values):
    check(np.array(values))


@pytest.mark.parametrize("shape", SHAPES)
def test_at_every_size_where_the_method_changes(shape):
    for count in (*range(1, 52), 100, 256, 257, 512, 513, 1500):
        check(SHAPES[shape](np.random.default_rng(count), count))


@pytest.mark.parametrize("count", [2, 20, 200, 2000])
def test_missing_values_still_give_an_answer_and_every_rank_once(count):
    values = np.where(np.arange(count) % 3, np.nan, 1.0)
    assert np.isin(median(values), [1, -np.inf]) or np.isnan(median(values))
    assert sorted(rank(values)[0]) == list(range(count))


def test_values_that_do_not_lie_side_by_side_are_refused():
    with pytest.raises(TypingError):
        median(np.arange(20.0)[::2])
