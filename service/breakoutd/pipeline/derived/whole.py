"""A merged series: its members' samples, taken in time order, become one value a round.

A round is about one interval long, and has the time of its first sample. So there is no grid to choose, members need
not report together, and a whole with one member has just that member's samples.
"""

import math
from collections.abc import Callable, Sequence
from statistics import median
from typing import Any

import msgspec

from breakoutd.pipeline.counters.means import mean_between
from breakoutd.pipeline.counters.readings import GAUGE, MEAN, ON_TRIAL, RATE, STEADY_UPDATES, TRIAL
from breakoutd.pipeline.derived.culprits import Culprits
from breakoutd.pipeline.derived.histograms import Counts, pooled, quantile_of
from breakoutd.pipeline.flow import NEVER, PLAIN, RESTART
from breakoutd.rules import Function
from breakoutd.samples import BUCKETS, SECOND, Kind, Series

ROUND = 0.9
"""Of an interval. A member that reports a little early still begins the next round."""
USUAL_INTERVAL = 60 * SECOND
"""Until a member has reported twice."""
FUNCTIONS: dict[Function, Callable[[Sequence[float]], float]] = {
    "sum": sum,
    "median": median,
    "mean": lambda values: sum(values) / len(values),
    "min": min,
    "max": max,
}


class Output(msgspec.Struct, gc=False):
    """A sample of a series that no producer sends. NaN says that its sources were heard, but gave no value."""

    series: Series
    time: int
    value: float
    mark: int = PLAIN


class Member(msgspec.Struct, array_like=True, gc=False):
    """As of the last of its samples that has had its turn."""

    labels: dict[str, str]
    """Those that the whole lacks."""
    time: int = NEVER
    sent: float = 0.0
    count: float | None = None
    """For a histogram's sum: its count, as sent at the same time."""
    verdict: int = ON_TRIAL
    value: float | None = None
    weight: float = 1.0
    buckets: Counts | None = None
    until: int = NEVER
    """When its next sample is due."""
    changed_at: int = NEVER
    repeats: int = 0
    usual_repeats: int = 0
    steady_updates: int = 0


class Whole(msgspec.Struct, dict=True):
    key: bytes
    """Of its series. For buckets, of the series that stands for them all."""
    function: Function | None
    reading: int = ON_TRIAL
    dipped: bool = False
    """A member has fallen as no counter does."""
    members: dict[int, Member] = {}
    began: int | None = None
    """The open round's time."""
    interval: int = USUAL_INTERVAL
    former_reading: int | None = None
    """From a change of reading until the end of its round."""
    size: int = 0
    """How many members the last round had."""
    culprits: dict[str, Culprits] = {}
    """By the metric that it gives."""
    dropped: dict[str, int] = {}

    def __post_init__(self) -> None:
        self.series = Series.from_key(self.key)
        self.has_buckets = self.series.kind in BUCKETS
        self.is_mean = self.series.metric.endswith("_mean")
        self.quantiles: list[tuple[Series, float]] = []
        if self.has_buckets:
            self.reading = GAUGE

    def take(self, number: int, time: int, sent: Any, verdict: int, interval: int, count: Member | None) -> None:
        """A member's next sample. `count` is the same member of the histogram's count, if this is its sum."""
        member = self.members[number]
        if not interval:  # It is new, or as good as new.
            member = self.members[number] = Member(member.labels)
        if self.began is None:
            self.began, self.interval = time, interval or self.interval
        if self.has_buckets:
            member.buckets = sent
        else:
            if verdict != member.verdict:
                self._hear_verdict(member, verdict)
            self._read(member, time, sent, count if count and count.time == time else None)
        member.time, member.until = time, time + (interval or self.interval)

    def drop(self, reason: str) -> None:
        self.dropped[reason] = self.dropped.get(reason, 0) + 1

    def close_round(self) -> list[Output]:
        if (time := self.began) is None:
            return []
        # A member that reports less often than the others, or out of step with them, counts until it is due.
        due = time + self.interval // 2
        present = {number: member for number, member in self.members.items() if member.until > due}
        self.began, self.size = None, len(present)
        if self.has_buckets:
            return [self._quantile(series, quantile, time, present) for series, quantile in self.quantiles]
        if (former := self.former_reading) is not None:
            self.former_reading = None
            return [Output(self.series, time, former, RESTART)]
        values = {number: member.value for number, member in present.items() if member.value is not None}
        self._culprits(self.series).note(time, lambda: values, self.members)
        if not values:
            return [Output(self.series, time, math.nan)]
        if self._is_pooled:
            # Sorted, because rounding would otherwise depend on which member came first.
            pairs = sorted((value, present[number].weight) for number, value in values.items())
            weight = sum(weight for _, weight in pairs)
            return [Output(self.series, time, sum(value * (part / weight) for value, part in pairs))]
        return [Output(self.series, time, FUNCTIONS[self.applied()](sorted(values.values())))]

    def is_rate(self, reading: int | None = None) -> bool:
        """Of its latest round, or under an earlier `reading`."""
        reading = next(one for one in (reading, self.former_reading, self.reading) if one is not None)
        return reading == RATE or self.series.kind in (Kind.RATE, Kind.RATE_OR_TOTAL)

    def applied(self, reading: int | None = None) -> Function:
        return self.function or ("sum" if self.is_rate(reading) else "median")

    def adds_up(self, reading: int | None) -> bool:
        return self.applied(reading) == "sum" and not self._is_pooled

    def describe(self) -> str:
        if self._is_pooled:
            return f"{'quantile' if self.has_buckets else 'mean'} of its members' new observations, pooled"
        part = "quantiles" if self.has_buckets else "means" if self.reading == MEAN else "values"
        return f"{self.applied()} of its members' {'rates per second' if self.is_rate() else part}"

    @property
    def _is_pooled(self) -> bool:
        if self.function not in (None, "sum"):
            return False
        weighed = self.is_mean and any(member.count is not None for member in self.members.values())
        return self.has_buckets or self.reading == MEAN or weighed

    def _hear_verdict(self, member: Member, verdict: int) -> None:
        """A new member is read as the others are. Only one that overturns its own reading changes the whole's."""
        overturned, member.verdict = member.verdict != ON_TRIAL, verdict
        doubted = verdict != GAUGE and self.dipped
        if overturned and verdict not in (ON_TRIAL, self.reading) and not doubted:
            if (self.reading, verdict) == (MEAN, RATE):
                return
            if self.former_reading is None:
                self.former_reading = self.reading
            self.reading = verdict
            for other in self.members.values():
                other.value = None

    def _read(self, member: Member, time: int, sent: float, count: Member | None) -> None:
        if self.reading == GAUGE:
            self.dipped |= member.time != NEVER and member.sent / 2 <= sent < member.sent
            member.value, member.weight = sent, (count.value if count and self.is_mean else None) or 1.0
        elif self.reading == RATE:
            _read_rate(member, time, sent)
        elif count and member.count is not None:
            member.value = mean_between(member.sent, member.count, sent, count.sent)
            member.weight = (count.sent - member.count) / (time - member.time)
        else:
            member.value = None
        member.sent, member.count = sent, count.sent if count else None

    def _quantile(self, series: Series, quantile: float, time: int, present: dict[int, Member]) -> Output:
        def each() -> dict[int, float]:
            found = ((number, quantile_of(m.buckets, quantile)) for number, m in present.items() if m.buckets)
            return {number: value for number, value in found if not math.isnan(value)}

        self._culprits(series).note(time, each, self.members)
        if self._is_pooled:
            return Output(
                series, time, quantile_of(pooled([m.buckets for m in present.values() if m.buckets]), quantile)
            )
        values = sorted(each().values())
        return Output(series, time, FUNCTIONS[self.applied()](values) if values else math.nan)

    def _culprits(self, series: Series) -> Culprits:
        if series.metric not in self.culprits:
            self.culprits[series.metric] = Culprits()
        return self.culprits[series.metric]


def _read_rate(member: Member, time: int, sent: float) -> None:
    """As `Rates` does, but a counter that is yet to be updated keeps its last rate, since the sum needs one."""
    if member.changed_at == NEVER:
        member.changed_at = time
        return
    increase = sent - member.sent
    if increase == 0:
        member.repeats += 1
        if member.steady_updates >= STEADY_UPDATES and member.repeats <= member.usual_repeats + 1:
            return
    else:
        steady = 0 < member.repeats <= TRIAL and abs(member.repeats - member.usual_repeats) <= 1
        member.steady_updates = member.steady_updates + 1 if steady else 0
        member.usual_repeats, member.repeats = member.repeats, 0
    if increase >= 0:  # Over a reset, too, the last rate is the best guess.
        member.value = increase / ((time - member.changed_at) / SECOND)
    member.changed_at = time
