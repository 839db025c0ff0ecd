"""Places each breakout in an incident as it enters the index.

An incident is a stretch of time that no other overlaps, and its breakouts are those that began in it. Replicas read
breakouts in the same order, so they make the same incidents.
"""

import sqlite3
from typing import NamedTuple

from breakoutd.samples import SECOND

GAP = 10 * 60 * SECOND
"""Covers a rolling deploy's pause between hosts, and a start that is placed two five-minute samples off."""
LONGEST = 30 * 60 * SECOND
"""A large fleet always has a breakout somewhere. Without a bound they would chain into one endless incident."""

SCHEMA = """
CREATE TABLE IF NOT EXISTS incidents (
    began INTEGER PRIMARY KEY,
    last_began INTEGER NOT NULL,
    sequence INTEGER NOT NULL,
    id TEXT NOT NULL
);
"""


class Span(NamedTuple):
    """A row of `incidents`. `sequence` and `id` are those of the breakout that was reported first."""

    began: int
    last_began: int
    sequence: int
    id: str


def span_before(connection: sqlite3.Connection, timestamp: int) -> Span | None:
    """The last incident that began at or before `timestamp`."""
    row = connection.execute("SELECT * FROM incidents WHERE began <= ? ORDER BY began DESC", (timestamp,)).fetchone()
    return Span(*row) if row else None


def place(connection: sqlite3.Connection, timestamp: int, sequence: int, event_id: str) -> str:
    """Add a breakout to the incidents next to it, or start one. Returns the id of its incident."""
    earlier = span_before(connection, timestamp)
    if earlier and timestamp <= earlier.last_began:
        return earlier.id
    later = connection.execute("SELECT * FROM incidents WHERE began > ? ORDER BY began", (timestamp,)).fetchone()
    neighbours = [(timestamp - earlier.last_began, earlier)] if earlier else []
    neighbours += [(later[0] - timestamp, Span(*later))] if later else []
    span = Span(timestamp, timestamp, sequence, event_id)
    for distance, other in sorted(neighbours):
        oldest = min(span, other, key=lambda one: one.sequence)
        joined = oldest._replace(began=min(span.began, other.began), last_began=max(span.last_began, other.last_began))
        if distance <= GAP and joined.last_began - joined.began <= LONGEST:
            connection.execute("DELETE FROM incidents WHERE began = ?", (other.began,))
            span = joined
    connection.execute("INSERT INTO incidents VALUES (?, ?, ?, ?)", span)
    return span.id


def drop_empty(connection: sqlite3.Connection) -> None:
    connection.execute(
        "DELETE FROM incidents WHERE NOT EXISTS (SELECT 1 FROM breakouts WHERE timestamp BETWEEN began AND last_began)"
    )
