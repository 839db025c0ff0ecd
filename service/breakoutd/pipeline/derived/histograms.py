"""Puts a histogram's buckets together again, and reads quantiles from the observations between two reports."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from operator import sub

import msgspec
import numpy as np

from breakoutd.pipeline.counters.means import MOST_AHEAD
from breakoutd.samples import SECOND, Kind

Counts = tuple[list[float], list[float]]
"""Upper bounds, ascending to infinity, and how many observations were at or under each."""
NOTHING: Counts = ([], [])

NATIVE_LEAD = 600 * SECOND
"""Prometheus can send both forms of a histogram. For this long after the native one, the classic one is left out."""
ROUNDING = 1e-9
"""Counts may be fractions, whose sums are not exact."""


class Report(msgspec.Struct, array_like=True):
    time: int
    bounds: list[float]
    counts: list[float]


class Stream(msgspec.Struct, array_like=True):
    """The buckets of one histogram that come in one form."""

    kind: Kind
    layout: set[float] = set()
    """The bounds that a classic report must have."""
    partial: dict[int, dict[float, float]] = {}
    base: Report | None = None
    former: Report | None = None
    """The base before, in case the latest was wrongly dated."""

    def take_run(self, time: int, bounds: list[float], counts: list[float]) -> list[tuple[int, Counts]]:
        """Just as `take` for each of these buckets. Returns what they complete, with the index of the one that does."""
        base, expected = self.base, len(self.layout) if self.kind == Kind.BUCKET else len(bounds)
        if base and bounds == base.bounds and len(bounds) == expected and not self.partial:
            found = self._compare(Report(time, base.bounds, counts))
            return [] if found is None else [(len(bounds) - 1, found)]
        each = (self.take(time, bound, count) for bound, count in zip(bounds, counts, strict=True))
        return [(index, found) for index, found in enumerate(each) if found is not None]

    def take(self, time: int, bound: float, count: float) -> Counts | None:
        """The observations since the last report, once this bucket completes one."""
        report = self.partial.get(time)
        if report is None:
            if len(self.partial) >= MOST_AHEAD:  # A bucket has gone for good.
                self.partial, self.layout = {}, set()
            report = self.partial[time] = {}
        report[bound] = count
        if self.kind != Kind.BUCKET:
            return self._finish(time) if bound == math.inf else None
        self.layout.add(bound)
        if len(report) < len(self.layout) or math.inf not in report:
            return None
        if self.base is None:  # Only a second report shows that the first was whole.
            whole = [at for at, other in self.partial.items() if at < time and len(other) == len(report)]
            if not whole:
                return None
            self._finish(max(whole))
        return self._finish(time)

    def covers(self, time: int) -> bool:
        """Whether it reported at about this time."""
        return self.base is not None and abs(time - self.base.time) <= NATIVE_LEAD

    def _finish(self, time: int) -> Counts | None:
        buckets = self.partial.pop(time)
        bounds = sorted(buckets)
        counts = list(map(buckets.__getitem__, bounds))
        return (bounds, counts) if self.kind == Kind.DELTA_SNAPSHOT else self._compare(Report(time, bounds, counts))

    def _compare(self, new: Report) -> Counts | None:
        old, time = self.base, new.time
        if old and time <= old.time:
            if time == old.time or (self.former and time <= self.former.time):
                return None
            old = self.former
        if old and old.bounds == new.bounds:
            new.bounds = old.bounds  # One list for all, which also makes them quick to compare.
        self.former, self.base = old, new
        if self.partial and old:
            self.partial = {at: report for at, report in self.partial.items() if at > old.time}
        return self._increase(old, new) if old else None

    def _increase(self, old: Report, new: Report) -> Counts:
        before = old.counts
        if old.bounds is not new.bounds:
            if self.kind == Kind.BUCKET:
                return NOTHING
            padded = [0.0, *before]  # Buckets that were left out were empty.
            before = [padded[bisect_right(old.bounds, bound)] for bound in new.bounds]
        counts = list(map(sub, new.counts, before))
        was_reset = min(counts) < -ROUNDING * before[-1] or max(counts) > counts[-1] + ROUNDING * before[-1]
        return NOTHING if was_reset else (new.bounds, counts)


def quantile_of(histogram: Counts, quantile: float) -> float:
    """As Prometheus has it: linear within a bucket, and never past the last finite bound. NaN where there is none."""
    bounds, counts = histogram
    if len(bounds) < 2 or not counts[-1] > 0:
        return math.nan
    rank = quantile * counts[-1]
    place = bisect_left(counts, rank)
    if place >= len(bounds) - 1:
        return bounds[-2]
    lower, below = (bounds[place - 1], counts[place - 1]) if place else (min(0.0, bounds[0]), 0.0)
    share = (rank - below) / (counts[place] - below) if counts[place] > below else 1.0
    return lower + (bounds[place] - lower) * share


def pooled(histograms: Sequence[Counts]) -> Counts:
    alike = defaultdict(list)
    for bounds, counts in histograms:
        if len(bounds) > 1:
            alike[tuple(bounds)].append(counts)
    totals: dict[tuple[float, ...], list[float]] = {
        bounds: list(map(sum, zip(*rows, strict=True))) for bounds, rows in alike.items()
    }
    if len(totals) < 2:
        return next(((list(bounds), counts) for bounds, counts in totals.items()), NOTHING)
    finite = sorted({bound for bounds in totals for bound in bounds[:-1]})
    under = np.zeros(len(finite))
    for some, counts in totals.items():
        under += np.interp(finite, [min(0.0, some[0]), *some[:-1]], [0.0, *counts[:-1]])
    return [*finite, math.inf], [*under.tolist(), sum(counts[-1] for counts in totals.values())]
