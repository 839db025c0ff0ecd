"""Changes that a series makes all the time are its habits, not breakouts: bursts, and the drops of a sawtooth."""

from itertools import groupby, pairwise

import numpy as np

from edm.inputs import Floats, Indexes, middle

# An excursion of up to this many times `min_size` can be a burst.
LONGEST_BURST = 5
# It is one if, within this many times its length, there are this many others of at least this share of its length
# and of its height.
NEARBY = 60
HABIT = 3
ALIKE = 1 / 3
# ...and if the series spends this share of that time at one baseline. Otherwise it just has many levels.
AT_REST = 0.6


def bursts(values: Floats, bounds: Indexes, min_size: int) -> list[tuple[slice, float]]:
    """The segments that are habitual bursts, each with the baseline around it. `values` still have their spikes."""
    found, longest = [], LONGEST_BURST * min_size
    for start, end in pairwise(bounds.tolist()):
        if end - start > longest:
            continue
        first = max(start - NEARBY * (end - start), 0)
        nearby = values[first : end + NEARBY * (end - start)]
        baseline = middle(nearby)
        height = middle(values[start:end]) - baseline
        if height == 0 or np.mean(np.abs(nearby - baseline) < ALIKE * abs(height)) < AT_REST:
            continue
        away = np.pad((nearby - baseline) * np.sign(height) > ALIKE * abs(height), 1)
        begins, ends = first + np.flatnonzero(away[1:] != away[:-1]).reshape(-1, 2).T
        alike = (ends - begins >= ALIKE * (end - start)) & (ends - begins <= longest)
        if np.count_nonzero(alike & ((ends <= start) | (begins >= end))) >= HABIT:
            found.append((slice(start, end), baseline))
    return found


def teeth(values: Floats, bounds: Indexes, sizes: Floats) -> list[int]:
    """Which steps belong to a sawtooth: several in a row go one way, and the slopes between them undo each."""
    undone = []
    for step, size in enumerate(sizes):
        # A tooth cut short by an end of the series says little, so either neighbour may do the undoing.
        rises = [_rise(values[start:end]) for start, end in pairwise(bounds[step : step + 3])]
        undone.append(np.sign(size) * any(-rise / size > 0.5 for rise in rises))
    runs = [list(run) for way, run in groupby(range(len(sizes)), key=undone.__getitem__) if way]
    return [step for run in runs if len(run) >= HABIT and _stays_level(values, bounds, sizes, run) for step in run]


def _rise(values: Floats) -> float:
    return 2 * (middle(values[len(values) // 2 :]) - middle(values[: len(values) // 2]))


def _stays_level(values: Floats, bounds: Indexes, sizes: Floats, run: list[int]) -> bool:
    """Steps against a steep trend are undone too, but there the series still gets somewhere."""
    return bool(abs(values[bounds[run[-1] + 1]] - values[bounds[run[0] + 1]]) < abs(sizes[run[1:]].sum()) / 2)
