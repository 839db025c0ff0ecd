"""Whether a breakout is worth a person's attention, and why, in words."""

from edm.kernels.order_statistics import median
from edm.stream.decide.evidence import Evidence, Finding
from edm.stream.model.wander import noise_byte
from edm.stream.novelty.margins import youth_of
from edm.stream.novelty.news import DURATION, LEVEL, RETURN, STEP, TIME_OF_DAY, WHOLE_DAY, ZEROS, News
from edm.stream.policy import DAY, HOUR, SECOND, Policy
from edm.stream.state import recent_breakouts
from edm.stream.state.formats import HOURS_A_DAY, PRECEDENT_HOURS
from edm.stream.state.layout import LEARN_CYCLE, NO_NOISE, RAMP, SPREAD, Series
from edm.stream.state.recent_breakouts import RecentBreakout

REASONS = {
    LEVEL: "{way} than at any time in {memory}",
    TIME_OF_DAY: "{way} than at this time of day in {memory}",
    DURATION: "{way} for longer than at any time in {memory}",
    ZEROS: "zero for longer than at any time in {memory}",
    STEP: "{way} by a larger step than any in {memory}",
    WHOLE_DAY: "{way} than on any day in {memory}",
}


def why_major(news: News) -> str:
    return REASONS[news.test].format(way="higher" if news.up else "lower", memory=in_words(news.memory))


def may_be_its_habit(series: Series, news: News, change: Finding | RecentBreakout | None) -> bool:
    """Whether a series only moves as it always has, or, before it has seen a whole day, as it may every day."""
    young = series.hour - series.first_hour < 3 * HOURS_A_DAY // 2
    if change is None or not news.level or news.test == RETURN:
        return False
    born_trending = series.slope * (1 if news.up else -1) > 0 and series.trend_since <= series.warm_up
    # The window, which allows for the trend, saw nothing. Later, whole days judge a trend for themselves.
    if born_trending and isinstance(change, Finding) and (young or (change.kind == RAMP and not news.lag)):
        return True
    return bool(
        young and change.kind == RAMP and series.declared_hours == LEARN_CYCLE and series.newest - change.time >= HOUR
    )


def why_spread_is_major(evidence: Evidence) -> str | None:
    """Its scatter is large against its level, and far outside all that its noise has been."""
    series, limits, (before, after) = evidence.series, evidence.limits, evidence.figures
    past = series.noise_history[2:]
    past, wider = past[past != NO_NOISE], after > before
    large = max(before, after) > max(
        limits.deep * min(before, after), series.major_share * abs(median(evidence.values))
    )
    lasted = evidence.times[-1] - evidence.times[evidence.split] >= series.major_after
    if not (large and lasted and len(past)) or series.hour - series.first_hour < 2 * HOURS_A_DAY:
        return None
    now = evidence.spreads[1]
    new = (
        noise_byte(now / limits.spread_margin) > past.max()
        if wider
        else noise_byte(now * limits.spread_margin) < past.min()
    )
    return f"{'noisier' if wider else 'calmer'} than it has been" if new else None


def why_minor(series: Series, policy: Policy, breakout: RecentBreakout) -> str:
    if breakout.reverts_kind:
        return "back to where it was"
    if breakout.kind == SPREAD:
        return "only its scatter changed"
    if abs(breakout.change) <= policy.major_relative_change * min(abs(breakout.before), abs(breakout.after)):
        return f"a change of only {float(f'{100 * abs(breakout.change / breakout.before):.2g}'):g}%"
    if (lasted := breakout.detected_at - breakout.time) < series.major_after:
        return f"it had lasted only {in_words(lasted)}"
    earlier = [one for one in recent_breakouts.entries(series)[1:] if one.kind != SPREAD and one.change]
    alike = [one for one in earlier if 0.5 < breakout.change / one.change < 2 and breakout.time - one.time < 7 * DAY]
    if alike:
        return f"like {len(alike)} other{'s' * (len(alike) > 1)} this week"
    age = (series.hour - series.first_hour + 1) * series.hour_length
    if youth_of(series, age) > 1 / 2:
        return "not large for a series this young"
    return f"at or near the levels of the last {in_words(min(age, PRECEDENT_HOURS * series.hour_length))}"


def in_words(microseconds: int) -> str:
    units = (DAY, "days"), (HOUR, "hours"), (60 * SECOND, "minutes")
    length, name = next((unit for unit in units if microseconds >= 2 * unit[0]), (SECOND, "seconds"))
    return f"{round(microseconds / length)} {name}"
