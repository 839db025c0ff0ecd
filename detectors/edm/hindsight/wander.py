"""The yardstick for a change: how large the same contrast is elsewhere in the series, where nothing changed.

Measured at every width of window, it absorbs autocorrelation, drift, repeated values and what is left of a cycle.
"""

from typing import NamedTuple

import numpy as np

from edm.hindsight.contrasts import Sums
from edm.inputs import Floats, Indexes

# A split is compared with the segments within this many window widths of it, and at least this many values.
NEARBY_WIDTHS = 16
NEARBY_VALUES = 128
# Wide windows are few. What narrower ones predict for them counts as this many windows.
PRIOR_WINDOWS = 8
# Wander that grew from one width to the next is expected to grow again, by this power of that growth.
PERSISTENCE = 0.8
# Windows measured at a time, which keeps the temporary arrays in the processor's cache.
CHUNK = 1 << 14


class Yardstick(NamedTuple):
    """Mean strengths of contrasts near each split: a row for each width of 1, 2, 4... values, a column a split."""

    level: Floats
    edge: Floats


class Wander:
    """The strength of both contrasts in half-overlapping windows of every width."""

    def __init__(self, sums: Sums) -> None:
        self.widths = 2 ** np.arange((len(sums) - 1).bit_length() + 1)
        self._strengths = [_strengths(sums, int(width)) for width in self.widths]
        self._floor = sums.resolution

    def near(self, bounds: Indexes) -> Yardstick:
        """The yardstick at each inner bound, from the windows that cross no bound."""
        widths = self.widths[self.widths < 2 * np.diff(bounds).max()]
        measured = np.empty((2, len(widths), len(bounds) - 2))
        for row in range(len(widths)):
            total, windows = self._nearby(bounds, row)
            if row == 0:
                measured[:, 0] = np.maximum(total / windows, self._floor)
                continue
            narrower = measured[:, row - 1]
            growth = np.minimum(narrower / measured[:, max(row - 2, 0)], 4) ** PERSISTENCE
            independent = windows / 2
            blend = (PRIOR_WINDOWS * narrower * growth + total / 2) / (PRIOR_WINDOWS + independent)
            # Splits were put where they flatten their segments most, so a fall with width is not to be believed.
            measured[:, row] = np.maximum(blend, narrower)
        return Yardstick(*measured)

    def _nearby(self, bounds: Indexes, row: int) -> tuple[Floats, Indexes]:
        """The summed strength and the number of the windows in the segments near each inner bound."""
        width, strengths = int(self.widths[row]), self._strengths[row]
        stride, last = _stride(width), strengths.shape[1] - 1
        first = np.minimum(-(-bounds[:-1] // stride), last)
        past = np.clip((bounds[1:] - 2 * width) // stride + 1, first, last)
        # Not by differences of a running sum: the windows across a large step would round the others away.
        totals = np.add.reduceat(strengths, np.column_stack([first, past]).ravel(), axis=1)[:, ::2] * (past > first)
        reach = max(NEARBY_WIDTHS * width, NEARBY_VALUES)
        left = np.searchsorted(bounds[1:], bounds[1:-1] - reach, side="right")
        right = np.searchsorted(bounds[:-1], bounds[1:-1] + reach)
        running_total = np.concatenate([np.zeros((2, 1)), totals.cumsum(axis=1)], axis=1)
        running_count = np.concatenate([[0], (past - first).cumsum()])
        return running_total[:, right] - running_total[:, left], running_count[right] - running_count[left]


def _stride(width: int) -> int:
    return max(width // 2, 1)


def _strengths(sums: Sums, width: int) -> Floats:
    """A row for each contrast, and a last column of zeros, so that a range may end past the last window."""
    splits = np.arange(width, len(sums) - width + 1, _stride(width))
    strengths = np.zeros((2, len(splits) + 1))
    for at in range(0, len(splits), CHUNK):
        split = splits[at : at + CHUNK]
        for row, contrast in enumerate([sums.level, sums.edge if width > 1 else sums.level]):
            strengths[row, at : at + len(split)] = contrast(split - width, split, split + width).strength
    return strengths
