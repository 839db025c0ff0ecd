"""Changes that take a while: flat, a slope, flat again. Each is one breakout, where a trend that goes on is none."""

from typing import NamedTuple

import numpy as np

from edm.hindsight.contrasts import Sums
from edm.inputs import Floats

# A ramp is fitted to this many means of blocks.
BLOCKS = 48
# Each flat side lasts at least this share of the slope's time. The crests of a sine last less.
SETTLED = 0.75
# The sides stray from their levels by at most this share of the change, beyond what noise explains.
FLAT = 0.06
# The change is at least this many times the median of what the rest of the stretch drifts in as long a time.
STANDS_OUT = 9
# A stretch is searched only where its parts differ by this many times the variance of its noise.
WORTH_A_LOOK = 40


class Ramp(NamedTuple):
    start: int
    end: int


def find_ramps(sums: Sums, start: int, end: int, min_size: int) -> list[Ramp]:
    """The ramps in `[start, end)`, in order."""
    ramps, stretches = [], [(start, end)]
    while stretches:
        start, end = stretches.pop()
        if end - start >= 5 * min_size and (ramp := _main_ramp(sums, start, end, min_size)):
            ramps.append(ramp)
            stretches += [(start, ramp.start), (ramp.end, end)]
    return sorted(ramps)


def _main_ramp(sums: Sums, start: int, end: int, min_size: int) -> Ramp | None:
    """Look around the strongest split, in ever narrower windows, since other changes may lie further out."""
    splits = np.arange(start + min_size, end - min_size + 1, 1 + (end - start) // 4096)
    first, past = np.array([start]), np.array([end])
    strengths, noise = sums.level(first, splits, past).strength, float(sums.noise(first, past)[0])
    if strengths.max() <= WORTH_A_LOOK * max(noise, sums.resolution):
        return None
    centre = int(splits[strengths.argmax()])
    reach = max(centre - start, end - centre)
    while reach >= 3 * min_size:
        low, high = max(centre - reach, start), min(centre + reach, end)
        ramp = _fit(sums.values[low:high], noise, min_size)
        if ramp and _stands_out(sums, start, ramp := Ramp(low + ramp.start, low + ramp.end), end, min_size):
            return ramp
        reach //= 2
    return None


def _fit(values: Floats, noise: float, min_size: int) -> Ramp | None:
    """The ramp that fits best, if its sides are long and flat."""
    edges = np.linspace(0, len(values), min(BLOCKS, len(values)) + 1).astype(np.intp)
    means = np.add.reduceat(values, edges[:-1]) / np.diff(edges)
    firsts, pasts = np.triu_indices(len(edges), 1)
    shapes = np.clip((np.arange(len(means)) + 0.5 - firsts[:, None]) / (pasts - firsts)[:, None], 0, 1)
    shapes -= shapes.mean(axis=1, keepdims=True)
    best = ((shapes @ means) ** 2 / (shapes**2).sum(axis=1)).argmax()
    ramp = Ramp(int(edges[firsts[best]]), int(edges[pasts[best]]))
    if min(ramp.start, len(values) - ramp.end) < max(2 * min_size, SETTLED * (ramp.end - ramp.start)):
        return None
    before, after = means[: firsts[best]], means[pasts[best] :]
    allowed = (FLAT * (after.mean() - before.mean())) ** 2 + 2 * noise * len(means) / len(values)
    return ramp if max(before.var(), after.var()) <= allowed else None


def _stands_out(sums: Sums, start: int, ramp: Ramp, end: int, min_size: int) -> bool:
    """Wander is full of small ramps. The yardstick is a median, which other true ramps leave alone."""
    length = ramp.end - ramp.start
    block = max(min_size, int(SETTLED * length) // 2)
    sides = (start, ramp.start), (ramp.end, end)
    splits = np.concatenate([np.arange(first + block, past - block + 1, block // 2) for first, past in sides])
    drift = np.median(np.abs(sums.level(splits - block, splits, splits + block).size)) * np.sqrt(1 + length / block)
    change = (
        sums.values[ramp.end : ramp.end + 2 * block].mean() - sums.values[ramp.start - 2 * block : ramp.start].mean()
    )
    return bool(abs(change) > STANDS_OUT * drift)
