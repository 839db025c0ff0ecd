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
CHUNK = 1 << 12


class Yardstick(NamedTuple):
    """Mean strengths of contrasts near each split: a row for each width of 1, 2, 4... values, a column a split."""

    level: Floats
    edge: Floats


class Wander:
    """The strength of both contrasts in half-overlapping windows of every width."""

    def __init__(self, sums: Sums) -> None:
        self.widths = 2 ** np.arange((len(sums) - 1).bit_length() + 1)
        strengths = [_strengths(sums, int(width)) for width in self.widths]
        self._strengths = np.concatenate(strengths, axis=1)
        self._starts = np.cumsum([0, *(each.shape[1] for each in strengths)])[:, None]
        """Where each width's windows begin among the strengths."""
        self._floor = sums.resolution

    def near(self, bounds: Indexes) -> Yardstick:
        """The yardstick at each inner bound, from the windows that cross no bound."""
        totals, windows = self._nearby(bounds, self.widths[self.widths < 2 * (bounds[1:] - bounds[:-1]).max(), None])
        weights = PRIOR_WINDOWS + windows / 2  # Windows that overlap by half count half.
        # A flat row for each width, with both contrasts, is what NumPy is quickest on.
        trusts, seen = np.concatenate([PRIOR_WINDOWS / weights] * 2, axis=1), np.hstack(list(totals / 2 / weights))
        measured = [np.maximum(totals[:, 0] / np.maximum(windows[0], 1), self._floor).ravel()] * 2
        for trust, own in zip(trusts[1:], seen[1:], strict=True):
            narrower = measured[-1]
            growth = np.minimum(narrower / measured[-2], 4.0) ** PERSISTENCE
            # Splits were put where they flatten their segments most, so a fall with width is not to be believed.
            measured.append(np.maximum(trust * narrower * growth + own, narrower))
        return Yardstick(*np.array(measured[1:]).reshape(len(windows), 2, -1).swapaxes(0, 1))

    def _nearby(self, bounds: Indexes, widths: Indexes) -> tuple[Floats, Floats]:
        """For a column of widths, the summed strength and the number of the windows in the segments near each bound."""
        starts, strides = self._starts[: len(widths)], np.maximum(widths // 2, 1)
        last = self._starts[1 : len(widths) + 1] - starts - 1
        first = np.minimum(-(-bounds[:-1] // strides), last)
        past = np.minimum(np.maximum((bounds[1:] - 2 * widths) // strides + 1, first), last)
        # Not by differences of a running sum: the windows across a large step would round the others away.
        ranges = np.stack([starts + first, starts + past], axis=2).ravel()
        totals = np.add.reduceat(self._strengths, ranges, axis=1)[:, ::2].reshape(2, *first.shape) * (past > first)
        running = np.zeros((3, len(widths), len(bounds)))
        np.cumsum([*totals, past - first], axis=2, out=running[:, :, 1:])
        reach, rows = np.maximum(NEARBY_WIDTHS * widths, NEARBY_VALUES), np.arange(len(widths))[:, None]
        left = bounds[1:].searchsorted(bounds[1:-1] - reach, side="right")
        right = bounds[:-1].searchsorted(bounds[1:-1] + reach)
        nearby = running[:, rows, right] - running[:, rows, left]
        return nearby[:2], nearby[2]


def _strengths(sums: Sums, width: int) -> Floats:
    """A row for each contrast, and a last column of zeros, so that a range may end past the last window."""
    splits = np.arange(width, len(sums) - width + 1, max(width // 2, 1))
    strengths = np.zeros((2, len(splits) + 1))
    for at in range(0, len(splits), CHUNK):
        split = splits[at : at + CHUNK]
        for row, contrast in enumerate([sums.level, sums.edge if width > 1 else sums.level]):
            strengths[row, at : at + len(split)] = contrast(split - width, split, split + width).strength
    return strengths
