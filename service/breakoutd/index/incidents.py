"""Incidents, read from the index: breakouts that belong together, and what they have in common."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import msgspec
from pydantic import BaseModel, Field

from breakoutd import clock
from breakoutd.events import Event, Severity
from breakoutd.index import markers
from breakoutd.index.database import Database
from breakoutd.index.grouping import LONGEST
from breakoutd.index.markers import LabelTally, Marker
from breakoutd.index.open_breakouts import BreakoutStatus, OpenRule
from breakoutd.index.places import GAP, HOUR
from breakoutd.index.store import SCHEMA, Index, Selection
from breakoutd.index.suspects import SUSPECTS, Suspect, read_suspects

MOST_METRICS = 10
MOST_MARKERS = 5
MOST_GROWN = 200
"""Of a backlog's many incidents, the windows hold only the last."""
SPANS_AT_ONCE = 200
"""A search that finds little gives the database back this often, since detection may be waiting for it."""
FIRST_SETTLED = 6 * HOUR
"""A replica that has just started groups this much of the past for a list, and then more until the list is full."""

Rank = tuple[int, int, float, str]
"""A breakout's place in its incident: 1 if it is minor, when it began, its size negated, and its id."""
LARGEST_SIZE = 1e300
"""Stands in for an infinite size, which a cursor cannot hold."""
RANK = f"1 - major, timestamp, -min(size, {LARGEST_SIZE}), id"


class Span(NamedTuple):
    """A row of `incidents`."""

    began: int
    last_began: int
    id: str
    major: int


SPAN = ", ".join(Span._fields)
_ITS_SUSPECTS = (
    f"FROM notes WHERE kind = '{SUSPECTS}' AND key IN "
    "(SELECT {0} UNION ALL SELECT id FROM breakouts WHERE grouped = {0})"
)
"""Takes an incident's id. They are kept under the id that it had then, which is that of one of its breakouts."""


class Incident(BaseModel):
    """Breakouts with one cause. Where filters are given, it tells only of the breakouts that pass them."""

    id: str = Field(description="The id of its breakout that was reported first, of the major ones if it has any.")
    severity: Severity = Field(description="`major` where any of its breakouts is, whatever the filters.")
    began: datetime = Field(description="Where its earliest breakout began.")
    last_began: datetime = Field(description="Where its latest breakout began.")
    count: int = Field(description="How many breakouts it has.")
    major: int = Field(description="How many of them are major. The others are evidence.")
    open: int = Field(description="How many of them are open now.")
    open_major: int = Field(description="How many of its major breakouts are open now, whatever the filters.")
    reverted: int = Field(description="How many of them have been undone since.")
    returns: int = Field(description="How many of them undo an earlier breakout.")
    lasting: int = Field(0, exclude=True)
    """How many are neither undone nor a return. One can be both, so this does not follow from the other counts."""
    metric_count: int
    metrics: list[str] = Field(description=f"Up to {MOST_METRICS}, those with the most major breakouts first.")
    labels: dict[str, str] = Field(description="The labels that all its breakouts share.")
    markers: list[Marker] = Field(
        description=f"Up to {MOST_MARKERS} that concern it, from an hour before it on, the nearest to its start first."
    )
    suspects: list[Suspect] | None = Field(
        description="Its likeliest causes, the likeliest first. Empty where nothing stands out. "
        "Null where they have not been worked out, as for a minor incident."
    )
    breakouts: list[BreakoutStatus] = Field(
        description="The major ones first, then the earliest, and among those the largest relative change."
    )


@dataclass(frozen=True)
class Incidents:
    """The incidents that the selected breakouts make up."""

    index: Index
    open_rule: OpenRule
    selection: Selection
    only_open: bool = False
    severity: Severity | None = None
    """Of the incidents. A major one keeps its minor breakouts, but with `only_open` needs an open major one."""

    async def newest(self, limit: int, before: tuple[int, str] = (markers.FOREVER, "")) -> list[Span]:
        """Those with a selected breakout, newest first. `before` is the start and id of the last of the page before."""
        if self.only_open:
            await self.open_rule.settle(self.index)
            return await self._newest(limit, before)
        reach = FIRST_SETTLED
        while True:
            since = min(before[0], self.open_rule.moment) - reach
            has_earlier = await self.index.settle(since)
            found = await self._newest(limit, before)
            if not has_earlier or (len(found) == limit and found[-1].began >= since):
                return found
            reach *= 4

    async def _newest(self, limit: int, before: tuple[int, str]) -> list[Span]:
        where, parameters = self._where("incidents.id")
        tests = ["(began, id) < (?, ?)"]
        tests += [f"major = {self.severity == 'major':d}"] if self.severity else []
        is_open = f"{self.open_rule.test} AND major >= {self.severity == 'major':d}"
        tests += [f"id IN (SELECT grouped FROM breakouts WHERE {is_open})"] if self.only_open else []
        query = (
            f"SELECT {SPAN}, EXISTS (SELECT 1 FROM breakouts WHERE {where}) FROM incidents "
            f"WHERE {' AND '.join(tests)} ORDER BY began DESC, id DESC LIMIT ?"
        )
        since, until = self.selection.since, self.selection.until
        before = before if until is None else min(before, (until, ""))
        found: list[Span] = []
        at_once = limit
        while len(found) < limit:
            rows = await self.index.database.rows(query, [*parameters, *before, at_once])
            found += [Span(*row[:-1]) for row in rows if row[-1]]
            if len(rows) < at_once or (since is not None and rows[-1][0] < since - LONGEST - 2 * GAP):
                break
            before, at_once = (rows[-1][0], rows[-1][2]), SPANS_AT_ONCE
        return found[:limit]

    async def grown_since(self, sequence: int) -> list[Span]:
        """The major ones with a breakout that arrived after that sequence number, the latest first.

        Then come the open ones that have no suspects yet, as when regrouping has split one off.

        Of the past it groups only the hours of the latest arrivals, since after a start there may be a month to group.
        """
        latest = "SELECT timestamp FROM breakouts WHERE sequence > ?1 AND major = {} ORDER BY sequence DESC LIMIT ?2"
        hours = await self.index.database.rows(
            f"SELECT +timestamp / {HOUR} FROM breakouts WHERE {self.open_rule.test} "
            + "".join(f"UNION SELECT timestamp / {HOUR} FROM ({latest.format(major)}) " for major in (0, 1)),
            (sequence, MOST_GROWN),
        )
        await self.index.settle_around(hour for (hour,) in hours)
        rows = await self.index.database.rows(
            f"SELECT {SPAN} FROM (SELECT grouped, max(sequence) AS latest FROM "
            "(SELECT grouped, sequence FROM breakouts WHERE sequence > ?1 "
            f"UNION ALL SELECT grouped, sequence FROM breakouts WHERE {self.open_rule.test}) "
            "GROUP BY +grouped) CROSS JOIN incidents ON id = grouped "
            f"WHERE major AND (latest > ?1 OR NOT EXISTS (SELECT 1 {_ITS_SUSPECTS.format('incidents.id')})) "
            "ORDER BY latest DESC LIMIT ?2",
            (sequence, MOST_GROWN),
        )
        return [Span(*row) for row in rows]

    async def around(self, event_id: str) -> Span | None:
        """The incident of a breakout. An incident's own id finds it even once that breakout is past retention."""
        query = "SELECT timestamp FROM breakouts WHERE id = ?1 OR incident = ?1 OR grouped = ?1 LIMIT 1"
        for (began,) in await self.index.database.rows(query, (event_id,)):
            await self.index.settle(began, began)
        found = (
            "SELECT grouped FROM breakouts WHERE id = ?1 UNION ALL SELECT id FROM incidents WHERE id = ?1 "
            "UNION ALL SELECT grouped FROM breakouts WHERE incident = ?1 LIMIT 1"
        )
        rows = await self.index.database.rows(f"SELECT {SPAN} FROM incidents WHERE id = ({found})", (event_id,))
        return Span(*rows[0]) if rows else None

    async def breakouts(self, span: Span, limit: int, after: Rank | None = None) -> list[tuple[BreakoutStatus, Rank]]:
        where, parameters = self._where("?", span.id)
        if after:
            where, parameters = f"{where} AND ({RANK}) > (?, ?, ?, ?)", [*parameters, *after]
        query = f"SELECT {self.open_rule.columns}, {RANK} FROM breakouts WHERE {where} ORDER BY {RANK} LIMIT ?"
        rows = await self.index.database.rows(query, [*parameters, limit])
        return [(BreakoutStatus.from_row(*row[:3]), row[3:]) for row in rows]

    async def describe(self, span: Span, breakouts: list[BreakoutStatus]) -> Incident | None:
        """None where none of its breakouts is selected."""
        where, parameters = self._where("?", span.id)
        # One row of JSON rather than a row a breakout, each of which would have to wait for the GIL.
        query = (
            f"SELECT min(timestamp), max(timestamp), sum({self.open_rule.test}), count(reverted_by), count(undoes_at), "
            "sum(reverted_by IS NULL AND undoes_at IS NULL), "
            f"(SELECT sum(major AND {self.open_rule.test}) FROM breakouts WHERE grouped = ?), "
            f"'[' || group_concat('[' || json_quote(metric) || ',' || labels || ',' || major || ']') || ']' "
            f"FROM breakouts WHERE {where}"
        )
        [row] = await self.index.database.rows(query, [span.id, *parameters])
        began, last_began, still_open, reverted, returns, lasting, open_major, series = row
        if began is None:
            return None
        tally, majors = await asyncio.to_thread(_tally, series)
        near = tally.concerning(await markers.between(self.index, began - markers.JUST_BEFORE, last_began + 1))
        return Incident(
            id=span.id,
            severity="major" if span.major else "minor",
            began=clock.to_datetime(began),
            last_began=clock.to_datetime(last_began),
            count=tally.size,
            major=majors.total(),
            open=still_open,
            open_major=open_major,
            reverted=reverted,
            returns=returns,
            lasting=lasting,
            metric_count=len(tally.metrics),
            metrics=sorted(tally.metrics, key=lambda name: (-majors[name], -tally.metrics[name], name))[:MOST_METRICS],
            labels=tally.shared(),
            markers=markers.nearest(near, began, MOST_MARKERS),
            suspects=await self.suspects(span),
            breakouts=breakouts,
        )

    async def suspects(self, span: Span) -> list[Suspect] | None:
        query = f"SELECT body {_ITS_SUSPECTS.format('?1')} ORDER BY time DESC, key LIMIT 1"
        rows = await self.index.database.rows(query, (span.id,))
        return read_suspects(rows[0][0]) if rows else None

    def _where(self, incident: str, *given: str) -> tuple[str, list[Any]]:
        """`incident` is SQL for an id, which takes the parameters `given`."""
        where, parameters = self.selection.as_sql()
        is_open = self.open_rule.test if self.only_open else "1"
        # Inside `iif`, no filter can draw the planner away from the incident's own breakouts.
        return f"grouped = {incident} AND iif({is_open} AND {where}, 1, 0)", [*given, *parameters]


async def of_events(events: Sequence[Event], labels: Sequence[tuple[str, str]] = (), listed: int = 0) -> list[Incident]:
    """The incidents that a service would have made of these, newest first, each with its first `listed` breakouts."""
    index = Index(Database(None))
    try:
        await index.database.run(lambda connection: connection.executescript(SCHEMA))
        await index.add_events([(event, clock.from_datetime(event.major_at or event.detected_at)) for event in events])
        incidents = Incidents(index, OpenRule(markers.FOREVER, 0), Selection(labels=labels))
        await index.settle()
        return [
            one
            for span in await incidents.newest(len(events))
            if (one := await incidents.describe(span, [row[0] for row in await incidents.breakouts(span, listed)]))
        ]
    finally:
        await index.database.close()


def _tally(series: str) -> tuple[LabelTally, Counter[str]]:
    """Also gives the major breakouts of each metric."""
    tally, majors = LabelTally(), Counter[str]()
    for metric, labels, major in msgspec.json.decode(series):
        tally.add(metric, labels)
        majors[metric] += major
    return tally, majors
