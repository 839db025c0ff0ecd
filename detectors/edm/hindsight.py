"""`edm.detect`: every breakout in a whole series, with nothing to tune.

Level the spikes, take out cycles, find steps and ramps, drop the series' habits, then place and test each change.
It uses NumPy alone, so the first call does not wait for a compiler.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edm import cycles, habits
from edm.confirm import Candidate, Confirmed, confirm
from edm.contrasts import Sums
from edm.evidence import Evidence
from edm.inputs import Floats, Indexes, Values, present, standardised, whole
from edm.ramps import find_ramps
from edm.results import Breakout, with_medians
from edm.segments import find_steps
from edm.spikes import without_spikes

# By default a change must last a twelfth of the series, but no fewer and no more values than these. Fewer than five
# cannot be told from noise, and twelve is twice the usual burst.
SHORTEST, LONGEST = 5, 12
MIN_SIZES = (3, 1000)
# A day and a week, say, or two unrelated rhythms.
MAX_CYCLES = 2
# Steps that repeat stay steps unless a cycle leaves less than this share of what they leave unexplained.
CYCLE_ADVANTAGE = 0.7
# A change within the noise is left out where the series has another this many times as large.
DWARFED = 8


class Segmented(NamedTuple):
    """A series cut at its steps."""

    values: Floats
    sums: Sums
    """Of the values without spikes."""
    bounds: Indexes
    evidence: Evidence

    def levels(self) -> Floats:
        lengths = np.diff(self.bounds)
        return np.repeat(np.add.reduceat(self.sums.values, self.bounds[:-1]) / lengths, lengths)

    def unexplained(self) -> float:
        return float(np.mean((self.sums.values - self.levels()) ** 2))


def detect(values: Values, *, min_size: int | None = None) -> list[Breakout]:
    """Find every lasting change in a series. Spikes, steady trends and cycles are not breakouts.

    Args:
        values: A list, array or pandas series of evenly spaced values. Missing and infinite values are skipped.
        min_size: How many values a change must last. By default 12, and down to 5 in a short series.

    Returns:
        The breakouts in order, none for constant or too-short input. The same input always gives the same answer.

    Raises:
        TypeError, ValueError: `values` is not one series of numbers, or `min_size` is not from 3 to 1,000.

    >>> noise = np.random.default_rng(0).normal(0, 0.5, 900)
    >>> [found] = detect(noise + np.repeat([100, 110], [500, 400]))
    >>> found.index, round(found.before), round(found.after), found.p_value
    (500, 100, 110, 0.005)
    """
    series = present(values)
    if min_size is None:
        min_size = min(max(len(series.values) // 12, SHORTEST), LONGEST)
    min_size = whole("min_size", min_size, *MIN_SIZES)
    if len(series.values) < 2 * min_size or series.values.min() == series.values.max():
        return []
    scaled, unit = standardised(series.values)
    plain = _segment(scaled, series.rows, min_size)
    adjusted = _without_cycles(plain, min_size)
    changes = _confirmed(_without_bursts(adjusted, min_size), min_size)
    sizes = [change.size * unit if change.sloped or adjusted is not plain else None for change in changes]
    return with_medians(series, [change.split for change in changes], [change.p_value for change in changes], sizes)


def _segment(values: Floats, rows: Indexes, min_size: int) -> Segmented:
    sums = Sums(without_spikes(values, min_size), rows)
    return Segmented(values, sums, *find_steps(sums, min_size))


def _without_cycles(series: Segmented, min_size: int) -> Segmented:
    rows = series.sums.rows
    for _ in range(MAX_CYCLES):
        period = cycles.find_period(series.sums.values, rows)
        if period is None:
            break
        level = cycles.level_under(series.sums.values, rows, period)
        rough = _segment(series.values - cycles.estimate(series.values, rows, period, level), rows, min_size)
        # The level smeared each step over a period. Now that the steps are known, it need not.
        steps = rough.levels()
        level = steps + cycles.level_under(rough.sums.values - steps, rows, period)
        adjusted = _segment(series.values - cycles.estimate(series.values, rows, period, level), rows, min_size)
        stepwise = len(series.bounds) > len(adjusted.bounds) + cycles.MIN_REPEATS
        if stepwise and not cycles.follows_the_calendar(period):
            residual = adjusted.sums.values - level
            if (
                min(residual.var(), adjusted.unexplained())
                > CYCLE_ADVANTAGE * series.unexplained() * (1 - period / len(rows)) - 1e-9
            ):
                break
        series = adjusted
    return series


def _without_bursts(series: Segmented, min_size: int) -> Segmented:
    """Level the habitual bursts and start again, since a real step may begin inside one."""
    values, levelled = series.values, series.values.copy()
    for _ in range(2):
        bursts = habits.bursts(values, series.bounds, min_size)
        if not bursts:
            break
        for span, baseline in bursts:
            levelled[span] = baseline
        series = _segment(levelled, series.sums.rows, min_size)
    return series


def _confirmed(series: Segmented, min_size: int) -> list[Confirmed]:
    sums, evidence = series.sums, series.evidence
    teeth = set(habits.teeth(sums.values, series.bounds, evidence.size))
    candidates = [
        Candidate(int(split), int(split), int(evidence.width[step]), bool(evidence.sloped[step]))
        for step, split in enumerate(series.bounds[1:-1])
        if step not in teeth
    ]
    for start, end in pairwise(series.bounds.tolist()):
        candidates += [Candidate(*ramp, end - start, False) for ramp in find_ramps(sums, start, end, min_size)]
    changes = confirm(series.values, sums, sorted(candidates), min_size)
    largest = max((abs(change.size) for change in changes), default=0)
    return [change for change in changes if abs(change.size) > min(change.noise, largest / DWARFED)]
