"""The event index: every retained breakout, and the notes that replicas share, ready to be queried."""

import asyncio
import contextlib
import math
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import msgspec

from breakoutd.clock import from_datetime
from breakoutd.events import Event
from breakoutd.index import grouping
from breakoutd.index.database import Database

MAX_EVENTS = 1_000_000
MAX_NOTES_OF_A_KIND = 100_000

_FORMAT_1 = f"""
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
{grouping.SCHEMA}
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

MIGRATIONS = {1: _FORMAT_1}
"""What each format of the SQLite file adds to the index, oldest first, with each statement ending its line.

A released entry never changes. A new column or table is a new entry, under the backend's next `FORMAT`.
"""
SCHEMA = "\n".join(MIGRATIONS.values())

CHART = "chart"
"""The kind of note that holds the samples around a breakout, under the breakout's id."""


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

    def as_sql(self) -> tuple[str, list[Any]]:
        tests = {
            "metric = ?": self.metric,
            "series_id = ?": self.series_id,
            "timestamp >= ?": self.since,
            "timestamp < ?": self.until,
            "direction = ?": self.direction,
        }
        given = {test: value for test, value in tests.items() if value is not None}
        has_label = "EXISTS (SELECT 1 FROM json_each(labels) WHERE key = ? AND value = ?)"
        return (
            " AND ".join(["1", *given, *["instr(words, ?)"] * len(self.words), *[has_label] * len(self.labels)]),
            [*given.values(), *self.words, *(text for label in self.labels for text in label)],
        )


class Index:
    """Events have a sequence number, in the order that they arrived; it means nothing to another replica."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self._arrived = asyncio.Event()

    async def add_events(self, events: Sequence[tuple[Event, int]]) -> list[Event]:
        """Store `(event, time stored)` pairs, and return the events whose ids were new."""
        new = await self.database.run(lambda db: [event for event, at in events if _insert(db, event, at)])
        if new:
            self._arrived.set()
            self._arrived = asyncio.Event()
        return new

    async def unknown(self, events: Sequence[Event]) -> list[Event]:
        query = "SELECT 1 FROM breakouts WHERE id = ?"
        return await self.database.run(lambda db: [e for e in events if not db.execute(query, (e.id,)).fetchone()])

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

    async def sequence_of(self, event_id: str) -> int | None:
        rows = await self.database.rows("SELECT sequence FROM breakouts WHERE id = ?", (event_id,))
        return int(rows[0][0]) if rows else None

    async def last_sequence(self) -> int:
        return int((await self.database.rows("SELECT coalesce(max(sequence), 0) FROM breakouts"))[0][0])

    async def id_at(self, sequence: int) -> str | None:
        rows = await self.database.rows("SELECT id FROM breakouts WHERE sequence = ?", (sequence,))
        return str(rows[0][0]) if rows else None

    async def wait_for_arrival(self, after: int, wait: float) -> None:
        """Return once there is an event after the sequence number `after`, or `wait` seconds have passed."""
        arrived = self._arrived
        if await self.last_sequence() <= after:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(arrived.wait(), wait)

    async def arrivals(self, after: int, selection: Selection, wait: float) -> tuple[int, list[Event]]:
        """Return the sequence number to go on after, and the selected events up to it.

        Where nothing has arrived since `after`, it first waits up to `wait` seconds.
        """
        await self.wait_for_arrival(after, wait)
        where, parameters = selection.as_sql()
        query = (
            f"SELECT sequence, iif({where}, event, NULL) FROM breakouts WHERE sequence > ? ORDER BY sequence LIMIT 500"
        )
        rows = await self.database.rows(query, [*parameters, after])
        return rows[-1][0] if rows else after, [Event.model_validate_json(text) for _, text in rows if text]

    async def add_notes(self, notes: Sequence[tuple[Note, int]]) -> None:
        """Store `(note, time stored)` pairs."""
        rows = [(note.kind, note.key, note.time, stored_at, note.body) for note, stored_at in notes]
        await self.database.run(lambda db: db.executemany("REPLACE INTO notes VALUES (?, ?, ?, ?, ?)", rows).rowcount)

    async def note(self, kind: str, key: str) -> Note | None:
        rows = await self.database.rows(
            "SELECT kind, key, time, body FROM notes WHERE kind = ? AND key = ?", (kind, key)
        )
        return Note(*rows[0]) if rows else None

    async def notes(self, kind: str, since: int = -(2**63), until: int = 2**63 - 1, limit: int = -1) -> list[Note]:
        """Notes of a kind by their `time`, the newest first."""
        where = "kind = ? AND time >= ? AND time < ?"
        query = f"SELECT kind, key, time, body FROM notes WHERE {where} ORDER BY time DESC LIMIT ?"
        return [Note(*row) for row in await self.database.rows(query, (kind, since, until, limit))]

    async def prune(self, stored_before: int) -> None:
        """Delete what is past its retention, and the oldest of what is over the caps."""

        def delete(connection: sqlite3.Connection) -> None:
            connection.execute("DELETE FROM breakouts WHERE stored_at < ?", (stored_before,))
            connection.execute(
                "DELETE FROM breakouts WHERE sequence <= "
                "(SELECT sequence FROM breakouts ORDER BY sequence DESC LIMIT 1 OFFSET ?)",
                (MAX_EVENTS,),
            )
            grouping.drop_empty(connection)
            for (kind,) in connection.execute("SELECT DISTINCT kind FROM notes").fetchall():
                connection.execute("DELETE FROM notes WHERE kind = ? AND stored_at < ?", (kind, stored_before))
                connection.execute(
                    "DELETE FROM notes WHERE rowid IN "
                    "(SELECT rowid FROM notes WHERE kind = ? ORDER BY stored_at DESC LIMIT -1 OFFSET ?)",
                    (kind, MAX_NOTES_OF_A_KIND),
                )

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


def _insert(connection: sqlite3.Connection, event: Event, stored_at: int) -> bool:
    """False where the id is known already."""
    if connection.execute("SELECT 1 FROM breakouts WHERE id = ?", (event.id,)).fetchone():
        return False
    began = from_datetime(event.timestamp)
    (sequence,) = connection.execute("SELECT coalesce(max(sequence), 0) + 1 FROM breakouts").fetchone()
    columns = {
        "id": event.id,
        "series_id": event.series_id,
        "metric": event.metric,
        "kind": event.kind,
        "direction": event.direction,
        "size": math.inf if (size := event.relative_change) is None or math.isnan(size) else abs(size),
        "timestamp": began,
        "opened_at": min(from_datetime(event.detected_at), stored_at),
        "stored_at": stored_at,
        "incident": grouping.place(connection, began, sequence, event.id),
        "undoes_at": _revert(connection, event) if event.reverts else None,
        "labels": msgspec.json.encode(event.labels).decode(),
        "words": " ".join([event.metric, *map("=".join, event.labels.items())]).lower(),
        "event": event.model_dump_json(),
    }
    places = ", ".join("?" * len(columns))
    connection.execute(f"INSERT INTO breakouts ({', '.join(columns)}) VALUES ({places})", [*columns.values()])
    return True


def _revert(connection: sqlite3.Connection, event: Event) -> int | None:
    """Mark what a return undoes: the breakout that it names, and the series' changes of the same sort since.

    Returns when the named breakout opened. That is None where it is unknown, or is itself a return, since to undo
    a return is to break out again.
    """
    query = "SELECT timestamp, iif(undoes_at IS NULL, opened_at, NULL) FROM breakouts WHERE id = ?"
    if not (undone := connection.execute(query, (event.reverts,)).fetchone()):
        return None
    connection.execute(
        "UPDATE breakouts SET reverted_by = ? "
        "WHERE series_id = ? AND timestamp >= ? AND timestamp < ? AND (kind = 'spread') = ? AND reverted_by IS NULL",
        (event.id, event.series_id, undone[0], from_datetime(event.timestamp), event.kind == "spread"),
    )
    opened_at: int | None = undone[1]
    return opened_at
