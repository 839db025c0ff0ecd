"""From a candidate of the window, or news of a look, to a breakout and its severity."""

import math

from edm.stream.decide import novelty, severity, spread_suppressors, suppressors
from edm.stream.decide.candidates import SPREAD_VIEW, Candidate, spread_signal
from edm.stream.decide.confirm import Confirmation, confirm
from edm.stream.decide.evidence import Evidence, Finding, Held
from edm.stream.decide.novelty import News, find_news, is_old, note_news
from edm.stream.decide.placement import place
from edm.stream.decide.report import as_result, remember
from edm.stream.decide.restart import rescale_wander, restart, restart_after
from edm.stream.model.precedents import look, look_size
from edm.stream.policy import Policy
from edm.stream.results import LiveBreakout
from edm.stream.state import recent_breakouts
from edm.stream.state.formats import HOURS_A_DAY
from edm.stream.state.layout import RAMP, SHIFT, SPREAD, Row, Series, record, time_at, window
from edm.stream.state.recent_breakouts import RecentBreakout
from edm.stream.thresholds import Thresholds
from edm.stream.window.residuals import set_slope


def decide(row: Row, policy: Policy, limits: Thresholds, candidate: Candidate, news: News) -> LiveBreakout | None:
    """What to report: a new breakout, or an earlier one that has proved major. Either argument may be empty."""
    if candidate.split:
        evidence = Evidence.gather(row, policy, limits, candidate)
        evidence.series["until_exam"][candidate.view] = policy.min_size // 4
        verdict = weigh(evidence)
        if isinstance(verdict, Confirmation):
            return _accept(evidence, verdict)
        _learn(evidence, verdict)
    return _follow_up(row, policy, limits, news) if news.test else None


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
        restart(series, len(evidence.times) - held.restart, ramp=evidence.change if held.went_on is not None else 0.0)


def _accept(evidence: Evidence, confirmation: Confirmation) -> LiveBreakout | None:
    series, policy, limits = evidence.series, evidence.policy, evidence.limits
    kind = SPREAD if evidence.candidate.view == SPREAD_VIEW else RAMP if evidence.gradual else SHIFT
    start = evidence.onset if kind == RAMP else evidence.split
    finding = Finding(kind, int(evidence.times[start]), *evidence.figures, *confirmation, slow=False)
    undone = recent_breakouts.undone_by(series, kind == SPREAD, *evidence.figures)
    breakout, reason = remember(series, policy, finding, undone), None
    if kind == SPREAD:
        reason = severity.why_spread_is_major(evidence)
        rescale_wander(series, evidence.spread_ratio)
        restart(series, len(evidence.times) - start)
    else:
        restart_after(evidence, start, undone)
        if series["filled"] >= look_size(series):
            look(series)
            news = find_news(series, False)
            own = _its_breakout(series, news) == recent_breakouts.entries(series)[0]
            if own and not is_old(series, news) and not severity.may_be_its_cycle(series, news, finding):
                note_news(series, news, False)
                reason = severity.why_major(news)
    return _announce(series, policy, limits, breakout, undone, reason)


def _follow_up(row: Row, policy: Policy, limits: Thresholds, news: News) -> LiveBreakout | None:
    """Something is new to the series. It makes its breakout major, or is a breakout that the window did not find."""
    series = record(row)
    finding = None
    if not (known := _its_breakout(series, news)):
        finding = place(row, policy, limits, news)
        known = _same_change(series, news, finding)
    if severity.may_be_its_cycle(series, news, known or finding):
        return None
    if known:
        note_news(series, news, False)
        if not known.minor or policy.severity != "auto":
            return None
        further = known.kind == RAMP and not series["cycle_hours"] and (news.level > known.after) == news.up
        known = known._replace(minor=False, after=news.level if further else known.after)
        recent_breakouts.amend(series, known)
        return as_result(known, policy, severity.why_major(news), int(series["newest"])) if known.reported else None

    if finding is None or finding.p_value > limits.new_level or policy.ignores(finding.before, finding.after):
        return None
    if any(one.time == finding.time and one.kind == finding.kind for one in recent_breakouts.entries(series)):
        finding = finding._replace(kind=RAMP + SHIFT - finding.kind)
    returned = news.test == novelty.RETURN
    undone = recent_breakouts.latest_of_level(series) if returned else None
    recent_breakouts.absorb(series, finding.time, news.up)
    breakout = remember(series, policy, finding, undone)
    if not returned:
        note_news(series, news, False)
    lasted = int((window(row)[0] >= finding.time).sum())
    if lasted < series["regime"]:
        restart(series, lasted, ramp=breakout.change if finding.kind == RAMP and not finding.slow else 0.0)
    return _announce(series, policy, limits, breakout, undone, None if returned else severity.why_major(news))


def _its_breakout(series: Series, news: News) -> RecentBreakout | None:
    """The last breakout, if it is what has just brought the series most of the way to where it is."""
    last = recent_breakouts.latest_of_level(series)
    if news.test == novelty.DURATION:
        return last
    if news.test in (novelty.NOTHING, novelty.RETURN, novelty.DAY) or not last or not last.standing:
        return None
    since = (
        min(novelty.reach_of(series), series["zeros_since"]) if news.test == novelty.ZEROS else novelty.reach_of(series)
    )
    most = last.kind == RAMP or abs(last.change) >= abs(news.level / 2 - last.before / 2)
    return last if most and (last.change > 0) == news.up and last.time >= since else None


def _same_change(series: Series, news: News, finding: Finding | None) -> RecentBreakout | None:
    """A standing breakout of the last days that a finding only repeats, or adds little to."""
    hour, near = int(series["hour_length"]), int(series["newest"]) - time_at(series, int(series["min_size"]))
    size = abs(finding.after - finding.before) if finding else abs(news.level - news.edge) / 2
    for one in recent_breakouts.entries(series) if news.test not in (novelty.RETURN, novelty.ZEROS) else ():
        ours = one.kind != SPREAD and one.standing and (one.change > 0) == news.up
        if ours and series["newest"] - one.time <= max(2 * HOURS_A_DAY, int(series["cycle_hours"])) * hour:
            within = finding and one.time >= finding.time - max(finding.slow * 2 * hour, near)
            goes_on = (
                finding and finding.kind == RAMP and not finding.slow and one.detected_at >= novelty.reach_of(series)
            )
            if abs(one.change) >= (size / 2 if within else 2 * size) or (within and one.kind == RAMP) or goes_on:
                return one
    return None


def _announce(
    series: Series,
    policy: Policy,
    limits: Thresholds,
    breakout: RecentBreakout,
    undone: RecentBreakout | None,
    why_major: str | None,
) -> LiveBreakout | None:
    """Settle the severity of the breakout just remembered."""
    if undone and not undone.minor:
        why_major = why_major or (
            "back from a major breakout" if breakout.time - undone.time <= severity.RECOVERY else None
        )
        if breakout.kind != SPREAD:
            series["news_levels"][int(undone.change > 0)] = math.nan
    major = why_major is not None if policy.severity == "auto" else policy.severity == "major"
    reason = why_major or severity.why_minor(series, policy, limits, breakout)
    if major:
        recent_breakouts.amend(series, breakout._replace(minor=False))
    if major != (why_major is not None):
        reason = f"{policy.severity} by its rule"
    return as_result(breakout, policy, reason, breakout.detected_at if major else None) if breakout.reported else None
