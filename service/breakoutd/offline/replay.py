"""Backtest: the service's own route, order and detect steps, driven from stored samples."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from breakoutd.events import Event, latest
from breakoutd.feeds.pending import Pending
from breakoutd.pipeline.entry import Entry
from breakoutd.pipeline.findings import Findings
from breakoutd.pipeline.flow import NEVER
from breakoutd.pipeline.frame import unseal
from breakoutd.pipeline.merging import Merging
from breakoutd.pipeline.quota import Quota
from breakoutd.pipeline.route import route
from breakoutd.pipeline.shard import Shard
from breakoutd.samples import Batch, Kind, Series
from breakoutd.settings import Settings

SLICE_SAMPLES = 100_000
"""Routed at a time, so that memory does not grow with the history."""


@dataclass(frozen=True)
class Replayed:
    events: list[Event]
    """Each once, in its latest form, in the order that they were confirmed."""
    dropped: Counter[str]
    silent: list[str]
    """For each series that could not alert by the end of its samples, the reason."""
    unmatched: list[str]
    """The rules and `[[merge]]` tables that applied to no series, such as `rule 2 (metric = "x*")`."""
    shards: list[Shard]
    lengths: Counter[int]
    """The samples that were fed, by the id of their series."""


class _QuotaInTurn:
    """A shard's way to the quota. It waits for the work that was handed out before, so timing admits no series."""

    def __init__(self, quota: Quota) -> None:
        self._quota = quota
        self.earlier: list[Future[Any]] = []

    def __getattr__(self, name: str) -> Any:
        while self.earlier:
            self.earlier.pop().exception()
        return getattr(self._quota, name)


class Replay:
    """Takes history in chunks, oldest first, each with all of the series."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._merging = settings, Merging(settings)
        self._feed = Pending(settings.keep, settings.drop, settings.quantiles)
        quota = Quota(settings.max_series, settings.rules)
        self._quotas = [_QuotaInTurn(quota) for _ in range(settings.workers)]
        self._shards = [Shard(settings, cast(Quota, one)) for one in self._quotas]
        self._events: list[Event] = []
        self._dropped: Counter[str] = Counter()
        self._lengths: Counter[int] = Counter()

    def feed(self, batch: Batch, advance: Callable[[int], None] = lambda count: None) -> None:
        """`advance` is told, from worker threads, how many more samples are done."""
        reasons = [self._feed.why_unwanted(one.metric, one.bound is not None) for one in batch.series]
        wanted, counts = np.array([not reason for reason in reasons], bool), np.zeros(len(reasons), np.int64)

        def detect(partition: int, records: list[tuple[int, bytes]], earlier: list[Future[Any]]) -> list[Findings]:
            self._quotas[partition].earlier = earlier
            found = []
            for home, record in records:
                if home == partition:
                    found.append(self._shards[partition].consume([unseal(record, Entry, "the replayed samples")]))
                    advance(found[-1].processed)
            return found

        threads = [ThreadPoolExecutor(1) for _ in self._shards]
        running: deque[Future[list[Findings]]] = deque()
        try:
            for number, some in enumerate(_slices(batch.times)):
                counts += (own := np.bincount(batch.which[some], minlength=len(counts)))
                ordered = _part(batch, some, wanted & (own > 0), {} if number else batch.declared)
                records = route(ordered, len(threads), Entry(stamp=0), self._merging)
                for partition, thread in enumerate(threads):
                    running.append(thread.submit(detect, partition, records, list(running)))
                while len(running) > len(threads):  # The next slice is routed while this one is detected.
                    self._keep(running.popleft().result())
            for future in running:
                self._keep(future.result())
        finally:
            for thread in threads:
                thread.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for the rest.
        for series, reason, count in zip(batch.series, reasons, counts.tolist(), strict=True):
            self._lengths[series.id] += count
            if reason:
                self._dropped[reason] += count

    def finish(self) -> Replayed:
        shards = self._shards
        end = max(
            int(shard.windows.timeline.states["newest"][list(shard.series_at)].max(initial=NEVER)) for shard in shards
        )
        self._keep([shard.finish(end) for shard in shards])
        events = sorted(latest(self._events), key=lambda event: (event.detected_at, event.metric, event.id))
        statuses = [shard.status(row) for shard in shards for row in shard.series_at]
        series = [one for shard in shards for one in shard.series_at.values()]
        series += [source.series for shard in shards for source in shard.parts.sources.values()]
        silent = [status.reason for status in statuses if not status.alerting]
        return Replayed(events, +self._dropped, silent, _unmatched(self._settings, series), shards, self._lengths)

    def _keep(self, found: list[Findings]) -> None:
        for findings in found:
            findings.report_faults()
            self._events += findings.events
            self._dropped += findings.dropped


def replay(batch: Batch, settings: Settings, advance: Callable[[int], None] = lambda count: None) -> Replayed:
    run = Replay(settings)
    run.feed(batch, advance)
    return run.finish()


def _slices(times: NDArray[np.int64]) -> Iterator[NDArray[np.intp]]:
    """Places, oldest first. Each slice ends where the time changes, so that no histogram's report is cut in two."""
    by_time = None if (times[1:] >= times[:-1]).all() else np.argsort(times, kind="stable")
    lasts = (times if by_time is None else by_time)[SLICE_SAMPLES - 1 :: SLICE_SAMPLES]
    cuts = np.searchsorted(times, lasts if by_time is None else times[lasts], "right", by_time)
    for start, end in pairwise([0, *sorted({*cuts.tolist(), len(times)})]):
        yield np.arange(start, end) if by_time is None else by_time[start:end]


def _part(batch: Batch, some: NDArray[np.intp], kept: NDArray[np.bool_], declared: Mapping[str, Kind]) -> Batch:
    """It lists only the `kept` series, since routing takes time for each one listed."""
    some = some[kept[batch.which[some]]]
    which = (kept.cumsum(dtype=np.int32) - 1)[batch.which[some]]
    series = [batch.series[number] for number in np.flatnonzero(kept).tolist()]
    return Batch(series, which, batch.times[some], batch.values[some], declared)


def _unmatched(settings: Settings, series: list[Series]) -> list[str]:
    """A rule is unmatched, too, where an earlier one takes all of its series."""
    rules = list(enumerate(settings.rules, 1))
    used = {next((number for number, rule in rules if rule.matches(one.metric, one.labels)), 0) for one in series}
    return [f'rule {number} (metric = "{rule.metric}")' for number, rule in rules if number not in used] + [
        f'merge {number} (metric = "{table.metric}")'
        for number, table in enumerate(settings.merge, 1)
        if all(table.kept(one.metric, one.stem, one.labels) is None for one in series)
    ]
