"""Place each change by least absolute deviation, size it by medians, and test it by permutation."""

from typing import NamedTuple

import numpy as np

from edm.contrasts import Sums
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
# A short segment between two changes is part of one ramp if its own slope covers this share of them both.
SLOPING = 0.35


class Candidate(NamedTuple):
    """A change over `[start, end)`, which is empty for a step."""

    start: int
    end: int
    width: int
    """How many values on each side speak for it."""
    sloped: bool


class Confirmed(NamedTuple):
    split: int
    size: float
    noise: float
    """The standard deviation around it, by medians."""
    sloped: bool
    p_value: float


def confirm(values: Floats, sums: Sums, candidates: list[Candidate], min_size: int) -> list[Confirmed]:
    """The candidates whose medians differ significantly. `values` still have their spikes."""
    candidates = _join_ramps(sums.values, candidates)
    confirmed: list[Confirmed] = []
    for at, candidate in enumerate(candidates):
        width = max(candidate.width, 2 * min_size)
        earliest = max(candidates[at - 1].end if at else 0, confirmed[-1].split if confirmed else 0)
        latest = candidates[at + 1].start if at + 1 < len(candidates) else len(values)
        first, past = max(earliest, candidate.start - width), min(latest, candidate.end + width)
        if min(candidate.start - first, past - candidate.end) < 2:
            continue
        window, start, end = values[first:past], candidate.start - first, candidate.end - first
        slope = _slope(sums.values[first:past], sums.rows[first:past], start) if candidate.sloped else 0.0
        window = window - slope * (sums.rows[first:past] - sums.rows[first])
        before, after = middle(window[:start]), middle(window[end:])
        if before == after:
            continue
        split = least_deviation_split(window, before, after, max(min_size // 2, 2))
        p_value = _p_value(window, split)
        if p_value <= LEVEL:
            deviation = middle(np.abs(np.concatenate([window[:start] - before, window[end:] - after])))
            noise = SIGMAS_PER_DEVIATION * deviation
            confirmed.append(Confirmed(first + split, after - before, noise, slope != 0, p_value))
    return confirmed


def least_deviation_split(values: Floats, before: float, after: float, margin: int) -> int:
    """As the kernel in `edm.refine`, for callers that must not wait for a compiler."""
    clipped = np.clip(values, min(before, after), max(before, after))
    costs = np.cumsum(np.abs(clipped - before) - np.abs(clipped - after))
    margin = min(margin, len(values) // 2)
    return margin + int(costs[margin - 1 : len(values) - margin].argmin())


def _join_ramps(values: Floats, candidates: list[Candidate]) -> list[Candidate]:
    """The corners of a steep ramp can each pass for a step."""
    joined = candidates[:1]
    for candidate in candidates[1:]:
        last = joined[-1]
        between = values[last.end : candidate.start]
        length = len(between)
        if 2 <= length <= min(last.start, len(values) - candidate.end):
            before, after = values[last.start - length : last.start], values[candidate.end : candidate.end + length]
            change = middle(after) - middle(before)
            rises = [_rise(side) * np.sign(change) for side in (before, between, after)]
            if rises[1] > max(SLOPING * abs(change), 2 * abs(rises[0]), 2 * abs(rises[2])) and _between(
                before, between, after
            ):
                joined[-1] = Candidate(last.start, candidate.end, length, False)
                continue
        joined.append(candidate)
    return joined


def _between(before: Floats, between: Floats, after: Floats) -> bool:
    return (middle(between) - middle(before)) * (middle(after) - middle(between)) > 0


def _rise(values: Floats) -> float:
    return 2 * (middle(values[len(values) // 2 :]) - middle(values[: len(values) // 2]))


def _slope(values: Floats, rows: np.ndarray, split: int) -> float:
    """The least-squares slope that the two sides share, or 0 if noise could explain it."""
    across = np.concatenate([side - side.mean() for side in np.split(rows, [split])])
    up = np.concatenate([side - side.mean() for side in np.split(values, [split])])
    slope = across @ up / (across @ across)
    return float(slope) if slope**2 * (across @ across) > 9 * np.var(up - slope * across) else 0.0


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
