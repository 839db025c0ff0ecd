"""Routes for metrics and their live series."""

import re
from datetime import datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import BaseModel, ConfigDict, Field

from breakoutd import clock, events
from breakoutd.api.parameters import Cursor, Labels, Limit, Metric, OpenService, Page, from_cursor, to_cursor
from breakoutd.api.problems import Problem
from breakoutd.api.replicas import AllReplicas, Replicas
from breakoutd.events import Event
from breakoutd.index import markers
from breakoutd.index.markers import Marker
from breakoutd.index.open_breakouts import OpenRule
from breakoutd.index.store import Selection
from breakoutd.pipeline.questions.queries import SERIES_EXAMPLE, SeriesQuery, SeriesState

router = APIRouter(tags=["series"])

LATEST_BREAKOUTS = 100
MOST_FIRING = 1000
Place = tuple[str, list[tuple[str, str]]]
Search = Annotated[
    str, Query(max_length=200, description="Words that must each occur in the name or labels, in any case.")
]


class MetricSummary(BaseModel):
    model_config = ConfigDict(json_schema_extra={"examples": [{"metric": "api.latency_ms", "series_count": 8}]})

    metric: str
    series_count: int


class MetricDetail(BaseModel):
    metric: str
    series: list[SeriesState]
    next: str | None = Field(description="Pass it as `cursor` for more series. Null on the last page.")
    breakouts: list[Event] = Field(description=f"The latest {LATEST_BREAKOUTS}, newest first.")


class SeriesDetail(SeriesState):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                SERIES_EXAMPLE
                | {
                    "points": [["2024-01-01T03:00:00Z", 41.7]],
                    "history": [],
                    "breakouts": [events.EXAMPLE],
                    "markers": [],
                }
            ]
        }
    )

    points: list[tuple[datetime, float]] = Field(description="The window as `[timestamp, value]`, oldest first.")
    history: list[tuple[datetime, float]] = Field(description="Up to three weeks of hourly medians, likewise.")
    breakouts: list[Event] = Field(description=f"The latest {LATEST_BREAKOUTS}, newest first.")
    markers: list[Marker] = Field(description="Those that concern it, from the start of the window on, newest first.")


@router.get("/v1/metrics")
async def list_metrics(
    replicas: AllReplicas, q: Search = "", limit: Limit = 1000, cursor: Cursor = None
) -> Page[MetricSummary]:
    """The known metrics, by name."""
    after: Place | None = (from_cursor(cursor, str), []) if cursor else None
    answer = await replicas.ask(SeriesQuery(count_metrics=True, words=q.lower().split(), after=after, limit=limit + 1))
    items = [MetricSummary(metric=name, series_count=count) for name, count in answer.metrics.items()]
    return Page(items=items[:limit], next=to_cursor(items[limit - 1].metric) if len(items) > limit else None)


@router.get("/v1/metrics/{name:path}")
async def get_metric(
    service: OpenService, replicas: AllReplicas, name: str, limit: Limit = 100, cursor: Cursor = None
) -> MetricDetail:
    """One metric's series, their state, and its latest breakouts. The name may contain `/`."""
    page = await _page(replicas, SeriesQuery(metric=name), limit, cursor)
    breakouts = await service.index.newest(Selection(name), LATEST_BREAKOUTS)
    if not (page.items or breakouts or cursor):
        raise Problem(404, f"no metric is named {name!r}")
    return MetricDetail(metric=name, series=page.items, next=page.next, breakouts=breakouts)


@router.get("/v1/series")
async def list_series(
    service: OpenService,
    replicas: AllReplicas,
    labels: Labels,
    metric: Metric = None,
    q: Search = "",
    limit: Limit = 100,
    cursor: Cursor = None,
    order: Annotated[
        Literal["name", "notable"],
        Query(
            description="`notable` gives one page: series with an open major breakout, "
            "then those whose newest samples have moved most."
        ),
    ] = "name",
) -> Page[SeriesState]:
    """Series, by metric and then labels, or the most notable."""
    query = SeriesQuery(metric=metric or None, labels=labels, words=q.lower().split(), limit=limit)
    if order == "name":
        return await _page(replicas, query, limit, cursor)
    firing = await OpenRule.now(service.settings).oldest(service.index, MOST_FIRING)
    query.notable = [int(event.series_id, 16) for event in firing if event.severity == "major"]
    return Page(items=(await replicas.ask(query)).series, next=None)


@router.get("/v1/series/{series_id}")
async def get_series(service: OpenService, replicas: AllReplicas, series_id: str) -> SeriesDetail:
    """One series: its window, its breakouts, what was learned, and why it is or is not alerting."""
    if re.fullmatch("[0-9a-f]{16}", series_id):
        answer = await replicas.ask(SeriesQuery(series_id=int(series_id, 16)))
        for state in answer.series:
            breakouts = await service.index.newest(Selection(series_id=series_id), LATEST_BREAKOUTS)
            since = clock.from_datetime(answer.points[0][0]) if answer.points else clock.now()
            marked = await markers.of_series(service.index, state.metric, state.labels, since, markers.FOREVER)
            return SeriesDetail(
                **dict(state),
                points=answer.points,
                history=answer.history,
                breakouts=breakouts,
                markers=marked[: markers.MOST_ON_A_CHART],
            )
    raise Problem(404, f"no series has the id {series_id!r}")


async def _page(replicas: Replicas, query: SeriesQuery, limit: int, cursor: str | None) -> Page[SeriesState]:
    query.after, query.limit = from_cursor(cursor, Place) if cursor else None, limit + 1
    found = (await replicas.ask(query)).series
    return Page(items=found[:limit], next=to_cursor(found[limit - 1].place()) if len(found) > limit else None)
