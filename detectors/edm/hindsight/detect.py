"""`edm.detect`: every breakout in a whole series, with nothing to tune.

Level the spikes, take out cycles, find steps and ramps, drop the series' habits, then place and test each change.
It uses NumPy alone, so the first call does not wait for a compiler.
"""

import numpy as np

from edm.hindsight import cycles, habits
from edm.hindsight.candidates import find_candidates
from edm.hindsight.confirm import confirm
from edm.hindsight.describe import describe
from edm.hindsight.segments import Segmented, is_flat_between, segment
from edm.inputs import Values, present, standardised, whole
from edm.results import Breakout

# By default a change must last a twelfth of the series, but no fewer and no more values than these. Fewer than five
# cannot be told from noise, and sixteen outlasts the usual burst.
SHORTEST, LONGEST = 5, 16
MIN_SIZES = (3, 1000)
# A day and a week, say, or two unrelated rhythms.
MAX_CYCLES = 2
# Steps that repeat stay steps unless a cycle leaves less than this share of what they leave unexplained.
CYCLE_ADVANTAGE = 0.7
# Switching on and off is a routine, at any period up to this, once it has repeated this often.
ROUTINE_PERIOD, ROUTINE_REPEATS = 500, 12
# A cycle is known to about this share of its height, even without noise. A smaller step may be its error.
CYCLE_ERROR = 0.01
# Bursts can hide smaller ones from the first look.
BURST_ROUNDS = 2


# Values many powers of ten apart overflow or vanish in products. There is nothing in that for a caller to mend.
@np.errstate(all="ignore")
def detect(values: Values, *, min_size: int | None = None) -> list[Breakout]:
    """Find every lasting change in a series. Spikes, steady trends and cycles are not breakouts.

    Args:
        values: A list, array or pandas series of evenly spaced values. Missing and infinite values are skipped.
        min_size: How many values a change must last. By default 16, and down to 5 in a short series.

    Returns:
        The breakouts in order, none for constant or too-short input. The same input always gives the same answer.
        Where whole segments' medians would contradict a step, `before` and `after` are those of the values next to it.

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
    plain = segment(scaled, series.rows, min_size)
    adjusted = _without_cycles(plain, min_size)
    calm = _without_bursts(adjusted, min_size)
    changes = confirm(calm.values, calm.sums, find_candidates(calm, min_size), min_size)
    least = CYCLE_ERROR * np.ptp(plain.values - adjusted.values)
    return describe(series, [change for change in changes if abs(change.size) > least], unit, adjusted is not plain)


def _without_cycles(series: Segmented, min_size: int) -> Segmented:
    rows = series.sums.rows
    for _ in range(MAX_CYCLES):
        period = cycles.find_period(series.sums.values, rows)
        if period is None:
            break
        level = cycles.level_under(series.sums.values, rows, period)
        rough = segment(series.values - cycles.estimate(series.values, rows, period, level), rows, min_size)
        # The level smeared each step over a period. Now that the steps are known, it need not.
        steps = rough.levels()
        level = steps + cycles.level_under(rough.sums.values - steps, rows, period)
        adjusted = segment(series.values - cycles.estimate(series.values, rows, period, level), rows, min_size)
        if not _explains_better(adjusted, series, period):
            break
        series = adjusted
    return series


def _explains_better(cyclic: Segmented, plain: Segmented, period: float) -> bool:
    """Whether to believe in a cycle, given the series with and without it."""
    repeats = (plain.sums.rows[-1] - plain.sums.rows[0]) / period
    if min(plain.steps, cyclic.steps) >= repeats - 1 and cyclic.steps > plain.steps / 2:
        return False  # It leaves a step in every repeat, so the repeats are not in time.
    returns = abs(plain.evidence.size.sum()) < np.abs(plain.evidence.size).sum() / 2
    if not returns and plain.steps >= max(round(repeats) - 2, cyclic.steps + 1, 2):
        if is_flat_between(plain.sums, plain.bounds):
            return False  # Even steps in one direction are also a sawtooth on a trend, but they are plainer as steps.
    elif plain.steps < cyclic.steps + cycles.MIN_REPEATS or cycles.follows_the_calendar(period):
        return True
    if returns and repeats >= ROUTINE_REPEATS and period <= ROUTINE_PERIOD:
        return True
    # The cycle was fitted to these very values, which flatters it by one repeat's worth.
    flattery = 1 - 1 / repeats
    return bool(cyclic.unexplained(period) < CYCLE_ADVANTAGE * flattery * plain.unexplained() - plain.sums.resolution)


def _without_bursts(series: Segmented, min_size: int) -> Segmented:
    """Leave out the habitual bursts and start again, since a real step may begin inside one."""
    values, rows = series.values, series.sums.rows
    kept = np.ones(len(values), np.bool_)
    for _ in range(BURST_ROUNDS):
        bounds = np.append(np.flatnonzero(kept), len(values))[series.bounds]
        bursts = habits.bursts(values, bounds, min_size)
        for burst in bursts:
            kept[burst] = False
        if not bursts or kept.sum() < 2 * min_size:
            break
        series = segment(values[kept], rows[kept], min_size)
    return series
