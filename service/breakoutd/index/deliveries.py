"""What a receiver has been told and is still owed: a note for each breakout, so that any replica can go on."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import msgspec

from breakoutd.events import Event
from breakoutd.index.incidents import RANK
from breakoutd.index.open_breakouts import BreakoutStatus, OpenRule
from breakoutd.index.store import Index, Note


class DeliveryState(IntEnum):
    """Kept as the note's `time`, which is indexed, so that finished deliveries cost nothing to pass over."""

    DONE = 0
    OWED = 1
    """It was open, and the receiver does not know yet."""
    TOLD = 2
    """The receiver takes it to be open."""


_UNFINISHED = f"notes.kind = ? AND time > {DeliveryState.DONE:d}"


class Due(NamedTuple):
    incident_id: str
    open: bool
    news: bool
    """False for a repeat."""
    id: str


class Deliveries:
    """Those of one receiver."""

    def __init__(self, index: Index, receiver: str) -> None:
        self._rows, self._kind = index.database.rows, f"delivery to {receiver}"

    def note(self, event_id: str, state: DeliveryState) -> Note:
        return Note(self._kind, event_id, int(state), b"")

    async def unseen(self, open_rule: OpenRule) -> Iterator[Event]:
        """The open breakouts that have no note. Each is parsed as it is taken, which a thread can do."""
        known = "SELECT 1 FROM notes WHERE notes.kind = ? AND key = id"
        query = f"SELECT event FROM breakouts WHERE {open_rule.test} AND NOT EXISTS ({known})"
        rows = await self._rows(query, (self._kind,))
        return (Event.model_validate_json(text) for (text,) in rows)

    async def stale(self, opened_by: int) -> list[str]:
        """The ids of unfinished deliveries whose breakouts are gone, or had opened by that time."""
        recent = "SELECT 1 FROM breakouts WHERE id = key AND opened_at > ?"
        query = f"SELECT key FROM notes WHERE {_UNFINISHED} AND NOT EXISTS ({recent})"
        return [key for (key,) in await self._rows(query, (self._kind, opened_by))]

    async def due(self, open_rule: OpenRule, repeat: bool) -> list[Due]:
        """News first. With `repeat`, also the open breakouts that the receiver knows of."""
        news = f"(time = {DeliveryState.OWED:d} OR NOT {open_rule.test})"
        rows = await self._rows(
            f"SELECT incident, {open_rule.test}, {news}, id FROM notes CROSS JOIN breakouts ON id = key "
            f"WHERE {_UNFINISHED} AND (? OR {news}) ORDER BY {news} DESC, {RANK}",
            (self._kind, repeat),
        )
        return [Due(incident, bool(is_open), bool(is_news), event_id) for incident, is_open, is_news, event_id in rows]

    async def breakouts(self, ids: Sequence[str], open_rule: OpenRule) -> list[tuple[BreakoutStatus, int]]:
        """Each with the time that it opened, in their incident's order."""
        rows = await self._rows(
            f"SELECT {open_rule.columns}, opened_at FROM breakouts WHERE id IN (SELECT value FROM json_each(?)) "
            f"ORDER BY {RANK}",
            (msgspec.json.encode(ids).decode(),),
        )
        return [(BreakoutStatus.from_row(*row[:3]), row[3]) for row in rows]
