"""Harmless explanations of a candidate. While one of them fits, the candidate waits."""

from itertools import pairwise

import numpy as np

from edm.order import Floats, median
from edm.stream import ledger, units
from edm.stream.evidence import Evidence
from edm.stream.history import past_hours
from edm.stream.model import EARLY, cycle_over
from edm.stream.policy import DAY, HOUR
from edm.stream.shapes import deviation, fit_line
from edm.stream.state import HOURS_A_DAY, HOURS_A_WEEK, LEARN_CYCLE, SPREAD

EXPLAINED = 0.4
"""A rival explains a change if it leaves less than this share of it."""
PUNCTUAL = HOUR // 6
OVERRUN = 1.5
"""A daily job starts within PUNCTUAL of its time, and may run this many times as long as before."""
EDGE_HOURS = 3
LONG_GAP = 5
"""In typical intervals."""


def explained(evidence: Evidence, best_cost: float) -> bool:
    """`best_cost` is that of the best step or ramp."""
    if evidence.series["cycle_hours"] and (
        _sharp_edge(evidence) or _clocks_changed(evidence) or _cycle_rescaled(evidence, best_cost)
    ):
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
    return after >= before * ratio**0.5 if ratio > 1 else after <= before * ratio**0.5


def _sharp_edge(evidence: Evidence) -> bool:
    """A curve through hourly levels misses a sharp edge by up to a third of their fourth difference."""
    series, times = evidence.series, evidence.times
    hour = int(series["hour_length"])
    if times[-1] - times[evidence.split] > EDGE_HOURS * hour:
        return False
    hours = np.arange(int(times[evidence.split]) // hour - 3, int(times[-1]) // hour + 4)
    profile = series["profile"][hours % series["cycle_hours"]].astype(np.float64)
    return bool(abs(evidence.change) * 2 < np.abs(np.diff(profile, 4)).max())


def _clocks_changed(evidence: Evidence) -> bool:
    """Whether the new samples are the usual ones, an hour early or late."""
    series, times = evidence.series, evidence.times[evidence.split :]
    if series["hour_length"] != HOUR:
        return False
    new = evidence.tamed()[evidence.split :]
    cycle, cost = cycle_over(series, times), deviation(new)
    for move in (-HOUR, HOUR):
        left = new + cycle - cycle_over(series, times + move)
        back = abs(median(left) - evidence.candidate.before) < EXPLAINED * abs(evidence.change)
        if back and deviation(left) <= cost + evidence.margin:
            return True
    return False


def _cycle_rescaled(evidence: Evidence, best_cost: float) -> bool:
    """Whether the last breakout scaled the cycle, as an outage or a doubling of traffic does."""
    series, last = evidence.series, ledger.latest_of_level(evidence.series)
    if last is None or evidence.times[-1] - last.time > int(series["cycle_hours"]) * int(series["hour_length"]):
        return False
    _, cost = fit_line(cycle_over(series, evidence.times), evidence.tamed())
    if cost > best_cost + evidence.margin:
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
        if period > series["cycle_hours"] and hours[evidence.split] - period > known[0] and len(known) > 1:
            left = levels - np.interp(hours - period, known, history[known])
            if max(abs(evidence.step_in(left)), abs(median(left[evidence.split :]))) < EXPLAINED * abs(evidence.change):
                return True
    return False


def _daily_job(evidence: Evidence) -> bool:
    """Whether it came and went at this time on an earlier day. Hourly levels do not show a job of minutes."""
    onset, now = int(evidence.times[evidence.split]), int(evidence.times[-1])
    change = units.size_at(evidence.series, median(evidence.values[: evidence.split]), evidence.change)
    for end, start in pairwise(entry for entry in ledger.entries(evidence.series) if entry.kind != SPREAD):
        duration = end.time - start.time
        if start.standing or end.standing or duration > EDGE_HOURS * HOUR:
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
