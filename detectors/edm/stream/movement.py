"""How far series moved at a given moment, whether or not they broke out. It reads their windows and nothing learned."""

import math

import numpy as np
from numpy.typing import NDArray

from edm.kernels.jit import frees_gil, kernel
from edm.kernels.order_statistics import Floats, Ints, median, select
from edm.stream.bank import Bank
from edm.stream.policy import Policy
from edm.stream.state.layout import Series, series_at, slot_of, time_at, values_of

FEWEST_BEFORE, FEWEST_AFTER = 10, 4
MOST_BEFORE = 120
PROMPT = 18
"""A move within this many samples of the moment counts in full."""
MOST_AFTER, EARLY = 36, 6
"""One that shows only later, or began up to `EARLY` samples before, counts half: people give rough times."""
JUST_BEFORE = 5
"""A move is measured from the range of these last samples, so that one which was under way already is none."""
PASSING = 6
"""The furthest sample in this many is passed over, and always one. A median would lose a fault that comes and goes."""
NOISE_OF_LEVEL, NOISE_OF_MOVE = 0.02, 0.01
"""Floors under the noise, or flat series would always win. The second keeps any distance under 100."""

STRENGTH, DISTANCE, BEFORE, AFTER = range(4)
"""The columns of a result. Distance is in units of the noise. Strength is its logarithm, halved if ill-timed."""


def movements(bank: Bank, rows: Ints, moment: int | None) -> NDArray[np.float64]:
    """A row of results for each series, all NaN where it has too few samples. With no moment, of its newest samples."""
    addresses = bank._addresses[rows]
    if not addresses.all():
        raise ValueError("every row must be in use")
    results = np.full((len(rows), 4), np.nan)
    _measure_all(addresses, moment or 0, moment is None, results)
    return results


def compile_kernels() -> None:
    bank = Bank()
    movements(bank, np.array([bank.add(Policy())]), None)


@kernel
@frees_gil
def _measure_all(addresses: NDArray[np.int64], moment: int, newest: bool, results: NDArray[np.float64]) -> None:
    stretch = np.empty(MOST_BEFORE + MOST_AFTER)
    for i in range(len(addresses)):
        series = series_at(addresses[i])
        since = min(PROMPT, series.filled // 2) if newest else _count_since(series, moment)
        before, after = min(series.filled - since, MOST_BEFORE), min(since, MOST_AFTER)
        if before >= FEWEST_BEFORE and after >= FEWEST_AFTER:
            values = values_of(series)
            for place in range(before + after):
                stretch[place] = values[slot_of(series, since + before - 1 - place)]
            _measure(stretch[:before], stretch[before : before + after], results[i])


@kernel
def _count_since(series: Series, moment: int) -> int:
    low, high = 0, series.filled
    while low < high:
        age = (low + high) // 2
        low, high = (age + 1, high) if time_at(series, age) >= moment else (low, age)
    return low


@kernel
def _measure(before: Floats, after: Floats, result: Floats) -> None:
    result[STRENGTH] = result[DISTANCE] = 0.0
    result[BEFORE] = result[AFTER] = level = median(before)
    # A share that never passes 1 or 100 is read by what it lacks: from 100% to 98% is from no failures to some.
    whole = level == 1 or level == 100
    for value in before:
        whole &= value <= level
    floor = 0.0 if whole else NOISE_OF_LEVEL * abs(level)
    earlier = max(FEWEST_BEFORE, len(before) - EARLY)
    for weight, end, length in ((1.0, len(before), PROMPT), (0.5, len(before), MOST_AFTER), (0.5, earlier, PROMPT)):
        distance, reached = _distance(before[:end], after[:length], floor)
        result[DISTANCE] = max(result[DISTANCE], distance)
        strength = weight * math.log1p(distance)
        if strength > result[STRENGTH]:
            result[STRENGTH], result[AFTER] = strength, reached


@kernel
def _distance(before: Floats, after: Floats, floor: float) -> tuple[float, float]:
    """Also gives the value that it reached. Works in halves, so that no difference overflows."""
    low = high = before[-1]
    for value in before[-JUST_BEFORE:]:
        low, high = min(low, value), max(high, value)
    passed = max(1, len(after) // PASSING)
    top, bottom = select(after, len(after) - 1 - passed), select(after, passed)
    rise, fall = top / 2 - high / 2, low / 2 - bottom / 2
    move = max(rise, fall)
    if move <= 0:
        return 0.0, top
    total = squares = 0.0
    for value in before:
        offset = min(max((value / 2 - low / 2) / move, -1e100), 1e100)
        total, squares = total + offset, squares + offset * offset
    noise = math.sqrt(max(squares / len(before) - (total / len(before)) ** 2, 0.0))
    return 1 / (noise + floor / 2 / move + NOISE_OF_MOVE), top if rise >= fall else bottom
