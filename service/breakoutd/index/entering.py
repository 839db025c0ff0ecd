"""How an event enters the index: as a new breakout, as the major form of a minor one, or not at all."""

import math
import sqlite3
from collections.abc import Sequence
from typing import Any

import msgspec

from breakoutd.clock import from_datetime
from breakoutd.events import Event
from breakoutd.index import regrouping


def news(connection: sqlite3.Connection, events: Sequence[Event]) -> list[bool]:
    """For each event, whether it tells more than the index and the events before it do."""
    major: dict[str, int] = {}
    found = []
    for event in events:
        if event.id not in major:
            known = connection.execute("SELECT major FROM breakouts WHERE id = ?", (event.id,)).fetchone()
            major[event.id] = known[0] if known else -1
        found.append((event.severity == "major") > major[event.id])
        major[event.id] = max(major[event.id], event.severity == "major")
    return found


def enter(connection: sqlite3.Connection, events: Sequence[tuple[Event, int]]) -> list[Event]:
    """Store `(event, time stored)` pairs, and return the events that were news."""
    new = [pair for pair, is_news in zip(events, news(connection, [e for e, _ in events]), strict=True) if is_news]
    rows = [_insert(connection, *pair) for pair in new]
    reported = (row[column] for row in rows for column in ("opened_at", "first_opened_at"))
    regrouping.unsettle(connection, (row["timestamp"] for row in rows), reported)
    return [event for event, _ in new]


def _insert(connection: sqlite3.Connection, event: Event, stored_at: int) -> dict[str, Any]:
    columns = {
        "id": event.id,
        "series_id": event.series_id,
        "metric": event.metric,
        "kind": event.kind,
        "direction": event.direction,
        "major": event.severity == "major",
        "size": math.inf if (size := event.relative_change) is None or math.isnan(size) else abs(size),
        "timestamp": from_datetime(event.timestamp),
        "opened_at": min(from_datetime(event.major_at or event.detected_at), stored_at),
        "first_opened_at": min(from_datetime(event.detected_at), stored_at),
        "stored_at": stored_at,
        "labels": msgspec.json.encode(event.labels).decode(),
        "words": " ".join([event.metric, *map("=".join, event.labels.items())]).lower(),
        "event": event.model_dump_json(),
    }
    kept = ("first_opened_at", "undoes_at", "reverted_by", "grouped", "anchor")
    query = f"SELECT sequence, event, {', '.join(kept)} FROM breakouts WHERE id = ?"
    if minor := connection.execute(query, (event.id,)).fetchone():
        columns |= zip(("minor_sequence", "minor_event", *kept), minor, strict=True)
    elif event.reverts:
        columns["undoes_at"] = _revert(connection, event)
    places = ", ".join("?" * len(columns))
    connection.execute(f"REPLACE INTO breakouts ({', '.join(columns)}) VALUES ({places})", [*columns.values()])
    return columns


def _revert(connection: sqlite3.Connection, event: Event) -> int | None:
    """Mark what a return undoes: the breakout that it names, and the series' changes of the same sort since.

    Returns when the named breakout opened. That is None where it is unknown, or is itself a return, since to undo
    a return is to break out again.
    """
    query = "SELECT timestamp, iif(undoes_at IS NULL, opened_at, NULL) FROM breakouts WHERE id = ?"
    if not (undone := connection.execute(query, (event.reverts,)).fetchone()):
        return None
    sort = ("shift", "ramp") if event.kind in ("shift", "ramp") else (event.kind, event.kind)
    connection.execute(
        "UPDATE breakouts SET reverted_by = ? "
        "WHERE series_id = ? AND timestamp >= ? AND timestamp < ? AND kind IN (?, ?) AND reverted_by IS NULL",
        (event.id, event.series_id, undone[0], from_datetime(event.timestamp), *sort),
    )
    opened_at: int | None = undone[1]
    return opened_at
