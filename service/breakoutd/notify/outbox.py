"""What one receiver has been told and is still owed: a note for each breakout, so that any replica can go on."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple

import msgspec

from breakoutd import clock
from breakoutd.backends.base import Backend
from breakoutd.events import Event
from breakoutd.index.incidents import RANK
from breakoutd.index.open_breakouts import BreakoutStatus, OpenRule
from breakoutd.index.store import Note
from breakoutd.notify.notice import NotifiedBreakout
from breakoutd.samples import SECOND

PARCEL_SIZE = 200
"""About 150 KB of JSON, which most receivers take. For one that answers 413, the sender halves it."""
GIVE_UP = 86_400 * SECOND
"""News of a breakout that ended longer ago than this is of no use."""

Muted = Callable[[Event], bool]


class State(IntEnum):
    """Kept as the note's `time`, which is indexed, so that finished deliveries cost nothing to pass over."""

    DONE = 0
    OWED = 1
    """It was open, and the receiver does not know yet."""
    TOLD = 2
    """The receiver takes it to be open."""


class DeliveryBatch(NamedTuple):
    """The breakouts for one request."""

    incident_id: str
    open: bool
    news: bool
    """False for a repeat."""
    ids: list[str]


class Outbox:
    def __init__(self, backend: Backend, receiver: str, muted: Muted) -> None:
        self._backend, self._rows = backend, backend.index.database.rows
        self._kind, self._muted = f"delivery to {receiver}", muted

    async def fill(self, openness: OpenRule) -> None:
        """Take on the open breakouts that are new to it, and drop those that it is too late for."""
        known = "SELECT 1 FROM notes WHERE notes.kind = ? AND key = id"
        new = await self._rows(
            f"SELECT event FROM breakouts WHERE {openness.test} AND NOT EXISTS ({known})", (self._kind,)
        )
        events = (Event.model_validate_json(text) for (text,) in new)
        states = await asyncio.to_thread(lambda: {e.id: State.DONE if self._muted(e) else State.OWED for e in events})
        recent = "SELECT 1 FROM breakouts WHERE id = key AND opened_at > ?"
        stale = await self._rows(
            f"SELECT key FROM notes WHERE kind = ? AND time > {State.DONE:d} AND NOT EXISTS ({recent})",
            (self._kind, openness.moment - openness.lifetime - GIVE_UP),
        )
        await self._record(states | {key: State.DONE for (key,) in stale})

    async def due(self, openness: OpenRule, repeat: bool) -> list[DeliveryBatch]:
        """News first. With `repeat`, also the open breakouts that the receiver knows of."""
        news = f"(time = {State.OWED:d} OR NOT {openness.test})"
        rows = await self._rows(
            f"SELECT incident, {openness.test}, {news}, id FROM notes CROSS JOIN breakouts ON id = key "
            f"WHERE notes.kind = ? AND time > {State.DONE:d} AND (? OR {news}) ORDER BY {news} DESC, {RANK}",
            (self._kind, repeat),
        )
        groups: dict[tuple[str, bool, bool], list[str]] = defaultdict(list)
        for incident_id, is_open, is_news, event_id in rows:
            groups[incident_id, bool(is_open), bool(is_news)].append(event_id)
        return [
            DeliveryBatch(*group, ids[start : start + PARCEL_SIZE])
            for group, ids in groups.items()
            for start in range(0, len(ids), PARCEL_SIZE)
        ]

    async def contents(self, parcel: DeliveryBatch, openness: OpenRule) -> list[NotifiedBreakout]:
        """Leaves out a breakout that has been reverted since the parcel was made up."""
        rows = await self._rows(
            f"SELECT {openness.columns}, opened_at FROM breakouts WHERE id IN (SELECT value FROM json_each(?)) "
            f"ORDER BY {RANK}",
            (msgspec.json.encode(parcel.ids).decode(),),
        )
        return [
            NotifiedBreakout(BreakoutStatus.from_row(*row[:3]), clock.to_datetime(row[3] + openness.lifetime))
            for row in rows
            if row[1] == parcel.open
        ]

    async def delivered(self, parcel: DeliveryBatch, contents: Sequence[NotifiedBreakout]) -> None:
        if parcel.news:
            await self._record({breakout.id: State.TOLD if parcel.open else State.DONE for breakout, _ in contents})

    async def _record(self, states: dict[str, State]) -> None:
        if states:
            await self._backend.put_notes([Note(self._kind, key, int(state), b"") for key, state in states.items()])
            await self._backend.sync()
