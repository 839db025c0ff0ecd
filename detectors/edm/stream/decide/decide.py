"""From a candidate to a breakout: rule out what is harmless, confirm, name it, and restart the baseline."""

import math
from typing import NamedTuple

import numpy as np

from edm.kernels.order_statistics import median
from edm.stream.decide import suppressors
from edm.stream.decide.candidates import JUMP_VIEW, NOISES, SPREAD_LEAVES, SPREAD_VIEW, Candidate, spread_signal
from edm.stream.decide.confirm import Confirmation, confirm
from edm.stream.decide.evidence import Evidence
from edm.stream.decide.restart import median_distance, rescale_wander, restart
from edm.stream.decide.shapes import Ramp, cost_of, fit_line, fit_ramp
from edm.stream.policy import Policy
from edm.stream.results import Breakout, Kind
from edm.stream.state import recent_breakouts, units
from edm.stream.state.layout import RAMP, SHIFT, SPREAD, Row
from edm.stream.window.residuals import set_slope
from edm.stream.window.sliding import LEAVES_AN_OCTAVE

KINDS: dict[int, Kind] = {SHIFT: "shift", RAMP: "ramp", SPREAD: "spread"}
SETTLING_IN_MIN_SIZES = 4
"""So long after a breakout, a series is still settling. A breakout undone this soon was a burst."""
STEEPER = 1.5
"""A trend that bends is news only if it gets this many times as steep."""


class Finding(NamedTuple):
    kind: int
    start: int
    before: float
    after: float
    may_go_on: bool


def judge(row: Row, policy: Policy, candidate: Candidate) -> Breakout | None:
    """The breakout to report, if any. The series is left with a new regime, a new trend, or a short wait."""
    evidence = Evidence.gather(row, candidate)
    evidence.series["until_exam"][candidate.view] = policy.min_size // 4
    return _judge_spread(evidence, policy) if candidate.view == SPREAD_VIEW else _judge_shift(evidence, policy)


def _judge_shift(evidence: Evidence, policy: Policy) -> Breakout | None:
    candidate, split, size = evidence.candidate, evidence.split, evidence.min_size
    tamed = evidence.tamed()
    step_cost = cost_of(tamed, split, split, candidate.before, candidate.after)
    ramp = fit_ramp(tamed, split, size // 2)
    if candidate.view == JUMP_VIEW and ramp.cost < step_cost:
        return None
    if suppressors.explained(evidence, min(step_cost, ramp.cost)):
        return None
    if suppressors.trend_over_gap(evidence):
        restart(evidence, split)
        return None
    if _more_of_the_last(evidence, step_cost):
        return None
    if ramp.cost < step_cost + evidence.margin and _only_a_trend(evidence, ramp, step_cost):
        return None

    gradual = ramp.cost + evidence.margin < step_cost
    if not gradual and ramp.cost + evidence.margin / 4 < step_cost and evidence.length < 2 * size:
        return None  # A few more samples will tell a ramp from a step.
    start, settled = (_onset(evidence, ramp), min(ramp.end, len(tamed) - size // 3)) if gradual else (split, split)
    before, after = _medians(evidence, ramp.start if gradual else split, settled)
    if _too_small(policy, before, after) or (gradual and _may_be_returning(evidence, ramp, before, after)):
        return None
    confirmation = confirm(evidence, evidence.residuals, policy)
    if confirmation is None:
        return None
    finding = Finding(
        RAMP if gradual else SHIFT, start, before, after, may_go_on=ramp.cost < step_cost + evidence.margin
    )
    return _accept(evidence, policy, finding, confirmation)


def _judge_spread(evidence: Evidence, policy: Policy) -> Breakout | None:
    series, split = evidence.series, evidence.split
    before, after = median_distance(evidence.residuals[:split]), median_distance(evidence.residuals[split:])
    ratio = after / before if before else math.inf
    least = 2 ** (SPREAD_LEAVES / LEAVES_AN_OCTAVE / math.sqrt(policy.sensitivity))
    # Near samples must agree: a model that has stopped fitting spreads the residuals, but smoothly.
    lag = evidence.min_size // 4 + 1
    near = np.abs(evidence.residuals[lag:] - evidence.residuals[:-lag])
    for old, new in ((before, after), (median(near[: split - lag]), median(near[split:]))):
        if not (new > least * old if evidence.change > 0 else old > least * new):
            return None
    shifting = abs(evidence.step_in(evidence.residuals)) > NOISES * max(before, after)
    if shifting or max(before, after) <= series["resolution"]:
        return None
    if suppressors.one_sided(evidence, ratio) or suppressors.noise_follows_cycle(evidence, ratio):
        return None
    last = recent_breakouts.latest_of_level(series)
    if last and last.time >= evidence.times[0] and split < SETTLING_IN_MIN_SIZES * evidence.min_size:
        restart(evidence, split)
        return None

    level = median(evidence.values)
    before, after = (abs(units.size_at(series, level, distance)) for distance in (before, after))
    if _too_small(policy, before, after):
        return None
    if suppressors.familiar_noise(evidence, ratio) and not recent_breakouts.undone_by(series, True, before, after):
        return None
    confirmation = confirm(evidence, spread_signal(series, evidence.residuals), policy)
    if confirmation is None:
        return None
    rescale_wander(series, ratio)
    return _accept(evidence, policy, Finding(SPREAD, split, before, after, may_go_on=False), confirmation)


def _more_of_the_last(evidence: Evidence, step_cost: float) -> bool:
    """Whether the series has just gone on the way of its last breakout, with no rest and no clear step."""
    series, size, count = evidence.series, evidence.min_size, len(evidence.times)
    last = recent_breakouts.latest_of_level(series)
    if last is None or (last.change > 0) != (evidence.change > 0) or series["regime"] == series["capacity"]:
        return False
    ramp = fit_ramp(evidence.tamed(), evidence.split, 3 * size // 2)
    rested = series["regime"] - count + ramp.start > (SETTLING_IN_MIN_SIZES if last.kind == RAMP else 2) * size
    if rested or step_cost + 2 * evidence.margin < ramp.cost:
        return False
    before, after = _medians(evidence, ramp.start, min(ramp.end, count - size))
    recent_breakouts.extend(series, last, units.finite(after - before))
    restart(evidence, ramp.end, ramp=True)
    return True


def _only_a_trend(evidence: Evidence, ramp: Ramp, step_cost: float) -> bool:
    """Whether a change that is not clearly a step is a steady slope, or the known trend bending or ending."""
    series, count = evidence.series, len(evidence.times)
    elapsed, tamed = (evidence.times - evidence.times[0]).astype(np.float64), evidence.tamed()
    old_slope, duration = float(series["slope"]), elapsed[-1] - elapsed[ramp.start]
    if fit_line(elapsed, tamed)[1] <= min(step_cost, ramp.cost + evidence.margin):
        series["until_review"] = 0
        return True
    if not old_slope:
        return False
    slope = old_slope + fit_line(elapsed[ramp.start :], tamed[ramp.start :])[0]
    ended = evidence.change * old_slope < 0 and abs(evidence.change) < abs(old_slope) * duration
    bent = ramp.end > count - evidence.min_size and ramp.cost <= step_cost and abs(slope) <= STEEPER * abs(old_slope)
    if ended or bent:
        set_slope(series, slope if abs(slope) * duration > 2 * series["noise"] else 0.0)
        restart(evidence, ramp.start)
    return bool(ended or bent)


def _may_be_returning(evidence: Evidence, ramp: Ramp, before: float, after: float) -> bool:
    """A ramp on its way back is reported when it arrives or stops, so that it can name the breakout it undoes."""
    series, count = evidence.series, len(evidence.times)
    last = recent_breakouts.latest_of_level(series)
    if last is None or not last.standing or (last.change > 0) == (after > before):
        return False
    moving = ramp.end > count - evidence.min_size and count - ramp.start < series["capacity"] // 2
    short = abs(after - before) < abs(last.change) and not recent_breakouts.undone_by(series, False, before, after)
    return bool(moving and short)


def _onset(evidence: Evidence, ramp: Ramp) -> int:
    """The first sample at which a ramp has risen out of the noise, by half of it."""
    rise = abs(ramp.high - ramp.low) / (ramp.end - ramp.start + 1)
    noise = median_distance(evidence.residuals[: max(ramp.start, evidence.min_size // 2)])
    return min(ramp.start + int(min(noise / 2 / rise, ramp.end) if rise else 0), evidence.split)


def _medians(evidence: Evidence, old_end: int, new_start: int) -> tuple[float, float]:
    """In the metric's unit. On a cycle or a trend, `before` is where the new samples would have been."""
    series, old_end = evidence.series, max(old_end, evidence.min_size // 2)
    after = median(evidence.values[new_start:])
    if not (series["cycle_hours"] or series["slope"]):
        return median(evidence.values[:old_end]), after
    change = median(evidence.residuals[new_start:]) - median(evidence.residuals[:old_end])
    return units.moved(series, after, -change), after


def _too_small(policy: Policy, before: float, after: float) -> bool:
    change = abs(after - before)
    return change == 0 or change < policy.min_change or change < policy.min_relative_change * abs(before)


def _accept(evidence: Evidence, policy: Policy, finding: Finding, confirmation: Confirmation) -> Breakout | None:
    kind, start, before, after, may_go_on = finding
    series, time, change = evidence.series, int(evidence.times[start]), units.finite(after - before)
    reported = policy.direction in ("both", "up" if change > 0 else "down")
    undone = recent_breakouts.undone_by(series, kind == SPREAD, before, after)
    recent_breakouts.enter(
        series, recent_breakouts.Entry(time, before, change, kind, reported, standing=undone is None), undone
    )
    brief = start <= SETTLING_IN_MIN_SIZES * evidence.min_size
    burst = bool(undone and kind != SPREAD and brief and undone.time >= evidence.times[0])
    restart(evidence, start, burst=burst, ramp=may_go_on)
    if not reported:
        return None
    return Breakout(
        timestamp=time,
        detected_at=int(evidence.times[-1]),
        kind=KINDS[kind],
        direction="up" if change > 0 else "down",
        before=before,
        after=after,
        change=change,
        relative_change=units.finite(change / abs(before)) if before else None,
        algorithm=policy.algorithm,
        statistic=confirmation.statistic,
        p_value=confirmation.p_value,
        reverts=(undone.time, KINDS[undone.kind]) if undone and undone.reported else None,
    )
