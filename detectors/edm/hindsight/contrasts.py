"""Two ways to measure a change at a split, each in constant time from running sums.

The *level* contrast compares the two sides' averages. It is the more precise, but a trend moves it too. The *edge*
contrast extends a line from each side to the split, so that trends, bends and smooth curves leave it near zero.
"""

from typing import NamedTuple

import numpy as np

from edm.inputs import Floats, Indexes

# Running sums round off about here, as a share of the range of the values. Anything smaller is no change.
RESOLUTION = 1e-7


class Contrast(NamedTuple):
    """A measured change, and the variance that each side would give it in independent noise of variance 1."""

    size: Floats
    left_variance: Floats
    right_variance: Floats

    @property
    def strength(self) -> Floats:
        """The squared size, on the scale of the noise's variance."""
        return self.size**2 / (self.left_variance + self.right_variance)


class Sums:
    """Running sums of a series without spikes. Each method takes arrays of windows `[start, split)`, `[split, end)`."""

    def __init__(self, values: Floats, rows: Indexes) -> None:
        self.values, self.rows = values, rows
        self.resolution = float(RESOLUTION * np.ptp(values)) ** 2 + 1e-200
        """The least variance that is not rounding."""
        self._values = _running(values)
        self._rows = _running(rows.astype(np.float64))
        self._borders = (rows[:-1] + rows[1:]) / 2
        self._roughness = _running(np.diff(values) ** 2 / 2)

    def __len__(self) -> int:
        return len(self.values)

    def level(self, start: Indexes, split: Indexes, end: Indexes) -> Contrast:
        size = _mean(self._values, split, end) - _mean(self._values, start, split)
        return Contrast(size, 1 / (split - start), 1 / (end - split))

    def edge(self, start: Indexes, split: Indexes, end: Indexes) -> Contrast:
        """Needs two values on each side."""
        # Both sides at once, since on short arrays it is the number of NumPy's calls that takes the time.
        far = np.empty((2, *np.broadcast(start, split, end).shape), np.intp)
        far[0], far[1] = start, end
        values, variances = self._extend(split, far, self._borders.take(split - 1))
        return Contrast(values[1] - values[0], variances[0], variances[1])

    def noise(self, start: Indexes, end: Indexes) -> Floats:
        """The variance that the differences between neighbours suggest."""
        return _mean(self._roughness, start, end - 1)

    def _extend(self, near: Indexes, far: Indexes, row: Floats) -> tuple[Floats, Floats]:
        """The line through the centres of a window's halves, at `row`, and its variance."""
        half = (near + far) >> 1
        inner, outer = 1 / (half - near), 1 / (far - half)
        rows, values = self._rows.take(half), self._values.take(half)
        near_row, near_value = (rows - self._rows.take(near)) * inner, (values - self._values.take(near)) * inner
        beyond = (row - near_row) / (near_row - (self._rows.take(far) - rows) * outer)
        value = near_value + beyond * (near_value - (self._values.take(far) - values) * outer)
        return value, np.abs((1 + beyond) ** 2 * inner + beyond**2 * outer)


def _running(values: Floats) -> Floats:
    sums = np.zeros(len(values) + 1)
    np.cumsum(values, out=sums[1:])
    return sums


def _mean(sums: Floats, start: Indexes, end: Indexes) -> Floats:
    return (sums.take(end) - sums.take(start)) / (end - start)
