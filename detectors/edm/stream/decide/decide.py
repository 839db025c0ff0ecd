"""From a candidate to a breakout: rule out what is harmless, confirm, name it, and restart the baseline."""

from edm.stream.decide import spread_suppressors, suppressors
from edm.stream.decide.candidates import SPREAD_VIEW, Candidate, spread_signal
from edm.stream.decide.confirm import Confirmation, confirm
from edm.stream.decide.evidence import Evidence, Held
from edm.stream.decide.restart import rescale_wander, restart
from edm.stream.model.robust import median_distance
from edm.stream.policy import Policy
from edm.stream.results import BreakoutKind, LiveBreakout
from edm.stream.state import recent_breakouts, units
from edm.stream.state.layout import RAMP, SHIFT, SPREAD, Row
from edm.stream.state.recent_breakouts import RecentBreakout
from edm.stream.thresholds import Thresholds
from edm.stream.window.residuals import set_slope

KINDS: dict[int, BreakoutKind] = {SHIFT: "shift", RAMP: "ramp", SPREAD: "spread"}


def decide(row: Row, policy: Policy, limits: Thresholds, candidate: Candidate) -> LiveBreakout | None:
    """The breakout to report, if any. The series is left with a new regime, a new trend, or a short wait."""
    evidence = Evidence.gather(row, policy, limits, candidate)
    evidence.series["until_exam"][candidate.view] = policy.min_size // 4
    verdict = weigh(evidence)
    if isinstance(verdict, Held):
        _learn(evidence, verdict)
        return None
    return _accept(evidence, verdict)


def weigh(evidence: Evidence) -> Held | Confirmation:
    """The first reason to hold a candidate back, or else its confirmation. Changes nothing."""
    of_spread = evidence.candidate.view == SPREAD_VIEW
    steps = spread_suppressors.SUPPRESSORS if of_spread else suppressors.SUPPRESSORS
    if held := next(filter(None, (step(evidence) for step in steps)), None):
        return held
    tested = confirm(evidence, spread_signal(evidence.series, evidence.residuals) if of_spread else evidence.residuals)
    return tested if tested.p_value <= evidence.limits.level else Held("it fails the permutation test")


def _learn(evidence: Evidence, held: Held) -> None:
    series = evidence.series
    if held.refit:
        series["until_refit"] = 0
    if held.refit_cycle:
        series["fitted_hour"] = series["first_hour"]
    if held.slope is not None:
        set_slope(series, held.slope)
    if held.went_on is not None:
        recent_breakouts.extend(series, held.went_on)
    if held.restart is not None:
        restart(evidence, held.restart, ramp=held.went_on is not None)


def _accept(evidence: Evidence, confirmation: Confirmation) -> LiveBreakout | None:
    series, policy, (before, after) = evidence.series, evidence.policy, evidence.figures
    kind = SPREAD if evidence.candidate.view == SPREAD_VIEW else RAMP if evidence.gradual else SHIFT
    start = _onset(evidence) if kind == RAMP else evidence.split
    time, change = int(evidence.times[start]), units.finite(after - before)
    reported = policy.direction in ("both", "up" if change > 0 else "down")
    undone = recent_breakouts.undone_by(series, kind == SPREAD, before, after)
    recent_breakouts.enter(series, RecentBreakout(time, before, change, kind, reported, undone is None), undone)
    if kind == SPREAD:
        rescale_wander(series, evidence.spread_ratio)
        restart(evidence, start)
    else:
        brief = start <= evidence.limits.settling * evidence.min_size
        burst = bool(undone and brief and undone.time >= evidence.times[0])
        restart(evidence, start, burst=burst, ramp=not evidence.abrupt)
    if not reported:
        return None
    return LiveBreakout(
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


def _onset(evidence: Evidence) -> int:
    """The first sample at which a ramp has risen out of the noise, by half of it."""
    ramp = evidence.ramp
    rise = abs(ramp.high - ramp.low) / (ramp.end - ramp.start + 1)
    noise = median_distance(evidence.residuals[: max(ramp.start, evidence.min_size // 2)])
    return min(ramp.start + int(min(noise / 2 / rise, ramp.end) if rise else 0), evidence.split)
