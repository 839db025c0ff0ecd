"""Place each change by least absolute deviation, size it by medians, and test it by permutation."""

from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from edm.hindsight import curves
from edm.hindsight.candidates import Candidate
from edm.hindsight.contrasts import Sums
from edm.hindsight.habits import LONGEST_BURST
from edm.inputs import Floats, middle

# The paper's test.
PERMUTATIONS = 199
LEVEL = 0.05
# Values are permuted in about this many blocks, which keeps their short-range correlation.
BLOCKS = 48
# In the test one side is at most this many times as long as the other, so that the short one fills several blocks.
LOPSIDED = 3
# Standard deviations of normal noise in its median absolute deviation.
SIGMAS_PER_DEVIATION = 1.4826
# Beside a change this many times as large, one that lies within the noise or has a score below this is left out.
DWARFED = 8
BEYOND_DOUBT = 2.5
# Unless its score is beyond doubt, a step on level ground keeps this share of its size for this many `min_size`.
LASTING, HORIZON = 0.25, 24
# Noise can put a split a value or so off, so a change may fall this much short of `min_size`.
SHORTFALL = 1


class Change(NamedTuple):
    split: int
    row: int
    size: float
    noise: float
    """The standard deviation around it, by medians."""
    sloped: bool
    score: float
    p_value: float


def confirm(values: Floats, sums: Sums, candidates: list[Candidate], min_size: int) -> list[Change]:
    """The candidates that last, matter and are significant. `values` still have their spikes."""
    changes: list[Change] = []
    for at, candidate in enumerate(candidates):
        width = max(candidate.width, (2 if candidate.sloped else 4) * min_size)
        earliest = max(candidates[at - 1].end, changes[-1].split) if at else 0
        latest = candidates[at + 1].start if at + 1 < len(candidates) else len(values)
        window = slice(max(earliest, candidate.start - width), min(latest, candidate.end + width))
        change = _measure(values, sums, window, candidate)
        horizon = slice(
            max(earliest, change.split - HORIZON * min_size), min(latest, change.split + HORIZON * min_size)
        )
        changes.append(change if _lasts(values, change, horizon, candidate) else change._replace(size=0.0))
    largest = max((abs(change.size) for change in changes if change.p_value <= LEVEL), default=0)
    kept = [
        change.size != 0
        and change.p_value <= LEVEL
        and min_size <= change.split + SHORTFALL <= len(values) - min_size + 2 * SHORTFALL
        and (abs(change.size) > largest / DWARFED or (abs(change.size) > change.noise and change.score > BEYOND_DOUBT))
        for change in changes
    ]
    for at, (first, second) in enumerate(pairwise(changes)):
        length = second.split - first.split
        is_pulse = (
            length <= LONGEST_BURST * min_size and abs(first.size + second.size) < abs(first.size - second.size) / 3
        )
        if is_pulse and (length < min_size - SHORTFALL or not (kept[at] and kept[at + 1])):
            kept[at] = kept[at + 1] = False  # Half a pulse would read as a change that stayed.
    return list(compress(changes, kept))


def _measure(values: Floats, sums: Sums, window: slice, candidate: Candidate) -> Change:
    rows, calm = sums.rows[window], sums.values[window]
    start, end = candidate.start - window.start, candidate.end - window.start
    if min(start, len(rows) - end) < 2:
        return Change(candidate.start, 0, 0.0, 0.0, False, 0.0, 1.0)
    trend = curves.fit(calm, rows, start).trend if candidate.sloped else np.zeros(len(rows))
    level = values[window] - trend
    before, after = middle(level[:start]), middle(level[end:])
    split = least_deviation_split(level, before, after) if before != after else start
    noise = SIGMAS_PER_DEVIATION * middle(np.abs(np.concatenate([level[:start] - before, level[end:] - after])))
    p_value = _p_value(calm - trend, split)
    if p_value <= LEVEL and abs(after - before) < noise:  # So faint a step may be the work of levelling the spikes.
        p_value = max(p_value, _p_value(level, split))
    return Change(
        window.start + split, int(rows[split]), after - before, noise, bool(trend.any()), candidate.score, p_value
    )


def _lasts(values: Floats, change: Change, horizon: slice, candidate: Candidate) -> bool:
    if (
        change.size == 0
        or change.sloped
        or change.score > BEYOND_DOUBT
        or candidate.width > horizon.stop - horizon.start
    ):
        return True
    return (
        middle(values[change.split : horizon.stop]) - middle(values[horizon.start : change.split])
    ) / change.size > LASTING


def least_deviation_split(values: Floats, before: float, after: float) -> int:
    """As the kernel in `edm.kernels.refine`, for callers that must not wait for a compiler."""
    clipped = np.clip(values, min(before, after), max(before, after))
    costs = np.cumsum(np.abs(clipped - before) - np.abs(clipped - after))
    return 2 + int(costs[1:-2].argmin())


def _p_value(values: Floats, split: int) -> float:
    """How often blocks of ranks in random order have a split as strong as their best in the true order."""
    reach = LOPSIDED * min(split, len(values) - split)
    first = max(split - reach, 0)
    values, split = values[first : split + reach], split - first
    _, which, ties = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (ties.cumsum() - ties / 2)[which]
    size = -(-len(values) // BLOCKS)
    blocks = ranks[split % size : len(values) - (len(values) - split) % size].reshape(-1, size).mean(axis=1)
    orders = np.random.default_rng(0).permuted(np.tile(blocks - blocks.mean(), (PERMUTATIONS + 1, 1)), axis=1)
    orders[0] = blocks - blocks.mean()
    left = np.arange(1, len(blocks))
    statistics = (orders.cumsum(axis=1)[:, :-1] ** 2 / (left * (len(blocks) - left))).max(axis=1)
    return float(np.mean(statistics >= statistics[0] * (1 - 1e-9)))
