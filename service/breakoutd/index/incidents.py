"""Incidents, read from the index: breakouts that began close together, and what they have in common."""

import asyncio
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import msgspec
from pydantic import BaseModel, Field

from breakoutd import clock
from breakoutd.index import markers
from breakoutd.index.grouping import Span, span_before
from breakoutd.index.markers import LabelTally, Marker
from breakoutd.index.open_breakouts import BreakoutStatus, OpenRule
from breakoutd.index.store import Index, Selection

MOST_METRICS = 10
MOST_MARKERS = 5
SPANS_AT_ONCE = 200
"""A search that finds little gives the database back this often, since detection may be waiting for it."""

Rank = tuple[int, float, str]
"""A breakout's place in its incident: when it began, its size negated, and its id."""
LARGEST_SIZE = 1e300
"""Stands in for an infinite size, which a cursor cannot hold."""
RANK = f"timestamp, -min(size, {LARGEST_SIZE}), id"


class Incident(BaseModel):
    """Breakouts that began close together. Where filters are given, it tells only of the breakouts that pass them."""

    id: str = Field(description="The id of its breakout that was reported first.")
    began: datetime = Field(description="Where its earliest breakout began.")
    last_began: datetime = Field(description="Where its latest breakout began.")
    count: int = Field(description="How many breakouts it has.")
    open: int = Field(description="How many of them are open now.")
    reverted: int = Field(description="How many of them have been undone since.")
    returns: int = Field(description="How many of them undo an earlier breakout.")
    metric_count: int
    metrics: list[str] = Field(description=f"Up to {MOST_METRICS}, the one with the most breakouts first.")
    labels: dict[str, str] = Field(description="The labels that all its breakouts share.")
    markers: list[Marker] = Field(
        description=f"Up to {MOST_MARKERS} that concern it, from an hour before it on, the nearest to its start first."
    )
    breakouts: list[BreakoutStatus] = Field(
        description="The earliest first, and among those the largest relative change."
    )


@dataclass(frozen=True)
class Incidents:
    """The incidents that the selected breakouts make up."""

    index: Index
    open_rule: OpenRule
    selection: Selection
    only_open: bool = False

    async def newest(self, limit: int, before: int = markers.FOREVER) -> list[Span]:
        """Those with a selected breakout that began before `before`, newest first."""
        where, parameters = self._where("began", "last_began")
        query = (
            f"SELECT *, EXISTS (SELECT 1 FROM breakouts WHERE {where}) FROM incidents "
            "WHERE began < ? ORDER BY began DESC LIMIT ?"
        )
        since, until = self.selection.since, self.selection.until
        before = before if until is None else min(before, until)
        found: list[Span] = []
        at_once = limit
        while len(found) < limit:
            rows = await self.index.database.rows(query, [*parameters, before, at_once])
            found += [Span(*row[:-1]) for row in rows if row[-1]]
            if len(rows) < at_once or (since is not None and rows[-1][0] <= since):
                break
            before, at_once = rows[-1][0], SPANS_AT_ONCE
        return found[:limit]

    async def around(self, event_id: str) -> Span | None:
        """The incident of a breakout. An incident's own id finds it even once that breakout is past retention."""
        query = "SELECT timestamp FROM breakouts WHERE id = ?1 UNION ALL SELECT began FROM incidents WHERE id = ?1"
        rows = await self.index.database.rows(f"{query} LIMIT 1", (event_id,))
        return await self.index.database.run(lambda db: span_before(db, rows[0][0])) if rows else None

    async def breakouts(self, span: Span, limit: int, after: Rank | None = None) -> list[tuple[BreakoutStatus, Rank]]:
        where, parameters = self._where(span.began, span.last_began)
        if after:
            where, parameters = f"{where} AND ({RANK}) > (?, ?, ?)", [*parameters, *after]
        query = f"SELECT {self.open_rule.columns}, {RANK} FROM breakouts WHERE {where} ORDER BY {RANK} LIMIT ?"
        rows = await self.index.database.rows(query, [*parameters, limit])
        return [(BreakoutStatus.from_row(*row[:3]), row[3:]) for row in rows]

    async def describe(self, span: Span, breakouts: list[BreakoutStatus]) -> Incident | None:
        """None where none of its breakouts is selected."""
        where, parameters = self._where(span.began, span.last_began)
        # One row of JSON rather than a row a breakout, each of which would have to wait for the GIL.
        query = (
            f"SELECT min(timestamp), max(timestamp), sum({self.open_rule.test}), count(reverted_by), count(undoes_at), "
            f"'[' || group_concat('[' || json_quote(metric) || ',' || labels || ']') || ']' "
            f"FROM breakouts WHERE {where}"
        )
        [(began, last_began, still_open, reverted, returns, series)] = await self.index.database.rows(query, parameters)
        if began is None:
            return None
        tally = await asyncio.to_thread(_tally, series)
        near = tally.concerning(await markers.between(self.index, began - markers.JUST_BEFORE, last_began + 1))
        return Incident(
            id=span.id,
            began=clock.to_datetime(began),
            last_began=clock.to_datetime(last_began),
            count=tally.size,
            open=still_open,
            reverted=reverted,
            returns=returns,
            metric_count=len(tally.metrics),
            metrics=sorted(tally.metrics, key=lambda name: (-tally.metrics[name], name))[:MOST_METRICS],
            labels=tally.shared(),
            markers=markers.nearest(near, began, MOST_MARKERS),
            breakouts=breakouts,
        )

    def _where(self, began: int | str, last_began: int | str) -> tuple[str, list[Any]]:
        """The bounds are numbers, or names of columns."""
        where, parameters = self.selection.as_sql()
        is_open = self.open_rule.test if self.only_open else "1"
        # Inside `iif`, no filter can draw the planner away from the incident's own stretch of time.
        return f"timestamp BETWEEN {began} AND {last_began} AND iif({is_open} AND {where}, 1, 0)", parameters


def _tally(series: str) -> LabelTally:
    tally = LabelTally()
    for metric, labels in msgspec.json.decode(series):
        tally.add(metric, labels)
    return tally
