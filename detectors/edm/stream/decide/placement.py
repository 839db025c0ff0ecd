"""Where a change began that is new to the series, and that the window has not reported."""

import math

import numpy as np

from edm.kernels.order_statistics import Floats, median
from edm.paper.methods import Options, edm_x
from edm.stream.decide.candidates import SHIFT_VIEW, Candidate
from edm.stream.decide.confirm import confirm
from edm.stream.decide.evidence import Evidence, Finding
from edm.stream.decide.novelty import DAY, RETURN, TIME_OF_DAY, ZEROS, News, reach_of
from edm.stream.model.history import hourly_medians
from edm.stream.model.robust import noise_of, rank_score
from edm.stream.policy import Policy
from edm.stream.state import recent_breakouts, units
from edm.stream.state.formats import HOURS_A_DAY, PRECEDENT_HOURS
from edm.stream.state.layout import RAMP, SHIFT, Row, Series, Times, record, window
from edm.stream.thresholds import Thresholds
from edm.stream.window.residuals import cycle_over, scaled_over

SLOW_HOURS = 4 * HOURS_A_DAY
"""A slow change is sought in so much of the history, and began in the later half."""
FEWEST_HOURS = 6


def place(row: Row, policy: Policy, limits: Thresholds, news: News) -> Finding | None:
    """None while no split has lasted, or stands out from chance. Changes nothing."""
    series, sign = record(row), 1 if news.up else -1
    last = recent_breakouts.latest_of_level(series)
    slow = news.test == DAY or (news.test == RETURN and last is not None and bool(last.slow))
    shortest = FEWEST_HOURS if slow else int(policy.min_size)
    if slow:
        times, values, signal = _hours(series)
        earliest = int(times[-1]) - SLOW_HOURS // 2 * int(series["hour_length"])
    else:
        times, values = window(row)
        signal, earliest = scaled_over(series, values), reach_of(series)
        signal -= cycle_over(series, times) if series["cycle_hours"] else 0.0
    if last and (not slow or news.test == RETURN or (last.reverts_kind and not last.minor)):
        earliest = max(earliest, last.time + 1)
    first = max(int(np.searchsorted(times, earliest)), shortest // 2)
    if len(times) - first < shortest:
        return None

    if news.test == ZEROS:
        split = len(times) - int(series["zeros"])
    elif slow or news.test == TIME_OF_DAY:
        split = _last_rise(sign * signal, first, shortest, *_levels(sign * signal, first, shortest))
    else:
        split = _last_rise(sign * values, first, shortest, sign * news.edge, sign * news.level)
    if not first <= split <= len(times) - shortest:
        return None
    # What came before the last breakout is no baseline for this one.
    large = last and (not slow or abs(last.change) >= abs(news.level - news.edge) / 2)
    start = min(int(np.searchsorted(times, last.time)), max(split - shortest, 0)) if last and large else 0
    return _sized(series, policy, limits, news, times[start:], values[start:], signal[start:], split - start, slow)


def _hours(series: Series) -> tuple[Times, Floats, Floats]:
    """The last days' hourly medians, and what is left of them, scaled, without their cycle."""
    times, values = hourly_medians(series)
    times, values = times[-PRECEDENT_HOURS:], values[-PRECEDENT_HOURS:]
    levels, hours = scaled_over(series, values), (times - times[-1]) // int(series["hour_length"])
    earlier = hours <= -SLOW_HOURS // 2
    if series["cycle_hours"] > HOURS_A_DAY:
        levels -= cycle_over(series, times)
    elif earlier.sum() >= 3 * HOURS_A_DAY:
        for hour in range(HOURS_A_DAY):
            same = hours % HOURS_A_DAY == hour
            levels[same] -= median(levels[same & earlier] if (same & earlier).any() else levels[earlier])
    return times[-SLOW_HOURS:], values[-SLOW_HOURS:], levels[-SLOW_HOURS:]


def _levels(signal: Floats, first: int, shortest: int) -> tuple[float, float]:
    """The level before EDM's best split, and the level that has been reached."""
    split = max(edm_x(signal, Options(shortest, 2.0, 0, 0))[0].split, first)
    return median(signal[:split]), median(signal[max(split, len(signal) - 2 * shortest) :])


def _last_rise(signal: Floats, first: int, shortest: int, before: float, after: float) -> int:
    """The split with the least absolute deviation from two levels. Of those that do about as well, the last."""
    if not after > before:
        return len(signal)
    shares = (np.clip(signal, before, after) / 2 - before / 2) / (after / 2 - before / 2)
    # Where values only get commoner or rarer, the line between old and new is not at a half.
    middle = (shares[:first].mean() + shares[-shortest:].mean()) / 2
    costs = np.cumsum(shares - middle)[first - 1 : -1]
    return first + int(np.flatnonzero(costs <= costs.min() + 0.99 * min(middle, 1 - middle))[-1])


def _sized(
    series: Series,
    policy: Policy,
    limits: Thresholds,
    news: News,
    times: Times,
    values: Floats,
    signal: Floats,
    split: int,
    slow: bool,
) -> Finding | None:
    sign, plain = 1 if news.up else -1, not slow and news.test != TIME_OF_DAY
    perfect = math.sqrt(3 * split * (1 - split / len(times)))
    needed = min(limits.new_rank_score, limits.new_perfect * perfect)
    if news.test != ZEROS and sign * rank_score(values if plain else signal, split) < needed:
        return None
    sparse = plain and median(values[:split]) == median(values[split:])
    if plain and (sparse or sign * (median(signal[split:]) - median(signal[:split])) <= 0 or not news.level):
        signal = scaled_over(series, values)
    if sparse:  # The median of running means moves when rare values get commoner.
        size = int(policy.min_size) // 4 * 2 + 1
        signal = np.convolve(np.pad(signal, size // 2, "edge"), np.full(size, 1 / size), "valid")
    old, new = signal[:split], signal[split:]
    candidate = Candidate(SHIFT_VIEW, len(signal), split, median(old), median(new), noise_of(old), 0.0)
    evidence = Evidence(series, policy, limits, times, values, signal, candidate)

    ramp, gradual = evidence.ramp, bool(news.level) and not sparse and evidence.gradual
    start, end = (ramp.start, min(ramp.end, len(times) - evidence.min_size // 3)) if gradual else (split, split)
    if sparse:
        before, after = float(np.mean(values[:split])), float(np.mean(values[split:]))
    else:
        before, after = evidence.medians(start, end, modelled=bool(news.level and (slow or series["cycle_hours"])))
    if sign * (after - before) <= 0 or units.is_rounding(before, after, exact=noise_of(new) == 0):
        return None
    clean = gradual and abs(ramp.high - ramp.low) > limits.clean_ramp * ramp.cost / len(times)
    time = int(times[evidence.onset if slow and clean else split])
    return Finding(RAMP if gradual else SHIFT, time, before, after, *confirm(evidence, signal), slow)
