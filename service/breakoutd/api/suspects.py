"""The route for what changed at a moment, over the live windows of every replica."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Query

from breakoutd.api.parameters import Labels, OpenService, parse_moment
from breakoutd.api.problems import Problem
from breakoutd.api.replicas import AllReplicas
from breakoutd.events import Event
from breakoutd.feeds.times import latest_allowed
from breakoutd.index import markers
from breakoutd.index.incidents import Incidents, Span
from breakoutd.index.open_breakouts import OpenRule
from breakoutd.index.store import Index, Selection
from breakoutd.index.suspects import Explanation
from breakoutd.pipeline.questions.moves import MOST_MOVES, MoveQuery, Moves
from breakoutd.pipeline.questions.ranking import NO_INCIDENT, explain, size_of, start_of
from breakoutd.runtime.service import Service
from breakoutd.samples import SECOND

router = APIRouter(tags=["incidents"])

NEWEST_INCIDENTS = 50
JUST_AFTER = 300 * SECOND
"""A marker is often sent when a rollout ends, after its first effects."""
MOST_MARKERS = 3


@router.get("/v1/suspects")
async def list_suspects(
    service: OpenService,
    replicas: AllReplicas,
    labels: Labels,
    at: Annotated[
        str | None,
        Query(
            description="RFC 3339, or a Unix time. Without it, the start of the largest incident among the newest "
            f"{NEWEST_INCIDENTS} and the newest {NEWEST_INCIDENTS} major ones, of the open ones if there are any.",
            examples=["2024-01-03T14:05:00Z"],
        ),
    ] = None,
    by: Annotated[
        str | None, Query(max_length=1000, description="The label to group by. Without it, one is found.")
    ] = None,
) -> Explanation:
    """What changed at a recent moment, breakout or not: the services or hosts likeliest to be the cause."""
    breakouts: list[Event] = []
    if (moment := parse_moment(at, "at")) is None:
        if not (breakouts := await _largest_incident(service, Selection(labels=labels))):
            return NO_INCIDENT
        moment = start_of(breakouts)
    elif moment > latest_allowed():
        raise Problem(400, "at: that moment lies in the future")
    query = MoveQuery(at=moment, by=by or None, labels=labels)
    return await explain_with_markers(service.index, query, await replicas.ask(query), breakouts)


async def explain_with_markers(index: Index, query: MoveQuery, found: Moves, breakouts: Sequence[Event]) -> Explanation:
    explanation = await asyncio.to_thread(explain, query, found, breakouts)
    near = await markers.between(index, query.at - markers.JUST_BEFORE, query.at + JUST_AFTER)
    for suspect in explanation.items:
        own = [marker for marker in near if suspect.labels.items() & marker.labels.items()]
        suspect.markers = markers.nearest(own, query.at, MOST_MARKERS)
    return explanation


async def breakouts_of(incidents: Incidents, span: Span) -> list[Event]:
    return [breakout for breakout, _ in await incidents.breakouts(span, MOST_MOVES)]


async def _largest_incident(service: Service, selection: Selection) -> list[Event]:
    incidents = Incidents(service.index, OpenRule.now(service.settings), selection)
    for some in (replace(incidents, only_open=True), incidents):
        # In a large fleet the newest are all minor.
        spans = await replace(some, severity="major").newest(NEWEST_INCIDENTS) + await some.newest(NEWEST_INCIDENTS)
        if spans:
            break
    sizes = {span: size_of(one) for span in dict.fromkeys(spans) if (one := await incidents.describe(span, []))}
    return await breakouts_of(incidents, max(sizes, key=sizes.__getitem__)) if sizes else []
