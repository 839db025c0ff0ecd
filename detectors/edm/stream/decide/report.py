"""A breakout as the series remembers it, and as its callers get it."""

import math

from edm.stream.decide import severity
from edm.stream.decide.evidence import Finding
from edm.stream.novelty.news import LASTED, NOTHING, News, note_news
from edm.stream.policy import Policy
from edm.stream.results import BreakoutKind, LiveBreakout
from edm.stream.state import recent_breakouts, units
from edm.stream.state.layout import RAMP, SHIFT, SPREAD, Series, time_at, value_at
from edm.stream.state.recent_breakouts import RecentBreakout

KINDS: dict[int, BreakoutKind] = {SHIFT: "shift", RAMP: "ramp", SPREAD: "spread"}


def remember(series: Series, policy: Policy, finding: Finding, undone: RecentBreakout | None) -> RecentBreakout:
    """Enter a finding among the series' recent breakouts, as minor."""
    change, named = units.finite(finding.after - finding.before), undone if undone and undone.reported else None
    breakout = RecentBreakout(
        **finding._asdict(),
        change=change,
        reported=policy.direction in ("both", "up" if change > 0 else "down"),
        standing=undone is None,
        detected_at=series.newest,
        reverts_time=named.time if named else 0,
        reverts_kind=named.kind if named else 0,
        minor=True,
    )
    recent_breakouts.enter(series, breakout, undone)
    return breakout


def announce(
    series: Series, policy: Policy, breakout: RecentBreakout, undone: RecentBreakout | None, new: News | str | None
) -> LiveBreakout | None:
    """Settle the severity of the breakout just remembered, given what is new about it."""
    if breakout.is_recovery and isinstance(new, News):  # It has gone past where it was, to where it has never been.
        breakout, undone = breakout._replace(standing=True, reverts_time=0, reverts_kind=0), None
        recent_breakouts.amend(series, breakout)
    reason = new if isinstance(new, str) else new and _why_major(series, breakout, new)
    if undone and not undone.minor:
        if breakout.is_recovery:  # So that whoever heard of the one hears of the other.
            reason = "back from a major breakout"
        if breakout.kind != SPREAD:  # That trouble is over, so the next is another.
            series.news_levels[int(undone.change > 0)] = math.nan
    major = bool(reason) if policy.severity == "auto" else policy.severity == "major"
    if major:
        recent_breakouts.amend(series, _made_major(series, breakout))
    if major != bool(reason):
        reason = f"{policy.severity} by its rule"
    reason = reason or severity.why_minor(series, policy, breakout)
    return _as_result(breakout, policy, reason, breakout.detected_at if major else None)


def escalate(series: Series, policy: Policy, breakout: RecentBreakout, news: News) -> LiveBreakout | None:
    """The breakout once more, if this news makes it major."""
    if not (reason := _why_major(series, breakout, news)) or not breakout.minor or policy.severity != "auto":
        return None
    further = breakout.kind == RAMP and not series.cycle_hours and (news.level > breakout.after) == news.up
    breakout = _made_major(series, breakout)._replace(after=news.level if further else breakout.after, new_by=NOTHING)
    recent_breakouts.amend(series, breakout)
    return _as_result(breakout, policy, reason, series.newest)


def _made_major(series: Series, breakout: RecentBreakout) -> RecentBreakout:
    """One that goes back on a breakout of long ago is a trouble of its own, and stands until it is undone."""
    alike = (one for one in recent_breakouts.entries(series) if (one.kind == SPREAD) == (breakout.kind == SPREAD))
    latest = next(alike).time == breakout.time
    return breakout._replace(minor=False, standing=breakout.standing or (latest and not breakout.is_recovery))


def _why_major(series: Series, breakout: RecentBreakout, news: News) -> str | None:
    """News counts once its breakout has lasted `major_after`. Until then, the breakout keeps it."""
    if not _has_lasted(series, breakout):
        if news.test != LASTED:
            recent_breakouts.amend(series, breakout._replace(new_by=news.test))
        return None
    note_news(series, news, False)
    if breakout.new_by:
        recent_breakouts.amend(series, breakout._replace(new_by=NOTHING))
    return severity.why_major(news._replace(test=breakout.new_by) if news.test == LASTED else news)


def _has_lasted(series: Series, breakout: RecentBreakout) -> bool:
    """By its newest sample on the new side, since a look's median lingers after a burst has ended."""
    middle, up = breakout.before / 2 + breakout.after / 2, breakout.change > 0
    for age in range(series.min_size):
        if (value_at(series, age) > middle) == up:
            break
    return bool(time_at(series, age) - breakout.time >= series.major_after)


def _as_result(breakout: RecentBreakout, policy: Policy, reason: str, major_at: int | None) -> LiveBreakout | None:
    if not breakout.reported:
        return None
    change = units.finite(breakout.after - breakout.before)
    return LiveBreakout(
        timestamp=breakout.time,
        detected_at=breakout.detected_at,
        kind=KINDS[breakout.kind],
        direction="up" if change > 0 else "down",
        before=breakout.before,
        after=breakout.after,
        change=change,
        relative_change=units.finite(change / abs(breakout.before)) if breakout.before else None,
        algorithm=policy.algorithm,
        statistic=breakout.statistic,
        p_value=breakout.p_value,
        reverts=(breakout.reverts_time, KINDS[breakout.reverts_kind]) if breakout.reverts_kind else None,
        severity="minor" if major_at is None else "major",
        reason=reason,
        major_at=major_at,
    )
