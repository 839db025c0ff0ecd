"""Harmless explanations of a candidate. While one of them fits, the candidate waits."""

import math
from itertools import pairwise

import numpy as np

from edm.kernels.order_statistics import Floats, median
from edm.stream.decide.evidence import Evidence
from edm.stream.decide.shapes import deviation, fit_line
from edm.stream.model.history import past_hours
from edm.stream.model.robust import ONE_SIGMA_TAIL, noise_of
from edm.stream.model.wander import LIKE_SIZE, noise_mark
from edm.stream.policy import DAY, HOUR
from edm.stream.state import recent_breakouts, units
from edm.stream.state.layout import HOURS_A_DAY, HOURS_A_WEEK, LEARN_CYCLE, NO_MARK, NOISE_MARKS, SPREAD
from edm.stream.window.residuals import EARLY, cycle_over

EXPLAINED = 0.4
"""A rival explains a change if it leaves less than this share of it."""
PUNCTUAL = HOUR // 6
OVERRUN = 1.5
"""A daily job starts within PUNCTUAL of its time, and may run this many times as long as before."""
MODEST = 4.0
"""In noises."""
EDGE_HOURS = 3
BOTH_SIDES = 1.25
"""The wider part must reach this many of the narrower part's noises on each side."""
LONG_BEFORE = 3
"""In reviews: the length of a default window."""
LONG_GAP = 5
"""In typical intervals."""


def explained(evidence: Evidence, best_cost: float) -> bool:
    """`best_cost` is that of the best step or ramp."""
    if _young_trend(evidence):
        return True
    if evidence.series["cycle_hours"]:
        if _sharp_edge(evidence) or _echo(evidence):
            return True
        if _clocks_changed(evidence, best_cost) or _cycle_rescaled(evidence, best_cost):
            return True
    if evidence.series["declared_hours"] != LEARN_CYCLE:
        return False
    return _as_a_period_ago(evidence) or _daily_job(evidence)


def trend_over_gap(evidence: Evidence) -> bool:
    """Whether the change is no more than the trend's guess across a gap in the samples."""
    slope, split = float(evidence.series["slope"]), evidence.split
    if not slope:
        return False
    intervals = np.diff(evidence.times).astype(np.float64)
    gap = float(intervals[max(split - 4, 0) : split + 3].max())
    return gap > LONG_GAP * median(intervals) and abs(evidence.change) < OVERRUN * abs(slope) * gap


def noise_follows_cycle(evidence: Evidence, ratio: float) -> bool:
    """Whether a change of spread by `ratio` goes with the cycle's level, as in most counts and rates."""
    if not evidence.series["cycle_hours"]:
        return False
    split = evidence.split
    before, after = abs(median(evidence.values[:split])), abs(median(evidence.values[split:]))
    return after >= before * math.sqrt(ratio) if ratio > 1 else after <= before * math.sqrt(ratio)


def one_sided(evidence: Evidence, ratio: float) -> bool:
    """Whether only one side of the median widened or narrowed. Then spikes have come or gone, and nothing more."""
    old, new = np.split(evidence.residuals, [evidence.split])
    narrow, wide = (old, new) if ratio > 1 else (new, old)
    centre, tails = median(narrow), (ONE_SIGMA_TAIL, 1 - ONE_SIGMA_TAIL)
    reach = (np.quantile(wide, tails) - centre) * (-1, 1)
    return bool(reach.min() <= BOTH_SIDES * noise_of(narrow))


def familiar_noise(evidence: Evidence, ratio: float) -> bool:
    """Whether the series has been about this noisy, or this calm, for long before. Some switch to and fro by habit."""
    series = evidence.series
    reported = [
        entry
        for entry in recent_breakouts.entries(series)
        if entry.kind == SPREAD and (entry.change > 0) == (ratio > 1)
    ]
    if len(reported) == 1:  # Once is not a habit.
        return False
    old, new = (noise_mark(noise_of(part)) for part in np.split(evidence.residuals, [evidence.split]))
    marks = series["noise_marks"][min(2 + evidence.length // (4 * evidence.min_size), NOISE_MARKS) :].astype(np.int64)
    return new != old and int(np.sum((marks[marks != NO_MARK] - old) / (new - old) >= LIKE_SIZE)) >= LONG_BEFORE


def _sharp_edge(evidence: Evidence) -> bool:
    """Whether the profile turns here more sharply than a curve through hourly levels can follow."""
    series, times, split = evidence.series, evidence.times, evidence.split
    hour = int(series["hour_length"])
    if times[-1] - times[split] > EDGE_HOURS * hour:
        return False
    hours = np.arange(int(times[split]) // hour - 3, int(times[-1]) // hour + 4)
    # The fourth difference is next to nothing on a smooth curve, and one to three times the height of an edge.
    roughness = np.abs(np.diff(series["profile"][hours % series["cycle_hours"]].astype(np.float64), 4)).max()
    if abs(evidence.change) * 2 < roughness:
        return True
    (move,) = np.diff(cycle_over(series, times[split] + np.array([-hour, hour])))
    levels = _levels(evidence)
    jump = median(levels[split:]) - median(levels[max(split - evidence.min_size, 0) : split])
    return bool(abs(jump - move) < EXPLAINED * abs(move) and roughness > (1 - EXPLAINED) * abs(move))


def _young_trend(evidence: Evidence) -> bool:
    """Whether a modest change only takes back a trend that was adopted within the window. It may have been a swell."""
    series = evidence.series
    young = series["samples"] - series["trend_since"] < series["capacity"]
    rise = float(series["slope"]) * float(evidence.times[-1] - evidence.times[0])
    modest = abs(evidence.change) < MODEST * evidence.candidate.noise
    return bool(young and modest and rise * evidence.change < 0)


def _echo(evidence: Evidence) -> bool:
    """Whether nothing happened, where a profile made from a single period expected that period's accident again."""
    series = evidence.series
    young = series["hour"] - series["first_hour"] < 2 * series["cycle_hours"] + HOURS_A_DAY // 2
    return bool(young and abs(evidence.step_in(_levels(evidence))) < EXPLAINED * abs(evidence.change))


def _clocks_changed(evidence: Evidence, best_cost: float) -> bool:
    """Whether, from the start of some half hour on, the samples are the usual ones an hour early or late."""
    series, times, tamed = evidence.series, evidence.times, evidence.tamed()
    if series["hour_length"] != HOUR:
        return False
    cycle, level = cycle_over(series, times), evidence.candidate.before
    changeovers = np.flatnonzero(np.diff(times // (HOUR // 2)))
    # A whole regime that has moved also takes in the profile's errors. One that moves midway is much like a step.
    slack = EXPLAINED * (deviation(tamed) - best_cost)
    for move in (-HOUR, HOUR):
        moved = tamed + cycle - cycle_over(series, times + move)
        unmoved_lead = np.cumsum(np.abs(tamed - level) - np.abs(moved - level))
        midway = np.abs(moved - level).sum() + unmoved_lead[changeovers].min(initial=0.0)
        trendless = moved + series["slope"] * (times - times[-1])  # The misfit may have passed for a trend.
        whole = min(deviation(moved), deviation(trendless))
        if whole <= best_cost + slack or midway <= best_cost + max(slack / 2, min(slack, 2 * evidence.margin)):
            series["fitted_hour"] = series["first_hour"]
            return True
    return False


def _cycle_rescaled(evidence: Evidence, best_cost: float) -> bool:
    """Whether the last breakout scaled the cycle, as an outage or a doubling of traffic does."""
    series, last = evidence.series, recent_breakouts.latest_of_level(evidence.series)
    if last is None or evidence.times[-1] - last.time > (int(series["cycle_hours"]) + HOURS_A_DAY) * int(
        series["hour_length"]
    ):
        return False
    cycle = cycle_over(series, evidence.times)
    hour = int(series["hour_length"])
    around = cycle_over(series, np.array([evidence.times[evidence.split] - hour, evidence.times[-1] + hour]))
    growth = last.change / last.before if last.before and not series["log"] else 0.0
    moves = (evidence.step_in(cycle), float(around[1] - around[0]))
    in_proportion = any(2 * move * growth / evidence.change > 1 for move in moves)
    if not in_proportion and fit_line(cycle, evidence.tamed())[1] > best_cost + evidence.margin:
        return False
    series["fitted_hour"], series["until_review"] = series["first_hour"], 0
    return True


def _as_a_period_ago(evidence: Evidence) -> bool:
    """Whether the same happened a day or a week ago. This covers the time until a cycle is certain."""
    series = evidence.series
    history = past_hours(series)
    known = np.flatnonzero(~np.isnan(history))
    if not len(known):
        return False
    hours = (evidence.times + HOUR // EARLY) / HOUR - series["phase"] - (series["hour"] - len(history))
    levels = _levels(evidence)
    for period in (HOURS_A_DAY, HOURS_A_WEEK):
        earlier = known[0] < hours[evidence.split] - period and hours[-1] - period < hours[evidence.split]
        if earlier and period > series["cycle_hours"]:
            left = levels - np.interp(hours - period, known, history[known])
            if max(abs(evidence.step_in(left)), abs(median(left[evidence.split :]))) < EXPLAINED * abs(evidence.change):
                return True
    return False


def _daily_job(evidence: Evidence) -> bool:
    """Whether it came and went at this time on an earlier day. Hourly levels do not show a job of minutes."""
    onset, now = int(evidence.times[evidence.split]), int(evidence.times[-1])
    change = units.size_at(evidence.series, median(evidence.values[: evidence.split]), evidence.change)
    for end, start in pairwise(entry for entry in recent_breakouts.entries(evidence.series) if entry.kind != SPREAD):
        duration = end.time - start.time
        if (start.change > 0) == (end.change > 0) or duration > EDGE_HOURS * HOUR:
            continue
        for entry, patience in ((start, OVERRUN * duration), (end, DAY)):
            days, rest = divmod(onset - entry.time + PUNCTUAL, DAY)
            alike = entry.change != 0 and 0.5 < change / entry.change < 2
            if alike and days > 0 and rest <= 2 * PUNCTUAL and now - onset <= patience:
                return True
    return False


def _levels(evidence: Evidence) -> Floats:
    """The scaled values: the residuals with the model put back."""
    series, times = evidence.series, evidence.times
    levels: Floats = evidence.residuals + series["offset"] + series["slope"] * (times - series["anchor"])
    return levels + cycle_over(series, times) if series["cycle_hours"] else levels
