"""A breakout as the series remembers it, and as its callers get it."""

from edm.stream.decide.evidence import Finding
from edm.stream.policy import Policy
from edm.stream.results import BreakoutKind, LiveBreakout
from edm.stream.state import recent_breakouts, units
from edm.stream.state.layout import RAMP, SHIFT, SPREAD, Series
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
        detected_at=int(series["newest"]),
        reverts_time=named.time if named else 0,
        reverts_kind=named.kind if named else 0,
        minor=True,
    )
    recent_breakouts.enter(series, breakout, undone)
    return breakout


def as_result(breakout: RecentBreakout, policy: Policy, reason: str, major_at: int | None) -> LiveBreakout:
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
