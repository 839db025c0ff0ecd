import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from edm.kernels.order_statistics import select

WITH_TIES = st.lists(st.integers(-2, 2).map(float) | st.floats(allow_nan=False), min_size=1, max_size=60)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(WITH_TIES)
def test_select_agrees_with_sorting_and_leaves_the_smaller_values_in_front(values):
    ordered = sorted(values)
    for place in range(len(values)):
        array = np.array(values)
        assert select(array, place) == ordered[place]
        assert sorted(array[:place]) == ordered[:place]
        assert sorted(array[place:]) == ordered[place:]
