"""Ways in which the time of day or week explains a change of level."""

import math
from itertools import pairwise

import numpy as np

from edm.kernels.intrinsics import scratch
from edm.kernels.jit import kernel
from edm.kernels.order_statistics import Floats, median
from edm.stream.decide.evidence import Evidence, Held
from edm.stream.decide.shapes import deviation, fit_line, step_cost
from edm.stream.model.history import past_hours
from edm.stream.policy import DAY, HOUR
from edm.stream.state import recent_breakouts, units
from edm.stream.state.formats import HOURS_A_DAY, HOURS_A_WEEK
from edm.stream.state.layout import LEARN_CYCLE, SPREAD, Series, Times
from edm.stream.window.residuals import EARLY, cycle_at, cycle_over

PUNCTUAL = HOUR // 6
"""A daily job starts this near its time."""


def sharp_edge(evidence: Evidence) -> Held | None:
    """The profile turns here more sharply than a curve through hourly levels can follow."""
    series, times, split, limits = evidence.series, evidence.times, evidence.split, evidence.limits
    hour = series.hour_length
    if not series.cycle_hours or times[-1] - times[split] > limits.edge_hours * hour:
        return None
    move, roughness = turn_at(series, int(times[split]), int(times[-1]))
    sharp = abs(evidence.change) * 2 < roughness
    if not sharp and roughness > (1 - limits.explained) * abs(move):
        jump = median(evidence.levels[split:]) - median(evidence.levels[max(split - evidence.min_size, 0) : split])
        sharp = abs(jump - move) < limits.explained * abs(move)
    return Held("its cycle turns sharply here") if sharp else None


@kernel
def turn_at(series: Series, onset: int, now: int) -> tuple[float, float]:
    """How far the cycle moves in the two hours around `onset`, and how rough it is from then until `now`."""
    hour, roughness = series.hour_length, 0.0
    levels = scratch(now // hour - onset // hour + 7)
    for i in range(len(levels)):
        levels[i] = series.profile[(onset // hour - 3 + i) % series.cycle_hours]
    # The fourth difference is next to nothing on a smooth curve, and one to three times the height of an edge.
    for order in range(1, 5):
        roughness = 0.0
        for i in range(len(levels) - order):
            levels[i] = levels[i + 1] - levels[i]
            roughness = max(roughness, abs(levels[i]))
    return cycle_at(series, onset + hour) - cycle_at(series, onset - hour), roughness


def clock_change(evidence: Evidence) -> Held | None:
    """From the start of some half hour on, the samples are the usual ones an hour early or late."""
    series, times, clipped, best_cost = evidence.series, evidence.times, evidence.clipped, evidence.best_cost
    if not series.cycle_hours or series.hour_length != HOUR:
        return None
    cycle = cycle_over(series, times)
    # A whole regime that has moved also takes in the profile's errors. One that moves midway is much like a step.
    slack = evidence.limits.explained * (deviation(clipped) - best_cost)
    slack *= 1.5 if evidence.gradual else 1.0  # A cycle's corner that has moved looks like a ramp.
    for move in (-HOUR, HOUR):
        moved = clipped + cycle - cycle_over(series, times + move)
        whole, midway = costs_of_moving(times, clipped, moved, evidence.candidate.before, series.slope)
        if whole <= best_cost + slack or midway <= best_cost + max(slack / 2, min(slack, 2 * evidence.margin)):
            return Held("like its cycle an hour early or late", refit_cycle=True)
    return None


@kernel
def costs_of_moving(times: Times, clipped: Floats, moved: Floats, level: float, slope: float) -> tuple[float, float]:
    """The deviation if all the samples have moved, and the least if they have from some half hour on."""
    trendless, lead, best_lead = scratch(len(times)), 0.0, 0.0
    for i in range(len(times)):
        trendless[i] = moved[i] + slope * (times[i] - times[-1])  # The misfit may have passed for a trend.
        if i and times[i] // (HOUR // 2) != times[i - 1] // (HOUR // 2):
            best_lead = min(best_lead, lead)
        lead += abs(clipped[i] - level) - abs(moved[i] - level)
    return min(deviation(moved), deviation(trendless)), step_cost(moved, 0, level, level) + best_lead


def rescaled_cycle(evidence: Evidence) -> Held | None:
    """The last breakout scaled the cycle, as an outage or a doubling of traffic does."""
    series = evidence.series
    hour, hours = series.hour_length, series.cycle_hours
    if (
        not (last := hours and recent_breakouts.latest_of_level(series))
        or series.newest - last.time > (hours + HOURS_A_DAY) * hour
    ):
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
    series, allowed = evidence.series, evidence.limits.explained * abs(evidence.change)
    if series.declared_hours != LEARN_CYCLE:
        return None
    for period, name in ((HOURS_A_DAY, "yesterday"), (HOURS_A_WEEK, "last week")):
        known = series.cycle_hours < period < series.hour - series.first_hour + 1
        if known and repeated(series, evidence.times, evidence.levels, evidence.split, period, allowed):
            return Held(f"like {name} at this hour")
    return None


@kernel
def repeated(series: Series, times: Times, levels: Floats, split: int, period: int, allowed: float) -> bool:
    """Whether the hourly medians of one and two periods ago leave less than `allowed` of the change."""
    history, hours, left, oldest = past_hours(series), scratch(len(times)), scratch(len(times)), 0
    while oldest < len(history) and math.isnan(history[oldest]):
        oldest += 1
    for i in range(len(times)):
        hours[i] = (times[i] + HOUR // EARLY) / HOUR - series.phase - (series.hour - len(history))
    if not (oldest < min(hours[split] - period, len(history)) and hours[-1] - period < hours[split]):
        return False
    for lag in range(period, period * (2 + (oldest < hours[split] - 2 * period)), period):
        lower = upper = oldest  # The known hours on either side.
        for i in range(len(times)):
            while upper < len(history) and (upper <= hours[i] - lag or math.isnan(history[upper])):
                lower, upper = lower if math.isnan(history[upper]) else upper, upper + 1
            rise = (history[upper] - history[lower]) / (upper - lower) if lower < upper < len(history) else 0.0
            left[i] = levels[i] - (rise * (hours[i] - lag - lower) + history[lower])
        after = median(left[split:])
        if not (abs(after) < allowed and abs(after - median(left[:split])) < allowed):
            return False
    return True


def daily_job(evidence: Evidence) -> Held | None:
    """It came and went at this time on an earlier day. Hourly levels do not show a job of minutes."""
    if evidence.series.declared_hours != LEARN_CYCLE:
        return None
    onset, now, limits = int(evidence.times[evidence.split]), int(evidence.times[-1]), evidence.limits
    for end, start in pairwise(entry for entry in recent_breakouts.entries(evidence.series) if entry.kind != SPREAD):
        duration = end.time - start.time
        if (start.change > 0) == (end.change > 0) or duration > limits.edge_hours * HOUR:
            continue
        change = units.size_at(evidence.series, median(evidence.values[: evidence.split]), evidence.change)
        for entry in (start, end):
            days, rest = divmod(onset - entry.time + PUNCTUAL, DAY)
            alike = entry.change != 0 and 0.5 < change / entry.change < 2
            if alike and days > 0 and rest <= 2 * PUNCTUAL and now - onset <= limits.overrun * duration:
                return Held("like a daily job at this time")
    return None
