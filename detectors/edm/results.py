"""What the library's calls on whole series return."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edm.inputs import Present, middle


@dataclass(frozen=True, slots=True)
class Breakout:
    """A lasting change in a series."""

    index: int
    """Position in the input, from 0, of the first value after the change."""
    before: float
    """Median of the values since the previous breakout."""
    after: float
    """Median of the values until the next breakout."""
    change: float
    """`after − before`; on a trend or a cycle, the size of the step without them."""
    p_value: float
    """From a permutation test."""


def with_medians(
    series: Present, splits: Sequence[int], p_values: Sequence[float], sizes: Sequence[float | None] | None = None
) -> list[Breakout]:
    """Breakouts at `splits`, which count present values only. A size of None stands for `after − before`."""
    medians = [middle(segment) for segment in np.split(series.values, splits)]
    return [
        Breakout(int(series.rows[split]), before, after, after - before if size is None else size, p_value)
        for split, before, after, size, p_value in zip(
            splits, medians[:-1], medians[1:], sizes or [None] * len(splits), p_values, strict=True
        )
    ]
