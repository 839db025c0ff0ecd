"""What comes of news: its breakout proves major, or it is a breakout that the window did not find."""

from edm.stream.decide import severity
from edm.stream.decide.evidence import Finding
from edm.stream.decide.placement import find_split, measure
from edm.stream.decide.report import announce, escalate, remember
from edm.stream.decide.restart import restart
from edm.stream.decide.rises import FEWEST_HOURS
from edm.stream.novelty.news import DURATION, LASTED, NOTHING, RETURN, ZEROS, News, reach_of
from edm.stream.policy import Policy
from edm.stream.results import LiveBreakout
from edm.stream.state import recent_breakouts
from edm.stream.state.formats import HOURS_A_DAY
from edm.stream.state.layout import RAMP, SPREAD, Series, time_at, window
from edm.stream.state.recent_breakouts import RecentBreakout
from edm.stream.thresholds import Thresholds


def follow_up(series: Series, policy: Policy, limits: Thresholds, news: News) -> LiveBreakout | None:
    """News that cannot be placed yet comes again at the next look."""
    finding = None
    if not (known := its_breakout(series, news)) or known.is_recovery:
        if not (evidence := find_split(series, policy, limits, news)):
            return None
        finding = measure(evidence, news)
        if news.test == DURATION and (finding is None or finding.kind == RAMP):
            return None  # A trend stays at no level.
        known = _same_change(series, news, finding)
    if severity.may_be_its_habit(series, news, known or finding):
        return None
    if known:
        too_soon = news.lag and series.newest - known.time < FEWEST_HOURS * series.hour_length
        return None if too_soon else escalate(series, policy, known, news)
    if finding is None or finding.p_value > limits.level or policy.ignores(finding.before, finding.after):
        return None
    if any((one.time, one.kind) == (finding.time, finding.kind) for one in recent_breakouts.entries(series)):
        return None  # It would have the other's id.

    undone = recent_breakouts.latest_of_level(series) if news.test == RETURN else None
    recent_breakouts.absorb(series, finding.time, news.up)
    breakout = remember(series, policy, finding, undone)
    if (lasted := series.filled - int(window(series, series.filled)[0].searchsorted(finding.time))) < series.regime:
        restart(series, lasted, ramp=breakout.change if finding.kind == RAMP and not finding.slow else 0.0)
    return announce(series, policy, breakout, undone, None if undone else news)


def its_breakout(series: Series, news: News) -> RecentBreakout | None:
    """The last breakout, if it is what has just brought the series most of the way to where it is."""
    if news.lag or news.test in (NOTHING, RETURN):
        return None
    last = recent_breakouts.latest_of_level(series)
    if last is None or news.test == LASTED:
        return last
    since = min(reach_of(series), series.zeros_since if news.test == ZEROS else series.newest)
    most = abs(last.change) >= abs(news.level / 2 - last.before / 2)
    return last if most and (last.change > 0) == news.up and last.time >= since and not _went_dead(last, news) else None


def _same_change(series: Series, news: News, finding: Finding | None) -> RecentBreakout | None:
    """A breakout of the last days, or of the last cycle, that a finding only repeats or adds little to."""
    if news.test in (RETURN, ZEROS):
        return None
    now, hour = series.newest, series.hour_length
    oldest = now - max(2 * HOURS_A_DAY, 2 * news.lag, series.cycle_hours) * hour
    for one in recent_breakouts.entries(series):
        if one.kind == SPREAD or (one.change > 0) != news.up or one.time < oldest or one.is_recovery:
            continue
        if finding is None:
            same = one.standing and abs(one.change) >= abs(news.level - news.edge)
        else:
            size = abs(finding.after - finding.before)
            near = max(finding.slow * 2 * hour, now - time_at(series, series.min_size))
            begins_with = abs(one.time - finding.time) <= near
            most_of_it = one.time >= finding.time - near and (one.kind == RAMP or abs(one.change) >= size / 2)
            adds_little = abs(one.change) >= 2 * min(size, abs(finding.after - one.before - one.change))
            goes_on = finding.kind == RAMP and not finding.slow and one.detected_at >= reach_of(series)
            same = most_of_it or adds_little or goes_on if one.standing else begins_with and most_of_it
        if same and not _went_dead(one, news):
            return one
    return None


def _went_dead(breakout: RecentBreakout, news: News) -> bool:
    """An outage may add little to an earlier fall, but is a breakout of its own."""
    return news.level == 0 and abs(breakout.after) > abs(breakout.after - breakout.before) / 10
