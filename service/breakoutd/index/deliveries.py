"""What a receiver has been told and is still owed: a note for each breakout, so that any replica can go on."""

import asyncio
from collections.abc import Iterable, Iterator, Sequence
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


class Record(msgspec.Struct, frozen=True):
    """The body of a delivery's note. The first release left it empty."""

    incident: str = ""
    """The id by which the receiver knows its incident, which stays when incidents merge."""
    minor: bool = False
    """Whether the receiver is told of it as minor."""
    was_minor: bool = False
    """Whether it was taken on as minor, and is owed again as major."""


class Delivery(NamedTuple):
    """One that is unfinished."""

    id: str
    record: Record
    told: bool
    open: bool


class Request(msgspec.Struct, frozen=True):
    """One that may have been sent, and is kept until it is taken so that every attempt has the same body."""

    ids: list[str]
    body: bytes


_RECORD = msgspec.json.Decoder(Record)
_TAKEN_ON_AS_MINOR = "iif(length(body), json_extract(CAST(body AS TEXT), '$.minor'), 0)"


class Deliveries:
    """Those of one receiver."""

    def __init__(self, index: Index, receiver: str) -> None:
        self._index, self._rows = index, index.database.rows
        self._kind, self._request_kind = f"delivery to {receiver}", f"request to {receiver}"

    def note(self, event_id: str, state: DeliveryState, record: Record | None = None) -> Note:
        return Note(self._kind, event_id, int(state), msgspec.json.encode(record) if record else b"")

    def request_note(self, message_id: str, request: Request | None) -> Note:
        """None ends it."""
        return Note(self._request_kind, message_id, int(bool(request)), msgspec.msgpack.encode(request))

    async def requests(self) -> dict[str, Request]:
        notes = await self._index.notes(self._request_kind, since=1)
        return {note.key: msgspec.msgpack.decode(note.body, type=Request) for note in notes}

    async def unseen(self, open_rule: OpenRule, minor: bool) -> Iterator[tuple[Event, Record]]:
        """The open breakouts that have no note, or only one from when they were minor.

        Each is parsed as it is taken, which a thread can do.
        """
        last = await self._index.last_sequence()
        await open_rule.settle(self._index)
        rows = await self._rows(
            "SELECT event, grouped, body FROM breakouts LEFT JOIN notes ON notes.kind = ? AND key = id "
            f"WHERE {open_rule.test} AND +sequence <= ? AND grouped NOT NULL AND (major OR ?) "
            f"AND (key IS NULL OR major AND {_TAKEN_ON_AS_MINOR})",
            (self._kind, last, minor),
        )
        known = await self._known_as({grouped for _, grouped, _ in rows})

        def parse(text: str, grouped: str, before: bytes | None) -> tuple[Event, Record]:
            event = Event.model_validate_json(text)
            incident = _RECORD.decode(before).incident if before else known.get(grouped, grouped)
            return event, Record(incident, event.severity == "minor", was_minor=bool(before))

        return (parse(*row) for row in rows)

    async def _known_as(self, incidents: Iterable[str]) -> dict[str, str]:
        """For those of the incidents that the receiver has heard of, by which id."""
        rows = await self._rows(
            "SELECT grouped, body, coalesce(incident, grouped), min(notes.stored_at) FROM breakouts CROSS JOIN notes "
            "ON notes.kind = ? AND key = id WHERE grouped IN (SELECT value FROM json_each(?)) GROUP BY grouped",
            (self._kind, msgspec.json.encode(list(incidents)).decode()),
        )
        return {grouped: _record(body, former).incident for grouped, body, former, _ in rows}

    async def stale(self, opened_by: int) -> list[str]:
        """The ids of unfinished deliveries whose breakouts are gone, or had opened by that time."""
        recent = "SELECT 1 FROM breakouts WHERE id = key AND opened_at > ?"
        query = f"SELECT key FROM notes WHERE {_UNFINISHED} AND NOT EXISTS ({recent})"
        return [key for (key,) in await self._rows(query, (self._kind, opened_by))]

    async def unfinished(self, open_rule: OpenRule) -> list[Delivery]:
        """In their incidents' order."""
        rows = await self._rows(
            f"SELECT id, body, coalesce(incident, grouped, id), time = {DeliveryState.TOLD:d}, {open_rule.test} "
            f"FROM notes CROSS JOIN breakouts ON id = key WHERE {_UNFINISHED} ORDER BY {RANK}",
            (self._kind,),
        )
        return await asyncio.to_thread(
            lambda: [
                Delivery(one, _record(body, former), bool(told), bool(is_open))
                for one, body, former, told, is_open in rows
            ]
        )

    async def breakouts(self, ids: Sequence[str], open_rule: OpenRule) -> list[tuple[BreakoutStatus, int, int | None]]:
        """Each with the times that it opened and was reverted, in their incident's order."""
        reverted = "SELECT first_opened_at FROM breakouts AS later WHERE later.id = breakouts.reverted_by"
        rows = await self._rows(
            f"SELECT {open_rule.columns}, opened_at, ({reverted}) FROM breakouts "
            f"WHERE id IN (SELECT value FROM json_each(?)) ORDER BY {RANK}",
            (msgspec.json.encode(ids).decode(),),
        )
        return [(BreakoutStatus.from_row(*row[:3]), row[3], row[4]) for row in rows]


def _record(body: bytes, incident: str) -> Record:
    return _RECORD.decode(body) if body else Record(incident)
