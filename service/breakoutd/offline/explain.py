"""What changed at a moment of a file: the service's own question, put to windows that a replay has filled."""

import asyncio
from dataclasses import replace

import numpy as np

from breakoutd.events import Event
from breakoutd.index.incidents import of_events
from breakoutd.index.suspects import Explanation
from breakoutd.offline.replay import replay
from breakoutd.pipeline.questions.moves import MOST_MOVES, MoveQuery
from breakoutd.pipeline.questions.ranking import NO_INCIDENT, explain, size_of, start_of
from breakoutd.samples import Batch
from breakoutd.settings import Settings
from edm.stream.movement import MOST_AFTER, MOST_BEFORE

LEAD_IN = 2 * MOST_BEFORE
"""More than is compared, since it takes samples to tell whether a series is a counter."""


def explain_batch(
    batch: Batch, settings: Settings, at: int | None, by: str | None, labels: list[tuple[str, str]]
) -> Explanation:
    """With no moment, it explains the largest incident. Each series must be in time order."""
    breakouts: list[Event] = []
    if at is None:
        if not (breakouts := _largest_incident(replay(batch, settings).events, labels)):
            return NO_INCIDENT
        at = start_of(breakouts)
    query = MoveQuery(at=at, by=by, labels=labels)
    shards = replay(_around(batch, at), settings).shards
    return explain(query, query.merge([query.put_to(shard) for shard in shards]), breakouts)


def _largest_incident(events: list[Event], labels: list[tuple[str, str]]) -> list[Event]:
    largest = max(asyncio.run(of_events(events, labels, MOST_MOVES)), key=size_of, default=None)
    return list(largest.breakouts) if largest else []


def _around(batch: Batch, at: int) -> Batch:
    """Later samples would push the moment out of the windows."""
    order = np.argsort(batch.which, kind="stable")
    which, times = batch.which[order], batch.times[order]
    first, last = np.searchsorted(which, which), np.searchsorted(which, which, "right") - 1
    earlier = np.bincount(which[times < at], minlength=len(batch.series))[which]
    place = np.arange(len(order)) - first - earlier
    # A series that begins later counts as if it had been there, since it may be the member of a merged one.
    interval = np.maximum((times[last] - times[first]) // np.maximum(last - first, 1), 1)
    place += np.maximum(times[first] - at, 0) // interval
    kept = order[(place >= -LEAD_IN) & (place <= MOST_AFTER)]
    return replace(batch, which=batch.which[kept], times=batch.times[kept], values=batch.values[kept])
