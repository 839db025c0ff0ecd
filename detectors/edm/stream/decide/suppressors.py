"""Reasons to hold back a change of level. Each step looks, and changes nothing. The first that objects decides."""

import numpy as np

from edm.kernels.order_statistics import median
from edm.stream.decide import cycle_suppressors
from edm.stream.decide.candidates import JUMP_VIEW
from edm.stream.decide.evidence import Evidence, Held
from edm.stream.decide.shapes import fit_line, fit_ramp
from edm.stream.state import recent_breakouts, units
from edm.stream.state.layout import RAMP

LONG_GAP = 5
"""In typical intervals."""


def rounding_error(evidence: Evidence) -> Held | None:
    if not units.is_rounding(*evidence.figures, exact=evidence.candidate.noise == 0):
        return None
    return Held("rounding error", restart=evidence.split)


def gradual_jump(evidence: Evidence) -> Held | None:
    """Against the baseline's tail alone, only a step counts."""
    gradual = evidence.candidate.view == JUMP_VIEW and evidence.ramp.cost < evidence.step_cost
    return Held("it drifts") if gradual else None


def young_trend(evidence: Evidence) -> Held | None:
    """A modest change only takes back a trend that was adopted within the window, and may have been a swell."""
    series = evidence.series
    young = series.samples - series.trend_since < series.capacity
    modest = abs(evidence.change) < evidence.limits.modest * evidence.candidate.noise
    return Held("it takes back a young trend") if young and modest and series.slope * evidence.change < 0 else None


def trend_over_gap(evidence: Evidence) -> Held | None:
    """The change is no more than the trend's guess across a gap in the samples."""
    slope, split = evidence.series.slope, evidence.split
    if not slope:
        return None
    intervals = (evidence.times[1:] - evidence.times[:-1]).astype(np.float64)
    gap = max(intervals[max(split - 4, 0) : split + 3].tolist())
    guessed = gap > LONG_GAP * median(intervals) and abs(evidence.change) < evidence.limits.overrun * abs(slope) * gap
    return Held("its trend paused during a gap", restart=split) if guessed else None


def more_of_the_last(evidence: Evidence) -> Held | None:
    """The series has just gone on the way of its last breakout, with no rest and no clear step."""
    series, size, count = evidence.series, evidence.min_size, len(evidence.times)
    last = series.regime < series.capacity and recent_breakouts.latest_of_level(series)
    if not last or (last.change > 0) != (evidence.change > 0):
        return None
    ramp = fit_ramp(evidence.clipped, evidence.split, 3 * size // 2)
    rested = series.regime - count + ramp.start > (evidence.limits.settling if last.kind == RAMP else 2) * size
    if rested or evidence.step_cost + 2 * evidence.margin < ramp.cost:
        return None
    before, after = evidence.medians(ramp.start, min(ramp.end, count - size))
    return Held("more of its last breakout", restart=ramp.end, went_on=units.finite(after - before))


def only_a_trend(evidence: Evidence) -> Held | None:
    """A change that is not clearly a step is a steady slope, or the known trend bending or ending."""
    if evidence.abrupt:
        return None
    series, ramp, clipped = evidence.series, evidence.ramp, evidence.clipped
    elapsed = (evidence.times - evidence.times[0]).astype(np.float64)
    old_slope, duration = series.slope, elapsed[-1] - elapsed[ramp.start]
    if fit_line(elapsed, clipped)[1] <= min(evidence.step_cost, ramp.cost + evidence.margin):
        return Held("a steady trend", refit=True)
    if not old_slope:
        return None
    slope = old_slope + fit_line(elapsed[ramp.start :], clipped[ramp.start :])[0]
    ended = evidence.change * old_slope < 0 and abs(evidence.change) < abs(old_slope) * duration
    going = ramp.end > len(clipped) - evidence.min_size and ramp.cost <= evidence.step_cost
    if not (ended or (going and abs(slope) <= evidence.limits.steeper * abs(old_slope))):
        return None
    return Held("its trend bends", slope=slope if abs(slope) * duration > 2 * series.noise else 0.0, restart=ramp.start)


def unclear_shape(evidence: Evidence) -> Held | None:
    leaning = not evidence.gradual and evidence.ramp.cost + evidence.margin / 4 < evidence.step_cost
    return Held("a step or a ramp: too soon to tell") if leaning and evidence.length < 2 * evidence.min_size else None


def under_the_rule(evidence: Evidence) -> Held | None:
    return Held("smaller than its rule asks") if evidence.policy.ignores(*evidence.figures) else None


def on_its_way_back(evidence: Evidence) -> Held | None:
    """A ramp on its way back is reported when it arrives or stops, so that it can name the breakout it undoes."""
    series, count, ramp, (before, after) = evidence.series, len(evidence.times), evidence.ramp, evidence.figures
    last = evidence.gradual and recent_breakouts.latest_of_level(series)
    if not last or not last.standing or (last.change > 0) == (after > before):
        return None
    moving = ramp.end > count - evidence.min_size and count - ramp.start < series.capacity // 2
    short = abs(after - before) < abs(last.change) and not recent_breakouts.undone_by(series, False, before, after)
    return Held("on its way back") if moving and short else None


SUPPRESSORS = (
    rounding_error,
    gradual_jump,
    young_trend,
    cycle_suppressors.sharp_edge,
    cycle_suppressors.clock_change,
    cycle_suppressors.rescaled_cycle,
    cycle_suppressors.same_as_last_period,
    cycle_suppressors.daily_job,
    trend_over_gap,
    more_of_the_last,
    only_a_trend,
    unclear_shape,
    under_the_rule,
    on_its_way_back,
)
