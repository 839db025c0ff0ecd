"""The event index: every retained breakout, and the notes that replicas share, ready to be queried."""

import asyncio
import contextlib
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple, Protocol

from breakoutd.events import Event, Severity
from breakoutd.index import entering, regrouping
from breakoutd.index.database import Database
from breakoutd.index.places import HOUR

MAX_EVENTS = 1_000_000
MAX_NOTES_OF_A_KIND = 100_000

_FORMAT_1 = """
CREATE TABLE IF NOT EXISTS breakouts (
    sequence INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    series_id TEXT NOT NULL,
    metric TEXT NOT NULL,
    kind TEXT NOT NULL,
    direction TEXT NOT NULL,
    size REAL NOT NULL,            -- of the relative change; infinite for a change from 0
    timestamp INTEGER NOT NULL,
    opened_at INTEGER NOT NULL,    -- detected_at, or stored_at for a producer whose clock is ahead
    stored_at INTEGER NOT NULL,
    incident TEXT,                 -- as it was on arrival: a later merge of incidents leaves it be
    undoes_at INTEGER,             -- for a return, the opened_at of the breakout that it undoes
    reverted_by TEXT,
    labels TEXT NOT NULL,
    words TEXT NOT NULL,           -- what a search looks in
    event TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS breakouts_by_time ON breakouts (timestamp, id);
CREATE INDEX IF NOT EXISTS breakouts_by_metric ON breakouts (metric, timestamp, id);
CREATE INDEX IF NOT EXISTS breakouts_by_series ON breakouts (series_id, timestamp, id);
CREATE INDEX IF NOT EXISTS breakouts_by_age ON breakouts (stored_at);
CREATE INDEX IF NOT EXISTS breakouts_by_opening ON breakouts (opened_at);
CREATE TABLE IF NOT EXISTS incidents (
    began INTEGER PRIMARY KEY,
    last_began INTEGER NOT NULL,
    sequence INTEGER NOT NULL,
    id TEXT NOT NULL
);
CREATE TABLE IF NOT EXISTS notes (
    kind TEXT NOT NULL,
    key TEXT NOT NULL,
    time INTEGER NOT NULL,
    stored_at INTEGER NOT NULL,
    body BLOB NOT NULL,
    PRIMARY KEY (kind, key)
);
CREATE INDEX IF NOT EXISTS notes_by_time ON notes (kind, time);
CREATE INDEX IF NOT EXISTS notes_by_age ON notes (kind, stored_at);
"""

_FORMAT_2 = f"""
-- `opened_at` now goes by major_at. `incident` is no longer written, and keeps the links that were given out working.
ALTER TABLE breakouts ADD major INTEGER NOT NULL DEFAULT 1;
-- Its `opened_at` before it proved major, and the place and text that it had in the stream.
ALTER TABLE breakouts ADD first_opened_at INTEGER;
ALTER TABLE breakouts ADD minor_sequence INTEGER;
ALTER TABLE breakouts ADD minor_event TEXT;
-- The id and anchor of the incident that it is in now.
ALTER TABLE breakouts ADD grouped TEXT;
ALTER TABLE breakouts ADD anchor INTEGER;
UPDATE breakouts SET first_opened_at = opened_at;
CREATE INDEX breakouts_by_first_opening ON breakouts (first_opened_at);
CREATE INDEX breakouts_by_minor_sequence ON breakouts (minor_sequence) WHERE minor_sequence IS NOT NULL;
CREATE INDEX breakouts_by_former_incident ON breakouts (incident) WHERE incident IS NOT NULL;
CREATE INDEX breakouts_by_incident ON breakouts (grouped);
DROP TABLE incidents;
CREATE TABLE incidents (
    began INTEGER NOT NULL,
    last_began INTEGER NOT NULL,
    id TEXT PRIMARY KEY,
    major INTEGER NOT NULL,
    anchor INTEGER NOT NULL        -- where the first of its breakouts began that is more than evidence
);
CREATE INDEX incidents_by_time ON incidents (began, id);
CREATE INDEX incidents_by_anchor ON incidents (anchor);
CREATE TABLE unsettled (mark INTEGER PRIMARY KEY AUTOINCREMENT, hour INTEGER NOT NULL UNIQUE);
INSERT INTO unsettled (hour) SELECT DISTINCT (timestamp - (timestamp < 0) * {HOUR - 1}) / {HOUR} FROM breakouts;
"""

MIGRATIONS = {1: _FORMAT_1, 2: _FORMAT_2}
"""What each format of the SQLite file adds to the index, oldest first, with each statement ending its line.

A released entry never changes. A new column or table is a new entry, under the backend's next `FORMAT`.
"""
SCHEMA = "\n".join(MIGRATIONS.values())

CHART = "chart"
"""The kind of note that holds the samples around a breakout, under the breakout's id."""
PROVED_MAJOR = ".major"
"""In the stream, this follows the id of a breakout that comes for the second time, so that each place has a name."""
_STREAM_ID = f"iif(minor_sequence IS NULL, id, id || '{PROVED_MAJOR}')"


class Note(NamedTuple):
    """A small fact that every replica needs. What `time` and `body` mean is up to the kind."""

    kind: str
    key: str
    time: int
    body: bytes


class NoteWriter(Protocol):
    """The way to every replica's index. A backend is one."""

    async def put_notes(self, notes: Sequence[Note]) -> None: ...

    async def sync(self) -> None: ...


@dataclass(frozen=True)
class Selection:
    """Which breakouts are wanted. `since` (included) and `until` (excluded) apply to where a change began."""

    metric: str | None = None
    labels: Sequence[tuple[str, str]] = ()
    series_id: str | None = None
    since: int | None = None
    until: int | None = None
    direction: str | None = None
    words: Sequence[str] = ()
    """Lower-case texts that must each occur in the metric or its labels."""
    severity: Severity | None = None

    def as_sql(self) -> tuple[str, list[Any]]:
        tests = {
            "metric = ?": self.metric,
            "series_id = ?": self.series_id,
            "timestamp >= ?": self.since,
            "timestamp < ?": self.until,
            "direction = ?": self.direction,
            "major = ?": self.severity and self.severity == "major",
        }
        given = {test: value for test, value in tests.items() if value is not None}
        has_label = "EXISTS (SELECT 1 FROM json_each(labels) WHERE key = ? AND value = ?)"
        return (
            " AND ".join(["1", *given, *["instr(words, ?)"] * len(self.words), *[has_label] * len(self.labels)]),
            [*given.values(), *self.words, *(text for label in self.labels for text in label)],
        )


class Index:
    """Events have a sequence number, in the order that they arrived; it means nothing to another replica.

    A breakout that proves major gets a second one.
    """

    def __init__(self, database: Database) -> None:
        self.database = database
        grouper = regrouping.Regrouping(database)
        self.settle, self.settle_around = grouper.settle, grouper.settle_around
        self._arrived = asyncio.Event()

    async def add_events(self, events: Sequence[tuple[Event, int]]) -> list[Event]:
        """Store `(event, time stored)` pairs, and return the events that were new, or made a minor one major."""
        new = await self.database.run(lambda db: entering.enter(db, events))
        if new:
            self._arrived.set()
            self._arrived = asyncio.Event()
        return new

    async def unknown(self, events: Sequence[Event]) -> list[Event]:
        """The events that `add_events` would store."""
        return list(compress(events, await self.database.run(lambda db: entering.news(db, events))))

    async def event(self, event_id: str) -> Event | None:
        rows = await self.database.rows("SELECT event FROM breakouts WHERE id = ?", (event_id,))
        return Event.model_validate_json(rows[0][0]) if rows else None

    async def newest(self, selection: Selection, limit: int, before: tuple[int, str] | None = None) -> list[Event]:
        """Newest first. `before` is the timestamp and id of the last event of the page before."""
        where, parameters = selection.as_sql()
        if before:
            where, parameters = f"{where} AND (timestamp, id) < (?, ?)", [*parameters, *before]
        query = f"SELECT event FROM breakouts WHERE {where} ORDER BY timestamp DESC, id DESC LIMIT ?"
        return [Event.model_validate_json(text) for (text,) in await self.database.rows(query, [*parameters, limit])]

    async def sequence_of(self, stream_id: str) -> int | None:
        column = "sequence" if stream_id.endswith(PROVED_MAJOR) else "coalesce(minor_sequence, sequence)"
        query = f"SELECT {column} FROM breakouts WHERE id = ? AND major >= ?"
        rows = await self.database.rows(query, (stream_id.removesuffix(PROVED_MAJOR), column == "sequence"))
        return int(rows[0][0]) if rows else None

    async def last_sequence(self) -> int:
        return int((await self.database.rows("SELECT coalesce(max(sequence), 0) FROM breakouts"))[0][0])

    async def id_at(self, sequence: int) -> str | None:
        query = f"SELECT iif(sequence = ?1, {_STREAM_ID}, id) FROM breakouts WHERE sequence = ?1 OR minor_sequence = ?1"
        rows = await self.database.rows(query, (sequence,))
        return str(rows[0][0]) if rows else None

    async def wait_for_arrival(self, after: int, wait: float) -> None:
        """Return once there is an event after the sequence number `after`, or `wait` seconds have passed."""
        arrived = self._arrived
        if await self.last_sequence() <= after:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(arrived.wait(), wait)

    async def arrivals(self, after: int, selection: Selection, wait: float) -> tuple[int, list[tuple[str, Event]]]:
        """Return the sequence number to go on after, and the selected events up to it, with their stream ids.

        Where nothing has arrived since `after`, it first waits up to `wait` seconds.
        """
        await self.wait_for_arrival(after, wait)
        where, parameters = selection.as_sql()
        as_minor, more = replace(selection, severity=None).as_sql()
        query = (
            f"SELECT sequence, {_STREAM_ID}, iif({where}, event, NULL) FROM breakouts WHERE sequence > ? UNION ALL "
            f"SELECT minor_sequence, id, iif({as_minor} AND ?, minor_event, NULL) FROM breakouts "
            "WHERE minor_sequence > ? ORDER BY 1 LIMIT 500"
        )
        rows = await self.database.rows(query, [*parameters, after, *more, selection.severity != "major", after])
        return rows[-1][0] if rows else after, [
            (name, Event.model_validate_json(text)) for _, name, text in rows if text
        ]

    async def add_notes(self, notes: Sequence[tuple[Note, int]]) -> None:
        """Store `(note, time stored)` pairs."""
        rows = [(note.kind, note.key, note.time, stored_at, note.body) for note, stored_at in notes]

        def store(connection: sqlite3.Connection) -> None:
            connection.executemany("REPLACE INTO notes VALUES (?, ?, ?, ?, ?)", rows)
            if marked := [note.time for note, _ in notes if note.kind == regrouping.MARKER]:
                regrouping.unsettle(connection, marked=marked)

        await self.database.run(store)

    async def note(self, kind: str, key: str) -> Note | None:
        rows = await self.database.rows(
            "SELECT kind, key, time, body FROM notes WHERE kind = ? AND key = ?", (kind, key)
        )
        return Note(*rows[0]) if rows else None

    async def notes(self, kind: str, since: int = -(2**63)) -> list[Note]:
        """Notes of a kind by their `time`, the newest first."""
        query = "SELECT kind, key, time, body FROM notes WHERE kind = ? AND time >= ? ORDER BY time DESC"
        return [Note(*row) for row in await self.database.rows(query, (kind, since))]

    async def prune(self, stored_before: int) -> None:
        """Delete what is past its retention, and the oldest of what is over the caps."""

        def delete(connection: sqlite3.Connection) -> None:
            connection.execute("DELETE FROM breakouts WHERE stored_at < ?", (stored_before,))
            connection.execute(
                "DELETE FROM breakouts WHERE sequence <= "
                "(SELECT sequence FROM breakouts ORDER BY sequence DESC LIMIT 1 OFFSET ?)",
                (MAX_EVENTS,),
            )
            regrouping.drop_empty(connection)
            for (kind,) in connection.execute("SELECT DISTINCT kind FROM notes").fetchall():
                connection.execute("DELETE FROM notes WHERE kind = ? AND stored_at < ?", (kind, stored_before))
                connection.execute(
                    "DELETE FROM notes WHERE rowid IN "
                    "(SELECT rowid FROM notes WHERE kind = ? ORDER BY stored_at DESC LIMIT -1 OFFSET ?)",
                    (kind, MAX_NOTES_OF_A_KIND),
                )

        await self.settle()  # First, so that an incident keeps its id when the breakout of that id goes.
        await self.database.run(delete)


def migrate(connection: sqlite3.Connection, from_version: int) -> None:
    """Bring the index in a file of an older format up to date, inside the caller's transaction."""
    scripts = (script for version, script in MIGRATIONS.items() if version > from_version)
    statement = ""
    for line in "\n".join(scripts).splitlines(keepends=True):  # `executescript` would commit first.
        if sqlite3.complete_statement(statement := statement + line):
            connection.execute(statement)
            statement = ""
    connection.execute(statement)
