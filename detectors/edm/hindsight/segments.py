"""Find the steps in a series: start with splits everywhere, and drop the weakest until all are sound.

Working from too many splits finds a short pulse in a long series, and keeps other steps out of each one's yardstick.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edm.hindsight import cycles
from edm.hindsight.contrasts import Contrast, Sums
from edm.hindsight.evidence import BASE_THRESHOLD, Evidence, weigh
from edm.hindsight.spikes import without_spikes
from edm.hindsight.wander import Wander, Yardstick
from edm.inputs import Floats, Indexes

# The bar rises in stages, so that idle splits go before true ones that they crowd. The last is that of a sound step.
BARS = (0.4, 1.0)
# Among more than this many splits, one with a score below this goes unless it beats both neighbours. That spares
# half of the rounds on a long series.
CROWD, IDLE = 8, 0.25
# Among more than this many splits, idle ones go without being moved first, while they are this share of them.
THRONG, MANY_IDLE = 32, 0.25
# The usual change at a split is the median over this many windows on each side.
NEIGHBOURS = 2
# Peaks with a squared z-score below this start with no split. That spares most of the work on noise.
FAINT = 4
# Level ground varies by at most this many times what the differences between neighbours suggest.
FLAT = 1.25
# Places tried in each round of the coarse-to-fine search for a split's best place.
GRID = 9
# A round of this many places costs little more than NumPy's calls alone, so a few splits get a finer grid.
FREE_PLACES = 300


class Segmented(NamedTuple):
    """A series cut at its steps."""

    values: Floats
    sums: Sums
    """Of the values without spikes."""
    bounds: Indexes
    """Where each segment starts, and last the number of values."""
    evidence: Evidence
    """For each inner bound."""

    def levels(self) -> Floats:
        lengths = np.diff(self.bounds)
        return np.repeat(np.add.reduceat(self.sums.values, self.bounds[:-1]) / lengths, lengths)

    @property
    def steps(self) -> int:
        return len(self.bounds) - 2

    def unexplained(self, smoothing: float | None = None) -> float:
        """The variance that the steps leave, less any drift slower than `smoothing` rows."""
        rest = self.sums.values - self.levels()
        return float(np.var(rest - cycles.level_under(rest, self.sums.rows, smoothing) if smoothing else rest))


def segment(values: Floats, rows: Indexes, min_size: int) -> Segmented:
    """Cut `2 * min_size` or more values, which stand at `rows`, into segments of `min_size` or more."""
    sums = Sums(without_spikes(values, min_size), rows)
    wander = Wander(sums)
    bounds = _thinned(sums, wander, _first_bounds(sums, min_size), min_size)
    placed: set[tuple[int, int]] = set()
    for bar in BARS:
        bounds, evidence = _prune(sums, wander, _with_second_chances(sums, bounds, min_size), bar, min_size, placed)
    return Segmented(values, sums, bounds, evidence)


def _thinned(sums: Sums, wander: Wander, bounds: Indexes, min_size: int) -> Indexes:
    """Drop idle splits where they stand, for as long as they are many. Finding each a better place takes longest."""
    while len(bounds) > THRONG:
        score = weigh(sums, bounds[:-2], bounds[1:-1], bounds[2:], wander.near(bounds), min_size).score
        idle = (score < IDLE) & (score <= np.maximum(*_neighbours(score)))
        if np.count_nonzero(idle) < MANY_IDLE * len(score):
            break
        bounds = np.delete(bounds, np.flatnonzero(idle) + 1)
    return bounds


def _neighbours(score: Floats) -> tuple[Floats, Floats]:
    """The scores to beat on each side. Among equal ones, as in a constant stretch, every other split fails."""
    ties = 1e-12 * (np.arange(len(score)) % 2 * -2 + 1)
    return np.concatenate([[np.inf], score[:-1]]) + ties, np.concatenate([score[1:], [np.inf]]) + ties


def _prune(
    sums: Sums, wander: Wander, bounds: Indexes, bar: float, min_size: int, placed: set[tuple[int, int]]
) -> tuple[Indexes, Evidence]:
    """Drop each split that scores below `bar` and below its neighbours, until none does.

    `placed` gathers the pairs of neighbours between which a split has been placed, and need not be again.
    """
    while len(bounds) > 2:
        yardstick, unmoved = wander.near(bounds), bounds.copy()
        for parity in (0, 1):  # Neighbours take turns, since each limits the other.
            pairs = list(pairwise(bounds[parity::2].tolist()))
            if which := [parity + 2 * at for at, pair in enumerate(pairs) if pair not in placed]:
                _relocate(sums, bounds, yardstick, np.array(which), min_size)
                placed.update(pairs)
        if (bounds != unmoved).any():
            yardstick = wander.near(bounds)
        evidence = weigh(sums, bounds[:-2], bounds[1:-1], bounds[2:], yardstick, min_size)
        if evidence.score.min() >= bar:
            return bounds, evidence
        score, neighbours = evidence.score, _neighbours(evidence.score)
        weakest = (score < bar) & (score <= np.minimum(*neighbours))
        if len(bounds) > CROWD:
            weakest |= (score < IDLE) & (score <= np.maximum(*neighbours))
        weakest[score.argmin()] = True
        bounds = np.delete(bounds, np.flatnonzero(weakest) + 1)
    return bounds, Evidence(np.empty(0), np.empty(0), np.empty(0, np.intp), np.empty(0, np.bool_))


def _with_second_chances(sums: Sums, bounds: Indexes, min_size: int) -> Indexes:
    """Add the best split of each segment, if it could be sound. A step left out spoils its neighbours' yardstick."""
    is_long = np.diff(bounds) >= 2 * min_size
    start, end = bounds[:-1][is_long], bounds[1:][is_long]
    split = _peak(sums.level, start, end, min_size)
    promising = sums.level(start, split, end).strength > 2 * BASE_THRESHOLD * sums.noise(start, end)
    return np.union1d(bounds, split[promising])


def _first_bounds(sums: Sums, min_size: int) -> Indexes:
    """A split at each peak of the narrowest level contrast."""
    splits = np.arange(min_size, len(sums) - min_size + 1)
    change = sums.level(splits - min_size, splits, splits + min_size).size
    # Less the usual change nearby, or a step against a slope would be a trough.
    around = np.pad(change, NEIGHBOURS * min_size, mode="symmetric")
    shifts = range(0, 2 * NEIGHBOURS * min_size + 1, min_size)
    usual = np.sort([around[shift : shift + len(change)] for shift in shifts], axis=0)[NEIGHBOURS]
    bounds = _at_peaks(sums, splits, np.abs(change - usual * (len(change) > len(shifts) * min_size)), min_size)
    if is_flat_between(sums, bounds):
        return bounds
    # On a close staircase, the usual change is the steps themselves.
    stairs = _at_peaks(sums, splits, np.abs(change), min_size)
    return stairs if is_flat_between(sums, stairs) else bounds


def is_flat_between(sums: Sums, bounds: Indexes) -> bool:
    """Whether steps at `bounds` leave nothing but noise."""
    lengths = np.diff(bounds)
    rest = sums.values - np.repeat(np.add.reduceat(sums.values, bounds[:-1]) / lengths, lengths)
    return bool(rest.var() <= FLAT * np.mean(np.diff(rest) ** 2) / 2 + sums.resolution)


def _at_peaks(sums: Sums, splits: Indexes, strength: Floats, min_size: int) -> Indexes:
    highest = strength.copy()
    for shift in range(1, min(min_size, len(splits))):
        highest[shift:] = np.maximum(highest[shift:], strength[:-shift])
        highest[:-shift] = np.maximum(highest[:-shift], strength[shift:])
    peaks, heights = splits[strength == highest], strength[strength == highest]
    noise = sums.noise(peaks - min_size, peaks + min_size) * 2 / min_size
    bounds = [0]
    for peak in peaks[heights**2 > FAINT * (noise + sums.resolution)].tolist():
        if peak - bounds[-1] >= min_size:
            bounds.append(peak)
    return np.array([*bounds, len(sums)])


def _relocate(sums: Sums, bounds: Indexes, yardstick: Yardstick, which: Indexes, min_size: int) -> None:
    """Move some inner bounds to where either contrast peaks between their neighbours, if the evidence is better."""
    start, split, end = bounds[which], bounds[which + 1], bounds[which + 2]
    places = np.stack([split, *(_peak(each, start, end, min_size) for each in (sums.level, sums.edge))])
    if not (movable := (places != split).any(axis=0)).any():
        return
    start, end, places, which = start[movable], end[movable], places[:, movable], which[movable]
    start, end, thrice = (np.concatenate([each] * 3) for each in (start, end, which))
    near = Yardstick(yardstick.level[:, thrice], yardstick.edge[:, thrice])
    scores = weigh(sums, start, places.ravel(), end, near, min_size).score
    bounds[which + 1] = places[scores.reshape(3, -1).argmax(axis=0), np.arange(len(which))]


def _peak(
    contrast: Callable[[Indexes, Indexes, Indexes], Contrast], start: Indexes, end: Indexes, min_size: int
) -> Indexes:
    """Where a contrast between the two parts of each `[start, end)` is strongest, searched coarse to fine."""
    low, high = start + min_size, end - min_size
    grid = max(GRID, FREE_PLACES // max(len(start), 1))
    while True:
        stride = np.maximum(-(-(high - low) // (grid - 1)), 1)
        places = np.minimum(low + stride * np.arange(grid)[:, None], high)
        best: Indexes = places[contrast(start, places, end).strength.argmax(axis=0), np.arange(len(start))]
        if (stride == 1).all():
            return best
        low, high = np.maximum(best - stride + 1, low), np.minimum(best + stride - 1, high)
