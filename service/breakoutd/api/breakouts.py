"""Routes for breakouts, all answered from this replica's index."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Annotated

import msgspec
from fastapi import APIRouter, Header
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from breakoutd import clock
from breakoutd.api.parameters import (
    Cursor,
    Labels,
    Limit,
    Metric,
    Moment,
    OfSeverity,
    OpenService,
    Page,
    from_cursor,
    parse_moment,
    to_cursor,
)
from breakoutd.api.problems import Problem
from breakoutd.api.replicas import AllReplicas
from breakoutd.errors import Unavailable
from breakoutd.events import Event
from breakoutd.index import markers
from breakoutd.index.charts import history_key, read_chart
from breakoutd.index.markers import Marker
from breakoutd.index.open_breakouts import BreakoutStatus, OpenRule
from breakoutd.index.store import CHART, Selection
from breakoutd.pipeline.questions.queries import SeriesQuery
from breakoutd.runtime.service import Service

router = APIRouter(tags=["breakouts"])

KEEP_ALIVE_SECONDS = 15
STOP_CHECK_SECONDS = 1
WINDOW_PATIENCE_SECONDS = 1
"""A chart does without the live window rather than wait for a replica that is away."""
LEAST_BEFORE = timedelta(hours=12)
"""Of hourly history before a slow change: enough points to show the level that it left."""
Place = tuple[Annotated[int, msgspec.Meta(ge=-(2**62), le=2**62)], str]


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


class Chart(BaseModel):
    breakout: BreakoutStatus
    points: list[tuple[datetime, float]] = Field(description="`[timestamp, value]`, oldest first.")
    history: list[tuple[datetime, float]] = Field(
        description="Up to three weeks of hourly medians, as they were when it became major. May be empty."
    )
    markers: list[Marker] = Field(description="Those of that time or the hour before the breakout, the nearest first.")


@router.get("/v1/breakouts")
async def list_breakouts(
    service: OpenService,
    labels: Labels,
    metric: Metric = None,
    since: Moment = None,
    until: Moment = None,
    severity: OfSeverity = None,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Page[Event]:
    """Breakouts, newest first by where they began. `since` is included and `until` is not."""
    first, last = parse_moment(since, "since"), parse_moment(until, "until")
    selection = Selection(metric or None, labels, since=first, until=last, severity=severity)
    events = await service.index.newest(selection, limit + 1, from_cursor(cursor, Place) if cursor else None)
    if len(events) <= limit:
        return Page(items=events, next=None)
    end = events[limit - 1]
    return Page(items=events[:limit], next=to_cursor((clock.from_datetime(end.timestamp), end.id)))


@router.get("/v1/breakouts/stream", response_class=EventStream)
async def stream_breakouts(
    service: OpenService,
    labels: Labels,
    metric: Metric = None,
    severity: OfSeverity = None,
    last_event_id: Annotated[str | None, Header()] = None,
) -> EventStream:
    """Server-sent events, a breakout each, from now on. One that proves major comes again.

    With `Last-Event-ID` it starts after that breakout, or with all that are retained where the id is unknown.
    """
    if last_event_id:
        after = await service.index.sequence_of(last_event_id)
        if after is None:  # It may have come from a replica that is a moment ahead of this one.
            await service.backend.sync()
            after = await service.index.sequence_of(last_event_id) or 0
    else:
        after = await service.index.last_sequence()
    messages = _messages(service, Selection(metric or None, labels, severity=severity), after)
    return EventStream(messages, headers={"Cache-Control": "no-cache", "X-Accel-Buffering": "no"})


@router.get("/v1/breakouts/{id}")
async def get_breakout(service: OpenService, id: str) -> Event:
    """One breakout."""
    event = await service.index.event(id)
    if event is None:
        raise Problem(404, f"no breakout has the id {id!r}")
    return event


@router.get("/v1/breakouts/{id}/chart")
async def get_chart(service: OpenService, replicas: AllReplicas, id: str) -> Chart:
    """The samples that were kept around a breakout, and those since, for as long as the window reaches back to them."""
    breakout = await OpenRule.now(service.settings).follow(service.index, id)
    if breakout is None:
        raise Problem(404, f"no breakout has the id {id!r}")
    points, history = await _kept(service, id), await _kept(service, history_key(id))
    with suppress(TimeoutError, Unavailable):
        async with asyncio.timeout(WINDOW_PATIENCE_SECONDS):
            window = (await replicas.ask(SeriesQuery(series_id=int(breakout.series_id, 16)))).points
        if window and window[0][0] <= (points[-1][0] if points else breakout.timestamp):
            points += [point for point in window if not points or point[0] > points[-1][0]]
    if not points or points[0][0] >= breakout.timestamp:  # A slow change, which began before the window.
        until_hour = points[0][0] if points else breakout.detected_at
        from_hour = breakout.timestamp - max(until_hour - breakout.timestamp, LEAST_BEFORE)
        points = [point for point in history if from_hour <= point[0] < until_hour] + points
    first, last = (points[0][0], points[-1][0]) if points else (breakout.timestamp, breakout.detected_at)
    began = clock.from_datetime(breakout.timestamp)
    since, until = min(clock.from_datetime(first), began - markers.JUST_BEFORE), clock.from_datetime(last) + 1
    marked = await markers.of_series(service.index, breakout.metric, breakout.labels, since, until)
    nearest = markers.nearest(marked, began, markers.MOST_ON_A_CHART)
    return Chart(breakout=breakout, points=points, history=history, markers=nearest)


async def _kept(service: Service, key: str) -> list[tuple[datetime, float]]:
    if (note := await service.index.note(CHART, key)) is None:
        return []
    times, values = read_chart(note)
    return list(zip(map(clock.to_datetime, times.tolist()), values.tolist(), strict=True))


async def _messages(service: Service, selection: Selection, after: int) -> AsyncIterator[str]:
    # An id with no data is no event, but it lets a client that loses the connection resume without a gap.
    yield f"retry: 1000\nid: {await service.index.id_at(after) or 'start'}\n\n"
    quiet = 0
    while not service.stopping.is_set():
        after, events = await service.index.arrivals(after, selection, STOP_CHECK_SECONDS)
        quiet = 0 if events else quiet + STOP_CHECK_SECONDS
        if events:
            yield "".join(f"id: {name}\ndata: {event.model_dump_json()}\n\n" for name, event in events)
        elif quiet % KEEP_ALIVE_SECONDS == 0:
            yield ": keep-alive\n\n"
