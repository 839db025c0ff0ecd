"""From a candidate of the window, or news of a look, to a breakout and its severity."""

from edm.stream.decide import severity, spread_suppressors, suppressors
from edm.stream.decide.candidates import SPREAD_VIEW, Candidate, spread_signal
from edm.stream.decide.confirm import Confirmation, confirm
from edm.stream.decide.evidence import Evidence, Finding, Held
from edm.stream.decide.follow_up import follow_up, its_breakout
from edm.stream.decide.report import announce, remember
from edm.stream.decide.restart import rescale_wander, restart, restart_after
from edm.stream.model.precedents import look, look_size
from edm.stream.novelty.news import NO_NEWS, News, is_old
from edm.stream.novelty.search import find_news
from edm.stream.policy import Policy
from edm.stream.results import LiveBreakout
from edm.stream.state import recent_breakouts
from edm.stream.state.layout import RAMP, SHIFT, SPREAD, Series
from edm.stream.thresholds import Thresholds
from edm.stream.window.residuals import set_slope


def decide(series: Series, policy: Policy, limits: Thresholds, candidate: Candidate, news: News) -> LiveBreakout | None:
    """What to report: a new breakout, or an earlier one that has proved major. Either argument may be empty."""
    if candidate.split:
        evidence = Evidence.gather(series, policy, limits, candidate)
        evidence.series.until_exam[candidate.view] = min(evidence.length // 4, policy.min_size)
        verdict = weigh(evidence)
        if isinstance(verdict, Confirmation):
            return _accept(evidence, verdict)
        _learn(evidence, verdict)
    return follow_up(series, policy, limits, news) if news.test else None


def weigh(evidence: Evidence) -> Held | Confirmation:
    """The first reason to hold a candidate back, or else its confirmation. Changes nothing."""
    of_spread = evidence.candidate.view == SPREAD_VIEW
    steps = spread_suppressors.SUPPRESSORS if of_spread else suppressors.SUPPRESSORS
    if held := next(filter(None, (step(evidence) for step in steps)), None):
        return held
    signal = spread_signal(evidence.series, evidence.residuals) if of_spread else evidence.residuals
    tested = confirm(evidence, signal, evidence.min_size)
    return tested if tested.p_value <= evidence.limits.level else Held("it fails the permutation test")


def _learn(evidence: Evidence, held: Held) -> None:
    series = evidence.series
    if held.refit:
        series.until_refit = 0
    if held.refit_cycle:
        series.fitted_hour = series.first_hour
    if held.slope is not None:
        set_slope(series, held.slope)
    if held.went_on is not None:
        recent_breakouts.extend(series, held.went_on)
    if held.restart is not None:
        restart(series, len(evidence.times) - held.restart, ramp=evidence.change if held.went_on is not None else 0.0)


def _accept(evidence: Evidence, confirmation: Confirmation) -> LiveBreakout | None:
    series, policy = evidence.series, evidence.policy
    kind = SPREAD if evidence.candidate.view == SPREAD_VIEW else RAMP if evidence.gradual else SHIFT
    start = evidence.onset if kind == RAMP else evidence.split
    finding = Finding(kind, int(evidence.times[start]), *evidence.figures, *confirmation, slow=False)
    undone = recent_breakouts.undone_by(series, kind == SPREAD, *evidence.figures)
    breakout = remember(series, policy, finding, undone)
    if kind == SPREAD:
        reason = severity.why_spread_is_major(evidence)
        rescale_wander(series, evidence.spread_ratio)
        restart(series, len(evidence.times) - start)
        return announce(series, policy, breakout, undone, reason)
    restart_after(evidence, start, undone)
    news = NO_NEWS
    if series.filled >= look_size(series):  # At once, so that most major breakouts are major from the start.
        look(series)
        news = find_news(series, series.hour)
    new = (
        its_breakout(series, news) and not is_old(series, news) and not severity.may_be_its_habit(series, news, finding)
    )
    return announce(series, policy, breakout, undone, news if new else None)
