"""Backtest: the service's own route, order and detect steps, driven from a file's samples."""

from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from breakoutd.events import Event
from breakoutd.feeds.pending import Pending
from breakoutd.feeds.reasons import FILTERED
from breakoutd.pipeline.entry import Entry
from breakoutd.pipeline.frame import unseal
from breakoutd.pipeline.quota import Quota
from breakoutd.pipeline.route import route
from breakoutd.pipeline.shard import Findings, Shard
from breakoutd.samples import Batch
from breakoutd.settings import Settings


@dataclass(frozen=True)
class Replayed:
    events: list[Event]
    """In the order that they were confirmed."""
    dropped: Counter[str]
    silent: list[str]
    """For each series that could not alert by the end of its samples, the reason."""


def replay(batch: Batch, settings: Settings, advance: Callable[[int], None] = lambda count: None) -> Replayed:
    """`advance` is told, from worker threads, how many more samples are done."""
    feed = Pending(settings.keep, settings.drop)
    wanted = np.array([feed.wants(one.metric) for one in batch.series], bool)
    by_time = np.argsort(batch.times, kind="stable")
    by_time = by_time[wanted[batch.which[by_time]]]
    ordered = Batch(batch.series, batch.which[by_time], batch.times[by_time], batch.values[by_time])
    records = route(ordered, settings.workers, Entry(stamp=0))
    quota = Quota(settings.max_series, settings.rules)
    shards = [Shard(settings, quota) for _ in range(settings.workers)]

    def detect(partition: int) -> list[Findings]:
        found = []
        for home, record in records:
            if home == partition:
                found.append(shards[partition].consume([unseal(record, Entry, "the replayed samples")]))
                found[-1].report_faults()
                advance(found[-1].processed)
        return found

    pool = ThreadPoolExecutor(settings.workers)
    try:
        findings = [one for found in pool.map(detect, range(settings.workers)) for one in found]
    finally:
        pool.shutdown(wait=False)  # Ctrl-C must not wait for the rest.
    events = sorted((event for one in findings for event in one.events), key=lambda e: (e.detected_at, e.metric, e.id))
    statuses = [shard.status(row) for shard in shards for row in shard.series_at]
    dropped = sum((one.dropped for one in findings), Counter({FILTERED: len(batch) - len(ordered)}))
    return Replayed(events, dropped, [status.reason for status in statuses if not status.alerting])
