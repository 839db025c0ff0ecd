"""Routes for incidents, answered from this replica's index."""

from typing import Annotated, Literal

import msgspec
from fastapi import APIRouter, Depends, Query
from pydantic import Field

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
from breakoutd.api.series import Search
from breakoutd.index.incidents import Incident, Incidents, Rank
from breakoutd.index.markers import FOREVER
from breakoutd.index.open_breakouts import OpenRule
from breakoutd.index.store import Selection

router = APIRouter(tags=["incidents"])

LISTED_BREAKOUTS = 10
Time = Annotated[int, msgspec.Meta(ge=-FOREVER, le=FOREVER)]


class IncidentDetail(Incident):
    next: str | None = Field(description="Pass it as `cursor` for more breakouts. Null on the last page.")


async def _incidents(
    service: OpenService,
    labels: Labels,
    metric: Metric = None,
    q: Search = "",
    direction: Literal["up", "down"] | None = None,
    only_open: Annotated[bool, Query(alias="open", description="Only the breakouts that are open now.")] = False,
    since: Moment = None,
    until: Moment = None,
    severity: OfSeverity = None,
) -> Incidents:
    first, last = parse_moment(since, "since"), parse_moment(until, "until")
    selection = Selection(metric or None, labels, since=first, until=last, direction=direction, words=q.lower().split())
    return Incidents(service.index, OpenRule.now(service.settings), selection, only_open, severity)


Selected = Annotated[Incidents, Depends(_incidents)]


@router.get("/v1/incidents")
async def list_incidents(incidents: Selected, limit: Limit = 20, cursor: Cursor = None) -> Page[Incident]:
    """Breakouts in groups with one cause, the newest first. Each lists its first 10 breakouts."""
    spans = await incidents.newest(limit + 1, _place(cursor) if cursor else (FOREVER, ""))
    items = []
    for span in spans[:limit]:
        first = [breakout for breakout, _ in await incidents.breakouts(span, LISTED_BREAKOUTS)]
        if first and (incident := await incidents.describe(span, first)):
            items.append(incident)
    last = spans[limit - 1] if len(spans) > limit else None
    return Page(items=items, next=to_cursor((last.began, last.id)) if last else None)


@router.get("/v1/incidents/{id}")
async def get_incident(incidents: Selected, id: str, limit: Limit = 100, cursor: Cursor = None) -> IncidentDetail:
    """One incident, with its breakouts a page at a time. The id of any of its breakouts finds it."""
    after = _rank(cursor) if cursor else None
    span = await incidents.around(id)
    if span is None:
        raise Problem(404, f"no incident or breakout has the id {id!r}")
    ranked = await incidents.breakouts(span, limit + 1, after)
    incident = await incidents.describe(span, [breakout for breakout, _ in ranked[:limit]])
    if incident is None:
        raise Problem(404, "no breakout of this incident passes the filters")
    return IncidentDetail(**dict(incident), next=to_cursor(ranked[limit - 1][1]) if len(ranked) > limit else None)


def _place(cursor: str) -> tuple[int, str]:
    """The first release's cursors hold a time alone. A union of the two shapes would crash msgspec."""
    try:
        began, name = from_cursor(cursor, tuple[Time, str])
    except Problem:
        began, name = from_cursor(cursor, Time), ""
    return began, name


def _rank(cursor: str) -> Rank:
    """The first release's cursors lack the first part, since all its breakouts were major."""
    try:
        minor, began, size, name = from_cursor(cursor, tuple[Literal[0, 1], Time, float, str])
    except Problem:
        minor, (began, size, name) = 0, from_cursor(cursor, tuple[Time, float, str])
    return minor, began, size, name
