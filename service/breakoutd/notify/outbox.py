"""Makes up one receiver's requests from what it is owed, and records what it took."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Sequence
from hashlib import blake2b
from typing import NamedTuple

from msgspec.structs import replace

from breakoutd import clock
from breakoutd.backends.base import Backend
from breakoutd.events import Event
from breakoutd.index import loaded_history
from breakoutd.index.deliveries import Deliveries, Delivery, DeliveryState, Request
from breakoutd.index.open_breakouts import OpenRule
from breakoutd.index.store import Note
from breakoutd.notify.notice import Manner, NotifiedBreakout
from breakoutd.notify.secrets import scrubbed
from breakoutd.samples import SECOND

BATCH_SIZE = 200
"""About 150 KB of JSON, which most receivers take. For one that answers 413, the sender halves it."""
GIVE_UP = 86_400 * SECOND
"""News of a breakout that ended longer ago than this is of no use."""
GROWTH, FEWEST_JOINED = 4, 5
"""An incident is news again with this many times the major breakouts that were told, and at least this many more."""
LARGE = GROWTH * (1 + FEWEST_JOINED)
"""One that was told with this many is known to be large. So it is news again twice at most, however it grows."""

Muted = Callable[[Event], bool]


class DeliveryBatch(NamedTuple):
    """The breakouts for one request."""

    incident_id: str
    open: bool
    news: bool
    """False for a repeat."""
    deliveries: list[Delivery]
    body: bytes | None = None
    """Where an earlier attempt has fixed it."""
    grown: bool = False

    @property
    def ids(self) -> list[str]:
        return [delivery.id for delivery in self.deliveries]

    @property
    def message_id(self) -> str:
        names = sorted(one.id + (" minor" if one.record.minor else "") for one in self.deliveries)
        subject = " ".join(["breakouts.opened" if self.open else "breakouts.resolved", *names])
        return f"msg_{blake2b(subject.encode(), digest_size=12).hexdigest()}"

    def halves(self) -> list["DeliveryBatch"]:
        half = len(self.deliveries) // 2
        return [self._replace(deliveries=some, body=None) for some in (self.deliveries[:half], self.deliveries[half:])]


class Outbox:
    def __init__(self, backend: Backend, receiver: str, manner: Manner, muted: Muted) -> None:
        self._backend, self._manner, self._muted = backend, manner, muted
        self._deliveries = Deliveries(backend.index, receiver)

    async def fill(self, open_rule: OpenRule, minor: bool) -> None:
        """Take on the open breakouts that are new to it, and drop those that it is too late for."""
        new, note = await self._deliveries.unseen(open_rule, minor), self._deliveries.note
        stale = await self._deliveries.stale(open_rule.moment - open_rule.lifetime - GIVE_UP)
        is_history = await loaded_history.recogniser(self._backend.index)
        notes = await asyncio.to_thread(
            lambda: [
                note(
                    event.id,
                    DeliveryState.DONE if self._muted(event) or is_history(event) else DeliveryState.OWED,
                    record,
                )
                for event, record in new
            ]
        )
        await self._store([note(one, DeliveryState.DONE) for one in stale] + notes)

    async def due(self, open_rule: OpenRule, repeat: bool) -> list[DeliveryBatch]:
        """Openings, then ends. With `repeat`, then also the open breakouts that the receiver knows of."""
        unfinished = await self._deliveries.unfinished(open_rule)
        news = {one.id: one for one in unfinished if not (one.told and one.open)}
        grown: set[str] = set()
        if self._manner.per_incident:
            news, grown = await self._of_whole_incidents(unfinished)
        batches, outdated = [], []
        for message_id, request in (await self._deliveries.requests()).items():
            some = [news[one] for one in request.ids if one in news]
            batch = DeliveryBatch(some[0].record.incident, some[0].open, True, some, request.body) if some else None
            if batch and batch.message_id == message_id and all(one.open == batch.open for one in some):
                batches.append(batch)
                for one in some:
                    del news[one.id]
            else:
                outdated.append(self._deliveries.request_note(message_id, None))
        await self._store(outdated)
        groups: dict[tuple[str, bool, bool], list[Delivery]] = defaultdict(list)
        for one in unfinished:
            if one.id in news or (repeat and one.told and one.open):
                groups[one.record.incident, one.open, one.id in news].append(one)
        for group, some in groups.items():
            batches += [DeliveryBatch(*group, some[n : n + BATCH_SIZE]) for n in range(0, len(some), BATCH_SIZE)]
        if self._manner.per_incident:
            firsts = {batch.incident_id: batch for batch in reversed(batches)}
            batches = [batch._replace(grown=name in grown) for name, batch in reversed(firsts.items())]
        return sorted(batches, key=lambda batch: (not batch.news, not batch.open))

    async def _of_whole_incidents(self, unfinished: Sequence[Delivery]) -> tuple[dict[str, Delivery], set[str]]:
        """Those that open an incident, make it major or far larger, or end it, and the incidents that have grown.

        The others stay unfinished until their incident ends, so the notes show how large the receiver takes it to be.
        """
        incidents: dict[str, list[Delivery]] = defaultdict(list)
        for one in unfinished:
            incidents[one.record.incident].append(one)
        news, passed, grown = [], [], set()
        for name, some in incidents.items():
            owed = [one for one in some if one.open and not one.told]
            known = [one for one in some if one.told]
            if not any(one.open for one in some):
                news += some[:1]
                passed += some[1:]
            elif _gravity(owed) > _gravity(known):
                news += owed
            elif _has_grown(known, owed):
                news += owed
                grown.add(name)
        await self._store(self._taken(passed))
        return {one.id: one for one in news}, grown

    async def contents(self, batch: DeliveryBatch, open_rule: OpenRule) -> tuple[list[NotifiedBreakout], int]:
        """Its breakouts and when the last opened or ended. There are none if any has changed since it was made up."""
        records = {one.id: one.record for one in batch.deliveries}
        contents, times = [], []
        for breakout, opened_at, reverted_at in await self._deliveries.breakouts(batch.ids, open_rule):
            record, ends = records[breakout.id], opened_at + open_rule.lifetime
            if breakout.open != batch.open or (batch.open and record.minor != (breakout.severity == "minor")):
                return [], 0
            told_as_minor = breakout.severity == "major" and (record.minor or record.was_minor)
            contents.append(NotifiedBreakout(scrubbed(breakout), clock.to_datetime(ends), told_as_minor))
            times.append(opened_at if batch.open else min(ends, reverted_at or ends))
        return contents, max(times, default=0)

    async def keep(self, batch: DeliveryBatch, body: bytes) -> None:
        """Fix its body before the first attempt, for every later one on any replica."""
        if self._manner.repeat_seconds is None:
            await self._store([self._deliveries.request_note(batch.message_id, Request(batch.ids, body))])

    async def withdraw(self, batch: DeliveryBatch) -> None:
        await self._store(self._forgotten(batch))

    async def delivered(self, batch: DeliveryBatch) -> None:
        if batch.news:
            await self._store(self._taken(batch.deliveries) + self._forgotten(batch))

    def _forgotten(self, batch: DeliveryBatch) -> list[Note]:
        return [self._deliveries.request_note(batch.message_id, None)] if self._manner.repeat_seconds is None else []

    def _taken(self, deliveries: Sequence[Delivery]) -> list[Note]:
        return [
            self._deliveries.note(
                one.id, DeliveryState.TOLD if one.open else DeliveryState.DONE, replace(one.record, was_minor=False)
            )
            for one in deliveries
        ]

    async def _store(self, notes: Sequence[Note]) -> None:
        if notes:
            await self._backend.put_notes(notes)
            await self._backend.sync()


def _has_grown(known: Sequence[Delivery], owed: Sequence[Delivery]) -> bool:
    told, joined = (sum(not one.record.minor for one in some) for some in (known, owed))
    return told < LARGE and joined >= FEWEST_JOINED and told + joined >= GROWTH * told


def _gravity(deliveries: Sequence[Delivery]) -> int:
    """0 for none, 1 for minor ones alone, 2 where one is major."""
    return max((2 - one.record.minor for one in deliveries), default=0)
