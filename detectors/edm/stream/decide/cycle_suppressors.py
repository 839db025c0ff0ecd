"""Ways in which the time of day or week explains a change of level."""

from itertools import pairwise

import numpy as np

from edm.kernels.order_statistics import Floats, median
from edm.stream.decide.evidence import Evidence, Held
from edm.stream.decide.shapes import deviation, fit_line
from edm.stream.model.history import past_hours
from edm.stream.policy import DAY, HOUR
from edm.stream.state import recent_breakouts, units
from edm.stream.state.formats import HOURS_A_DAY, HOURS_A_WEEK
from edm.stream.state.layout import LEARN_CYCLE, SPREAD
from edm.stream.window.residuals import EARLY, cycle_over

PUNCTUAL = HOUR // 6
"""A daily job starts this near its time."""


def sharp_edge(evidence: Evidence) -> Held | None:
    """The profile turns here more sharply than a curve through hourly levels can follow."""
    series, times, split, limits = evidence.series, evidence.times, evidence.split, evidence.limits
    hour = series.hour_length
    if not series.cycle_hours or times[-1] - times[split] > limits.edge_hours * hour:
        return None
    hours = np.arange(int(times[split]) // hour - 3, int(times[-1]) // hour + 4)
    # The fourth difference is next to nothing on a smooth curve, and one to three times the height of an edge.
    roughness = np.abs(np.diff(series.profile[hours % series.cycle_hours].astype(np.float64), 4)).max()
    (move,) = np.diff(cycle_over(series, times[split] + np.array([-hour, hour])))
    levels = _levels(evidence)
    jump = median(levels[split:]) - median(levels[max(split - evidence.min_size, 0) : split])
    alike = abs(jump - move) < limits.explained * abs(move) and roughness > (1 - limits.explained) * abs(move)
    return Held("its cycle turns sharply here") if alike or abs(evidence.change) * 2 < roughness else None


def clock_change(evidence: Evidence) -> Held | None:
    """From the start of some half hour on, the samples are the usual ones an hour early or late."""
    series, times, clipped, best_cost = evidence.series, evidence.times, evidence.clipped, evidence.best_cost
    if not series.cycle_hours or series.hour_length != HOUR:
        return None
    cycle, level = cycle_over(series, times), evidence.candidate.before
    changeovers = np.flatnonzero(np.diff(times // (HOUR // 2)))
    # A whole regime that has moved also takes in the profile's errors. One that moves midway is much like a step.
    slack = evidence.limits.explained * (deviation(clipped) - best_cost)
    slack *= 1.5 if evidence.gradual else 1.0  # A cycle's corner that has moved looks like a ramp.
    for move in (-HOUR, HOUR):
        moved = clipped + cycle - cycle_over(series, times + move)
        unmoved_lead = np.cumsum(np.abs(clipped - level) - np.abs(moved - level))
        midway = np.abs(moved - level).sum() + unmoved_lead[changeovers].min(initial=0.0)
        trendless = moved + series.slope * (times - times[-1])  # The misfit may have passed for a trend.
        whole = min(deviation(moved), deviation(trendless))
        if whole <= best_cost + slack or midway <= best_cost + max(slack / 2, min(slack, 2 * evidence.margin)):
            return Held("like its cycle an hour early or late", refit_cycle=True)
    return None


def rescaled_cycle(evidence: Evidence) -> Held | None:
    """The last breakout scaled the cycle, as an outage or a doubling of traffic does."""
    series, last = evidence.series, recent_breakouts.latest_of_level(evidence.series)
    hour, hours = series.hour_length, series.cycle_hours
    if not hours or last is None or evidence.times[-1] - last.time > (hours + HOURS_A_DAY) * hour:
        return None
    cycle = cycle_over(series, evidence.times)
    around = cycle_over(series, np.array([evidence.times[evidence.split] - hour, evidence.times[-1] + hour]))
    growth = last.change / last.before if last.before and not series.log else 0.0
    moves = (evidence.step_in(cycle), float(around[1] - around[0]))
    in_proportion = any(2 * move * growth / evidence.change > 1 for move in moves)
    if not in_proportion and fit_line(cycle, evidence.clipped)[1] > evidence.best_cost + evidence.margin:
        return None
    return Held("its last breakout rescaled its cycle", refit=True, refit_cycle=True)


def same_as_last_period(evidence: Evidence) -> Held | None:
    """The same happened a day or a week ago, and the one before if that is known. Serves until a cycle is sure."""
    series, split = evidence.series, evidence.split
    history = past_hours(series)
    known = np.flatnonzero(~np.isnan(history))
    if series.declared_hours != LEARN_CYCLE or not len(known):
        return None
    hours = (evidence.times + HOUR // EARLY) / HOUR - series.phase - (series.hour - len(history))
    levels, allowed = _levels(evidence), evidence.limits.explained * abs(evidence.change)
    for period, name in ((HOURS_A_DAY, "yesterday"), (HOURS_A_WEEK, "last week")):
        if known[0] < hours[split] - period and hours[-1] - period < hours[split] and period > series.cycle_hours:
            lags = [lag for lag in (period, 2 * period) if known[0] < hours[split] - lag]
            lefts = (levels - np.interp(hours - lag, known, history[known]) for lag in lags)
            if all(max(abs(evidence.step_in(left)), abs(median(left[split:]))) < allowed for left in lefts):
                return Held(f"like {name} at this hour")
    return None


def daily_job(evidence: Evidence) -> Held | None:
    """It came and went at this time on an earlier day. Hourly levels do not show a job of minutes."""
    if evidence.series.declared_hours != LEARN_CYCLE:
        return None
    onset, now, limits = int(evidence.times[evidence.split]), int(evidence.times[-1]), evidence.limits
    change = units.size_at(evidence.series, median(evidence.values[: evidence.split]), evidence.change)
    for end, start in pairwise(entry for entry in recent_breakouts.entries(evidence.series) if entry.kind != SPREAD):
        duration = end.time - start.time
        if (start.change > 0) == (end.change > 0) or duration > limits.edge_hours * HOUR:
            continue
        for entry in (start, end):
            days, rest = divmod(onset - entry.time + PUNCTUAL, DAY)
            alike = entry.change != 0 and 0.5 < change / entry.change < 2
            if alike and days > 0 and rest <= 2 * PUNCTUAL and now - onset <= limits.overrun * duration:
                return Held("like a daily job at this time")
    return None


def _levels(evidence: Evidence) -> Floats:
    """The scaled values: the residuals with the model put back."""
    series, times = evidence.series, evidence.times
    levels: Floats = evidence.residuals + series.offset + series.slope * (times - series.anchor)
    return levels + cycle_over(series, times) if series.cycle_hours else levels
