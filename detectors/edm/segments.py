"""Find the steps in a series without spikes: start with splits everywhere, and drop the weakest until all are sound.

Working from too many splits finds a short pulse in a long series, and keeps other steps out of each one's yardstick.
"""

from collections.abc import Callable

import numpy as np

from edm.contrasts import Contrast, Sums
from edm.evidence import Evidence, weigh
from edm.inputs import Indexes
from edm.wander import Wander, Yardstick

# Steps within this factor of each other may be pieces of one trend, and need this much of a sound edge score.
ALIKE = 3
EDGE_SHARE = 0.6
# Places tried in each round of the coarse-to-fine search for a split's best place.
GRID = 9


def find_steps(sums: Sums, min_size: int) -> tuple[Indexes, Evidence]:
    """The bounds of the segments, with 0 and the length at the ends, and the evidence for each inner one."""
    wander = Wander(sums)
    bounds = _first_bounds(sums, min_size)
    while len(bounds) > 2:
        yardstick = wander.near(bounds)
        for parity in (0, 1):  # Neighbours take turns, since each limits the other.
            _relocate(sums, bounds, yardstick, np.arange(parity, len(bounds) - 2, 2), min_size)
        evidence = weigh(sums, bounds[:-2], bounds[1:-1], bounds[2:], wander.near(bounds), min_size)
        evidence = _distrust_staircases(evidence)
        score = np.pad(evidence.score, 1, constant_values=np.inf)
        if score.min() >= 1:
            return bounds, evidence
        # Among equal scores, as in a constant stretch, every other split goes.
        score = score + 1e-12 * (np.arange(len(score)) % 2)
        weakest = (evidence.score < 1) & (score[1:-1] <= score[:-2]) & (score[1:-1] <= score[2:])
        weakest[evidence.score.argmin()] = True
        bounds = np.delete(bounds, np.flatnonzero(weakest) + 1)
    return bounds, Evidence(np.empty(0), np.empty(0), np.empty(0), np.empty(0, np.intp), np.empty(0, np.bool_))


def _distrust_staircases(evidence: Evidence) -> Evidence:
    """A trend cut into pieces is a run of like steps in one direction. There the edge contrast must agree."""
    size = np.pad(evidence.size, 1)
    ratios = np.stack([size[:-2], size[2:]]) * evidence.size / (evidence.size**2 + 1e-300)
    in_run = ((ratios > 1 / ALIKE) & (ratios < ALIKE)).any(axis=0)
    return evidence._replace(
        score=np.minimum(evidence.score, np.where(in_run, evidence.edge_score / EDGE_SHARE, np.inf))
    )


def _first_bounds(sums: Sums, min_size: int) -> Indexes:
    """A split at each peak of the narrowest level contrast, and more between peaks that are far apart."""
    splits = np.arange(min_size, len(sums) - min_size + 1)
    change = sums.level(splits - min_size, splits, splits + min_size).size
    # Less the usual change, or a step against a trend would be a trough.
    strength = np.abs(change - np.median(change) * (len(splits) > 4 * min_size))
    highest = strength.copy()
    for shift in range(1, min(min_size, len(splits))):
        highest[shift:] = np.maximum(highest[shift:], strength[:-shift])
        highest[:-shift] = np.maximum(highest[:-shift], strength[shift:])
    bounds = [0]
    for peak in splits[strength == highest].tolist():
        if peak - bounds[-1] >= min_size:
            bounds.append(peak)
    return np.array([*bounds, len(sums)])


def _relocate(sums: Sums, bounds: Indexes, yardstick: Yardstick, which: Indexes, min_size: int) -> None:
    """Move some inner bounds to where either contrast peaks between their neighbours, if the evidence is better."""
    start, split, end = bounds[which], bounds[which + 1], bounds[which + 2]
    places = np.stack([split, *(_peak(each, start, end, min_size) for each in (sums.level, sums.edge))])
    thrice = Yardstick(*(np.tile(rows[:, which], 3) for rows in yardstick))
    scores = weigh(sums, np.tile(start, 3), places.ravel(), np.tile(end, 3), thrice, min_size).score
    bounds[which + 1] = places[scores.reshape(3, -1).argmax(axis=0), np.arange(len(which))]


def _peak(
    contrast: Callable[[Indexes, Indexes, Indexes], Contrast], start: Indexes, end: Indexes, min_size: int
) -> Indexes:
    """Where a contrast between the two parts of each `[start, end)` is strongest, searched coarse to fine."""
    low, high = start + min_size, end - min_size
    while True:
        stride = np.maximum(-(-(high - low) // (GRID - 1)), 1)
        places = np.minimum(low + stride * np.arange(GRID)[:, None], high)
        best: Indexes = places[contrast(start, places, end).strength.argmax(axis=0), np.arange(len(start))]
        if (stride == 1).all():
            return best
        low, high = np.maximum(best - stride + 1, low), np.minimum(best + stride - 1, high)
