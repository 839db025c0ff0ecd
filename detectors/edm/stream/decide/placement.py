"""Where a change began that is new to the series, and that the window has not reported. Nothing here changes it."""

import math
from dataclasses import replace

import numpy as np

from edm.kernels.intrinsics import scratch
from edm.kernels.jit import kernel
from edm.kernels.order_statistics import Floats, median
from edm.paper.methods import Options, edm_x
from edm.stream.decide.candidates import SHIFT_VIEW, Candidate
from edm.stream.decide.confirm import confirm
from edm.stream.decide.evidence import Evidence, Finding
from edm.stream.decide.rises import FEWEST_HOURS, is_habitual, last_rise, lasting_rise, shares_of
from edm.stream.model.history import hourly_medians
from edm.stream.model.robust import noise_of, rank_score
from edm.stream.novelty.news import RETURN, TIME_OF_DAY, ZEROS, News, reach_of
from edm.stream.policy import Policy
from edm.stream.state import recent_breakouts, units
from edm.stream.state.formats import HOURS_A_DAY, PRECEDENT_HOURS
from edm.stream.state.layout import RAMP, SHIFT, Series, Times, window
from edm.stream.thresholds import Thresholds
from edm.stream.window.residuals import cycle_over, scaled_over


def find_split(series: Series, policy: Policy, limits: Thresholds, news: News) -> Evidence | None:
    """The window, or for slow news the hourly medians, split where the new level began. None until it has lasted."""
    sign = 1 if news.up else -1
    shortest = FEWEST_HOURS if news.lag else int(policy.min_size)
    if news.lag:
        times, values, past = _hours(series, news.lag)
        times, values, signal = times[-4 * news.lag :], values[-4 * news.lag :], past[-4 * news.lag :]
        earliest = int(times[-1]) - 2 * news.lag * series.hour_length
    else:
        times, values = window(series, series.filled)
        signal, earliest = scaled_over(series, values), 0 if news.test == ZEROS else reach_of(series)
        signal -= cycle_over(series, times) if series.cycle_hours else 0.0
    last = recent_breakouts.latest_of_level(series)
    if last and news.lag and abs(last.change) < abs(news.level - news.edge) / 2:
        last = None  # Too small to matter on this scale.
    # A day's change may have flapped, but is not placed across a return that the hours do not show yet.
    if last and (not news.lag or ((last.change > 0) != news.up and last.time >= times[-shortest // 2])):
        earliest = max(earliest, last.time + 1)
    first = max(int(times.searchsorted(earliest)), shortest // 2)
    if len(times) - first < shortest:
        return None

    if news.test == ZEROS:
        split = len(times) - series.zeros
    elif news.lag or news.test == TIME_OF_DAY:
        unsigned, daily = _as_ratios(series, values, signal, first), news.lag == HOURS_A_DAY
        ratios = sign * unsigned
        levels = _levels(ratios, first, shortest, daily)
        split = last_rise(shares_of(ratios, *levels), first, shortest, limits.slack)
        if news.lag and news.test != RETURN and split <= len(times) - shortest:
            levels = levels if unsigned is signal else _levels(sign * signal, first, shortest, daily)
            if is_habitual(series, shares_of(sign * past, *levels), len(times) - split):
                return None
    else:
        split = lasting_rise(sign * values, first, shortest, sign * news.edge, sign * news.level, limits.slack)
    if not first <= split <= len(times) - shortest:
        return None
    # What came before the last breakout is no baseline for this one.
    start = min(int(times.searchsorted(last.time)), max(split - shortest, 0)) if last else 0
    times, values, signal, split = times[start:], values[start:], signal[start:], split - start
    return Evidence(series, policy, limits, times, values, signal, _candidate(signal, split))


def measure(evidence: Evidence, news: News) -> Finding | None:
    """Its shape, size and test. None where chance or rounding would explain it."""
    series, limits, values, split = evidence.series, evidence.limits, evidence.values, evidence.split
    sign, by_value = 1 if news.up else -1, not news.lag and news.test != TIME_OF_DAY
    sparse = by_value and (median(values[:split]) == median(values[split:]) or news.test == ZEROS)
    perfect = math.sqrt(3 * split * evidence.length / len(values))
    needed = (
        limits.rank_score
        if sparse or (by_value and not median(values[:split]))
        else min(limits.new_rank_score, limits.new_perfect * perfect)
    )
    # Beyond the new level, a value is no better evidence for it: it may be a spike.
    ranked = np.minimum(sign * values, sign * news.level) if by_value else sign * evidence.residuals
    if (news.test != ZEROS and rank_score(ranked, split) < needed) or _usual_day(evidence, news):
        return None
    modelled = bool(news.lag or series.cycle_hours)
    if by_value and (sparse or not news.level or sign * evidence.change <= 0):
        signal, modelled = scaled_over(series, values), False
        if sparse:  # The median of running means moves when rare values get commoner.
            size = evidence.min_size // 4 * 2 + 1
            signal = np.convolve(np.pad(signal, size // 2, "edge"), np.full(size, 1 / size), "valid")
        evidence = replace(evidence, residuals=signal, candidate=_candidate(signal, split))

    gradual = bool(news.level) and not sparse and evidence.gradual
    before, after = evidence.medians(*(evidence.ramp_ends if gradual else (split, split)), modelled)
    if sparse:
        before, after = float(np.mean(values[:split])), float(np.mean(values[split:]))
    least = abs(news.level - news.edge) / 4 if news.lag else 0.0
    if not sign * (after - before) > least or units.is_rounding(before, after, exact=noise_of(values[split:]) == 0):
        return None
    ramp = evidence.ramp
    clean = news.lag and gradual and abs(ramp.high - ramp.low) > limits.clean_ramp * ramp.cost / len(values)
    time = int(evidence.times[evidence.onset if clean else split])
    if by_value and not sparse:  # Spikes beyond either level are no evidence, and would drown the test.
        signal = shares_of(sign * values, sign * median(values[:split]), sign * median(values[split:]))
        evidence = replace(evidence, residuals=signal, candidate=_candidate(signal, split))
    tested = confirm(evidence, evidence.residuals, max(2 * min(split, evidence.length) // 3, evidence.min_size))
    return Finding(RAMP if gradual else SHIFT, time, before, after, *tested, news.lag > 0)


def _usual_day(evidence: Evidence, news: News) -> bool:
    """Whether the last day fits the cycle, if an hour early or late. A clock change moves a day's median."""
    series, times = evidence.series, evidence.times
    if news.lag != HOURS_A_DAY or not series.cycle_hours or news.test == RETURN:
        return False
    levels, hour = scaled_over(series, evidence.values), series.hour_length
    usual = median((levels - cycle_over(series, times))[: evidence.split])
    misfit = min(
        np.abs(levels - usual - cycle_over(series, times + move))[evidence.split :].mean() for move in (-hour, hour)
    )
    return bool(misfit < evidence.limits.explained * abs(evidence.change))


def _candidate(signal: Floats, split: int) -> Candidate:
    old, new = signal[:split], signal[split:]
    return Candidate(SHIFT_VIEW, len(signal), split, median(old), median(new), noise_of(old), 0.0)


def _hours(series: Series, lag: int) -> tuple[Times, Floats, Floats]:
    """The last days' hourly medians, and the same scaled and without their cycle."""
    times, values = hourly_medians(series)
    times, values = times[-PRECEDENT_HOURS - 2 * lag :], values[-PRECEDENT_HOURS - 2 * lag :]
    levels = scaled_over(series, values)
    if series.cycle_hours > HOURS_A_DAY:
        levels -= cycle_over(series, times)
    else:  # A daily profile may have taken in part of a slow change.
        less_earlier_days(levels, (times - times[-1]) // series.hour_length, 2 * lag)
    return times, values, levels


@kernel
def less_earlier_days(levels: Floats, hours: Times, skipped: int) -> None:
    """Take from each level that of its hour of the day before the last `skipped` hours, if three days show it."""
    earlier, of_day, same = 0, scratch(len(levels)), scratch(len(levels))
    for i in range(len(levels)):
        earlier, of_day[i] = earlier + (hours[i] <= -skipped), hours[i] % HOURS_A_DAY
    for hour in range(HOURS_A_DAY if earlier >= 3 * HOURS_A_DAY else 0):
        count = 0
        for i in range(earlier):
            same[np.uint64(count)], count = levels[i], count + (of_day[i] == hour)
        usual = median(same[:count] if count else levels[:earlier])
        for i in range(len(levels)):
            levels[i] -= usual if of_day[i] == hour else 0.0


def _as_ratios(series: Series, values: Floats, signal: Floats, first: int) -> Floats:
    """Where a cycle is scaled, its nights hardly move. As ratios to what was expected, all hours move alike."""
    if series.log or values.min() <= 0:
        return signal
    expected = values / 2 - (signal - median(signal[:first])) * series.unit
    return np.log(values / 2) - np.log(expected) if expected.min() > 0 else signal


def _levels(signal: Floats, first: int, shortest: int, daily: bool) -> tuple[float, float]:
    """The level before EDM's best split, and the level that has been reached."""
    split = max(edm_x(signal, Options(shortest, 2.0, 0, 0))[0].split, first)
    before, after = median(signal[:split]), median(signal[max(split, len(signal) - 2 * shortest) :])
    # Of two changes, the later is the news: the day before was no news yet.
    yesterday = median(signal[-2 * HOURS_A_DAY : -HOURS_A_DAY]) if daily and len(signal) > HOURS_A_DAY else before
    return yesterday if before < yesterday < after else before, after
