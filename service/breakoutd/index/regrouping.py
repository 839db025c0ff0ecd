"""Keeps the index's incidents up to date, an hour at a time and only when they are asked for.

An hour owns the incidents whose first joined breakout began in it. A new breakout or marker unsettles the hours on
which it has a bearing, and those are grouped afresh, so the result is the same in whatever order they came.
"""

import asyncio
import sqlite3
from collections.abc import Iterable, Sequence
from functools import cache, partial
from typing import Any

import msgspec

from breakoutd.index.database import Database
from breakoutd.index.grouping import LONGEST, MARKER_LASTS, SIGHT, Member, group
from breakoutd.index.places import HOUR, HourTally, Usual, source

MARKER = "marker"
"""The kind of note. Its key is the marker's id."""
USUAL_HOURS = 24
"""What is usual is learned from the breakouts reported in this many whole hours before."""

HOURS_BEFORE, HOURS_AFTER = 2, 1
"""The other hours whose incidents may hold an hour's breakouts."""
ALWAYS = 2**62
TALLIES_KEPT = 4 * (USUAL_HOURS + 2)
"""Of both classes, for the present and for one stretch of the past."""

Placed = dict[str, tuple[str, int]]
"""For each breakout's id, its incident's id and anchor."""


def unsettle(
    connection: sqlite3.Connection, began: Iterable[int] = (), reported: Iterable[int] = (), marked: Iterable[int] = ()
) -> None:
    """Takes the times of new breakouts and markers."""
    spans = {_hours_that_see(time, time) for time in began} | {_hours_that_see(t, t + MARKER_LASTS) for t in marked}
    (newest,) = connection.execute("SELECT coalesce(max(timestamp), 0) FROM breakouts").fetchone()
    for hour in {time // HOUR for time in reported}:
        if hour < newest // HOUR:
            spans.add(_hours_that_see((hour + 1) * HOUR, (hour + 1 + USUAL_HOURS) * HOUR))
    _mark(connection, {hour for span in spans for hour in span})


def _hours_that_see(first: int, last: int) -> range:
    return range((first - LONGEST - SIGHT) // HOUR, (last + SIGHT) // HOUR + 1)


def _mark(connection: sqlite3.Connection, hours: Iterable[int]) -> None:
    connection.executemany(
        f"REPLACE INTO unsettled (hour) SELECT ?1 WHERE EXISTS "
        f"(SELECT 1 FROM breakouts WHERE timestamp >= ?1 * {HOUR} AND timestamp < (?1 + 1) * {HOUR})",
        [(hour,) for hour in hours],
    )


def drop_empty(connection: sqlite3.Connection) -> None:
    connection.execute("DELETE FROM incidents WHERE NOT EXISTS (SELECT 1 FROM breakouts WHERE grouped = incidents.id)")


class Regrouping:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = asyncio.Lock()
        self._tallies: dict[tuple[int, bool], tuple[Any, HourTally]] = {}
        """By hour and whether of major breakouts alone, each with what shows that it is current. The last used last."""

    async def settle(self, since: int = -ALWAYS, until: int = ALWAYS) -> bool:
        """Put the breakouts that began in that time in their incidents. Returns whether earlier ones are still not.

        Callers take turns by the hour, so that a replica that has a month to group can notify at once.
        """
        rows = self._database.rows
        hour, last = since // HOUR - HOURS_BEFORE, until // HOUR + HOURS_AFTER
        earlier = await rows("SELECT 1 FROM unsettled WHERE hour < ? LIMIT 1", (hour,))
        while True:
            async with self._lock:
                query = "SELECT hour, mark FROM unsettled WHERE hour BETWEEN ? AND ? ORDER BY hour LIMIT 1"
                if not (found := await rows(query, (hour, last))):
                    return bool(earlier)
                await self._regroup(*found[0])
            hour = found[0][0] + 1

    async def settle_around(self, hours: Iterable[int]) -> None:
        """Takes near hours together. In a flood each pass finds its hours unsettled again, and costs the whole."""
        stretches: list[list[int]] = []
        for hour in sorted(hours):
            if stretches and hour - stretches[-1][-1] <= HOURS_BEFORE + HOURS_AFTER:
                stretches[-1].append(hour)
            else:
                stretches.append([hour])
        for stretch in stretches:
            await self.settle(stretch[0] * HOUR, stretch[-1] * HOUR)

    async def _regroup(self, hour: int, mark: int) -> None:
        """A mark that is renewed meanwhile stays."""
        first, last = hour * HOUR - SIGHT, (hour + 1) * HOUR + LONGEST + SIGHT
        breakouts = await self._database.rows(
            "SELECT timestamp, id, major, metric, labels, stored_at, opened_at, grouped, anchor FROM breakouts "
            "WHERE timestamp >= ? AND timestamp < ? ORDER BY timestamp, id",
            (first, last),
        )
        markers = await self._database.rows(
            "SELECT time, key, body FROM notes WHERE kind = ? AND time >= ? AND time < ? ORDER BY time, key",
            (MARKER, first - MARKER_LASTS, last),
        )
        past = range(first // HOUR - USUAL_HOURS, (last - 1) // HOUR)
        tallies = await self._tallied(past, False) | await self._tallied(past, True)
        placed, incidents = await asyncio.to_thread(_place, hour, breakouts, markers, tallies)
        had = {row[1]: row[7:] for row in breakouts if row[8] is not None and row[8] // HOUR == hour}
        later = {row[1] for row in breakouts if row[0] >= (hour + 1) * HOUR}
        spills = bool((had.keys() ^ placed.keys()) & later)
        changes = [(*place, one) for one, place in placed.items() if had.get(one) != place]
        released = [(one,) for one in had.keys() - placed.keys()]
        await self._database.run(partial(_store, hour, mark, changes, released, incidents, spills))

    async def _tallied(self, hours: range, major: bool) -> dict[tuple[int, bool], HourTally]:
        """By when they were reported, and not when they began, so that a late breakout unsettles little."""
        column = "opened_at" if major else "first_opened_at"
        reported = f"FROM breakouts WHERE {column} >= ? AND {column} < ?"
        query = f"SELECT {column} / {HOUR}, count(*), max(sequence) {reported} GROUP BY 1"
        states = {row[0]: row for row in await self._database.rows(query, (hours.start * HOUR, hours.stop * HOUR))}
        found = dict.fromkeys(((hour, major) for hour in hours), HourTally.of([]))
        for hour, state in states.items():
            kept = self._tallies.pop((hour, major), None)
            if kept is None or kept[0] != state:
                query = f"SELECT timestamp, metric, labels {reported} AND major >= ?"
                rows = await self._database.rows(query, (hour * HOUR, (hour + 1) * HOUR, major))
                kept = state, await asyncio.to_thread(HourTally.of, ((row[0], source(*row[1:])) for row in rows))
            self._tallies[hour, major], found[hour, major] = kept, kept[1]
        self._tallies = dict(list(self._tallies.items())[-TALLIES_KEPT:])
        return found


def _place(
    hour: int, breakouts: Sequence[Any], markers: Sequence[Any], tallies: dict[tuple[int, bool], HourTally]
) -> tuple[Placed, list[tuple[Any, ...]]]:
    """The members of the hour's incidents, and their rows of `incidents`."""

    @cache
    def usual(at: int, major: bool) -> Usual:
        return Usual([tallies[earlier, major] for earlier in range(at - USUAL_HOURS, at)])

    members = [
        Member(began, one, bool(major), source(metric, labels), (stored, opened), _free(hour, began, anchor))
        for began, one, major, metric, labels, stored, opened, _, anchor in breakouts
    ]
    marks = [(time, key, msgspec.json.decode(body)["labels"]) for time, key, body in markers]
    placed: Placed = {}
    incidents = []
    for anchor, found in group(members, marks, lambda time, major: usual(time // HOUR, major)):
        if anchor // HOUR == hour:
            first = min(found, key=lambda one: (not one.major, one.reported, one.began, one.id))
            times = [one.began for one in found]
            incidents.append((min(times), max(times), first.id, first.major, anchor))
            placed.update((one.id, (first.id, anchor)) for one in found)
    return placed, incidents


def _free(hour: int, began: int, anchor: int | None) -> bool:
    return min(began, began if anchor is None else anchor) >= hour * HOUR


def _store(
    hour: int,
    mark: int,
    placed: Sequence[tuple[str, int, str]],
    released: Sequence[tuple[str]],
    incidents: Sequence[tuple[Any, ...]],
    spills: bool,
    connection: sqlite3.Connection,
) -> None:
    connection.executemany("UPDATE breakouts SET grouped = NULL, anchor = NULL WHERE id = ?", released)
    connection.executemany("UPDATE breakouts SET grouped = ?, anchor = ? WHERE id = ?", placed)
    connection.execute("DELETE FROM incidents WHERE anchor >= ? AND anchor < ?", (hour * HOUR, (hour + 1) * HOUR))
    connection.executemany("REPLACE INTO incidents VALUES (?, ?, ?, ?, ?)", incidents)
    connection.execute("DELETE FROM unsettled WHERE mark = ?", (mark,))
    _mark(connection, [hour + 1] if spills else [])
