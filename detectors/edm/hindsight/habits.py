"""Changes that a series makes all the time are its habits, not breakouts: bursts, a sawtooth, a rounded trend."""

from itertools import groupby, pairwise

import numpy as np

from edm.inputs import Floats, Indexes, middle

# An excursion of up to this many times `min_size` can be a burst.
LONGEST_BURST = 5
# It is one if, within this many times its length, there are this many others of at least these shares of its length
# and of its height.
NEARBY = 80
HABIT = 3
ALIKE_LENGTH, ALIKE_HEIGHT = 1 / 3, 1 / 3
# ...and if the series spends this share of that time at one baseline. Otherwise it just has many levels.
AT_REST = 0.6
# This many steps in a row, each to the next possible value, are a trend that was rounded.
TICKS = 10


def bursts(values: Floats, bounds: Indexes, min_size: int) -> list[slice]:
    """The segments that are habitual bursts. `values` still have their spikes."""
    found, longest = [], LONGEST_BURST * min_size
    for start, end in pairwise(bounds.tolist()):
        if end - start > longest:
            continue
        reach = NEARBY * (end - start)
        first = max(min(start - reach, len(values) - 2 * reach), 0)
        nearby = values[first : first + 2 * reach]
        baseline = middle(nearby)
        height = middle(values[start:end]) - baseline
        at_rest = np.abs(nearby - baseline) < ALIKE_HEIGHT * abs(height)
        sides = at_rest[: start - first][-longest:], at_rest[end - first :][:longest]
        if at_rest.mean() < AT_REST or any(len(side) and not side.any() for side in sides):
            continue
        away = np.pad((nearby - baseline) * np.sign(height) > ALIKE_HEIGHT * abs(height), 1)
        begins, ends = first + np.flatnonzero(away[1:] != away[:-1]).reshape(-1, 2).T
        alike = (ends - begins >= ALIKE_LENGTH * (end - start)) & (ends - begins <= longest)
        if np.count_nonzero(alike & ((ends <= start) | (begins >= end))) >= HABIT:
            found.append(slice(start, end))
    return found


def teeth(values: Floats, bounds: Indexes, sizes: Floats) -> list[int]:
    """Which steps belong to a sawtooth: several in a row go one way, and the slopes between them undo each."""
    undone = []
    for step, size in enumerate(sizes):
        # A tooth cut short by an end of the series says little, so either neighbour may do the undoing.
        rises = [rise(values[start:end]) for start, end in pairwise(bounds[step : step + 3])]
        undone.append(np.sign(size) * any(-rise / size > 0.5 for rise in rises))
    runs = [list(run) for way, run in groupby(range(len(sizes)), key=undone.__getitem__) if way]
    return [step for run in runs if len(run) >= HABIT and _stays_level(values, bounds, sizes, run) for step in run]


def ticks(values: Floats, bounds: Indexes) -> list[int]:
    """Which steps are a slow trend's ticks from one rounded value to the next."""
    if len(bounds) - 2 < TICKS:
        return []
    medians = [middle(segment) for segment in np.split(values, bounds[1:-1])]
    moves = np.diff(np.searchsorted(np.unique(values), medians))
    runs = [list(run) for move, run in groupby(range(len(moves)), key=moves.__getitem__) if abs(move) == 1]
    return [step for run in runs if len(run) >= TICKS for step in run]


def rise(values: Floats) -> float:
    """How far two or more values climb from first to last, by the medians of their halves."""
    return 2 * (middle(values[len(values) // 2 :]) - middle(values[: len(values) // 2]))


def _stays_level(values: Floats, bounds: Indexes, sizes: Floats, run: list[int]) -> bool:
    """Steps against a steep trend are undone too, but there the series still gets somewhere."""
    return bool(abs(values[bounds[run[-1] + 1]] - values[bounds[run[0] + 1]]) < abs(sizes[run[1:]].sum()) / 2)
