"""The input topics, read as a consumer group, with an exact account of how far each partition has got."""

import contextlib
import logging
import re
import time
from collections import deque
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from aiokafka.errors import (
    CommitFailedError,
    IllegalGenerationError,
    IllegalStateError,
    RebalanceInProgressError,
    UnknownMemberIdError,
)

from breakoutd import clock, steady_clock, telemetry
from breakoutd.backends.base import MAX_RECORD_BYTES
from breakoutd.backends.kafka import group
from breakoutd.backends.kafka.backend import KafkaBackend
from breakoutd.backends.kafka.bare_records import bare
from breakoutd.backends.kafka.connection import Message
from breakoutd.backends.kafka.reader import STALL_SECONDS
from breakoutd.errors import Unavailable
from breakoutd.health import report
from breakoutd.settings import Settings

log = logging.getLogger(__name__)

POLL_RECORDS = 1000
"""So few are still in the processor's cache when they are decoded."""
FETCH_BYTES = 8 * 2**20
TRANSACTION_SECONDS = 60
"""How long samples wait for those behind an open transaction. By default, Kafka aborts one after this long."""
REBALANCING = (
    CommitFailedError,
    IllegalGenerationError,
    IllegalStateError,
    RebalanceInProgressError,
    UnknownMemberIdError,
)


def source_name(topic: str, partition: int) -> str:
    return f"{topic}:{partition}"


class DeadLetter(NamedTuple):
    where: TopicPartition
    record: Any
    reason: str
    detail: str


class Bookmark(NamedTuple):
    """How far polls had got."""

    generation: int
    """0 until the group is joined."""
    positions: dict[TopicPartition, int | None]


@dataclass
class _Place:
    """Where this replica is in one input partition."""

    position: int | None
    """None until the first record, where the group has no offset yet."""
    committed: int | None
    record_time: int = 0
    last_timestamp: int = 0
    """Of the last record, whether or not it was believed."""
    caught_up_at: int = 0
    targets: deque[tuple[int, int]] = field(default_factory=lambda: deque(maxlen=1000))
    """`(time, high watermark at that time)`, not yet reached."""
    moved: float = field(default_factory=time.monotonic)
    blocked: tuple[int, float] | None = None
    """The offset at which an open transaction last stopped the reading, and since when."""
    given_up_at: int | None = None

    def take(self, records: list[Any]) -> None:
        """A time ahead of this clock counts once two records in a row have it: then it is the clock that is wrong."""
        before = 1000 * records[-2].timestamp if len(records) > 1 else self.last_timestamp
        self.position, self.moved = records[-1].offset + 1, time.monotonic()
        self.last_timestamp = 1000 * records[-1].timestamp
        self.record_time = max(0, min(self.last_timestamp, max(before, clock.now())))


class Inputs:
    """One session in the group. After any `Unavailable`, start another: it resumes from the committed offsets."""

    def __init__(self, backend: KafkaBackend, settings: Settings, consumer: Any, assignment: group.Assignment) -> None:
        self._backend, self._connection, self._consumer, self._assignment = (
            backend,
            backend.connection,
            consumer,
            assignment,
        )
        self._rejoin_seconds = 5 * settings.session_timeout
        self._places: dict[TopicPartition, _Place] = {}
        self._generation = 0
        self.lag = 0
        """Messages unread when `progress` last asked."""

    @classmethod
    @contextlib.asynccontextmanager
    async def join(cls, backend: KafkaBackend, settings: Settings) -> AsyncIterator["Inputs"]:
        options = group.options(settings, settings.group) | {"fetch_max_bytes": FETCH_BYTES, "value_deserializer": bare}
        assignment = group.Assignment()
        async with backend.connection.consumer(**options) as consumer:
            if settings.input_pattern:
                own = "|".join(map(re.escape, backend.topics.own))
                consumer.subscribe(pattern=f"(?!(?:{own})$)(?:{settings.input_pattern})$", listener=assignment)
            else:
                consumer.subscribe(settings.input_topics, listener=assignment)
            yield cls(backend, settings, consumer, assignment)

    def roster(self) -> list[str]:
        """Every input partition, whichever replica reads it."""
        counts = {topic: self._consumer.partitions_for_topic(topic) or () for topic in self._consumer.subscription()}
        return [source_name(topic, number) for topic in sorted(counts) for number in sorted(counts[topic])]

    async def poll(self, seconds: float) -> Mapping[TopicPartition, list[Any]]:
        async with self._connection.bounded(self._rejoin_seconds):
            if self._generation != self._assignment.generation:
                await self._take_assignment()
            fetched = await self._consumer.getmany(timeout_ms=1000 * seconds, max_records=POLL_RECORDS)
            if self._generation != self._assignment.generation:
                await self._take_assignment()
        for partition, records in fetched.items():
            if place := self._places.get(partition):
                if place.position is not None and records[0].offset != place.position:
                    await self._check_gap(partition, place.position, records[0].offset)
                place.take(records)
        return dict(fetched)

    def record_time(self, fetched: Mapping[TopicPartition, list[Any]]) -> int:
        """The newest of what was just polled."""
        now = clock.now()
        firsts = [min(1000 * records[0].timestamp, now) for records in fetched.values()]
        return max([0, *firsts, *(self._places[where].record_time for where in fetched.keys() & self._places.keys())])

    async def progress(self) -> dict[str, tuple[int, int]]:
        """For each partition read here: the time of the last record read, and when it was last read to its end.

        The second is on the steady clock, and comes from asking the broker: a cached high watermark would be wrong
        after a stall. The last stable offset would not do, since other producers' records lie past an open transaction.
        """
        asked = steady_clock.now()
        ends = await self._connection.high_watermarks(self._places)
        self.lag = 0
        for partition, place in self._places.items():
            place.targets.append((asked, ends[partition]))
            position = await self._position(partition, place)
            while place.targets and place.targets[0][1] <= position:
                place.caught_up_at, place.moved = place.targets.popleft()[0], time.monotonic()
            self.lag += max(0, ends[partition] - position)
        telemetry.CONSUMER_LAG.set(self.lag)
        await self._bound_transactions()
        self._check_stall()
        return {source_name(*where): (place.record_time, place.caught_up_at) for where, place in self._places.items()}

    def hold_back(self, after: int | None) -> None:
        """Pause the partitions that have been read past this record time, and resume the others."""
        for partition in self._consumer.assignment() & self._places.keys():
            place = self._places[partition]
            if after is not None and place.record_time > after:
                self._consumer.pause(partition)
                place.moved = time.monotonic()
            else:
                self._consumer.resume(partition)

    async def reject(self, letters: list[DeadLetter]) -> None:
        """Send them to the dead-letter topic: the record as it came, the rest in headers."""
        if letters:
            await self._connection.send(self._dead_letter(*letter) for letter in letters)
            telemetry.DEAD_LETTERS.inc(len(letters))

    def bookmark(self) -> Bookmark:
        return Bookmark(self._generation, {where: place.position for where, place in self._places.items()})

    async def commit(self, bookmark: Bookmark) -> None:
        """Call once all before it is durable. After a rebalance it does nothing, and records are read twice."""
        if bookmark.generation != self._generation:
            return
        places = self._places
        if offsets := {where: at for where, at in bookmark.positions.items() if at != places[where].committed}:
            async with self._connection.bounded():
                with contextlib.suppress(*REBALANCING):
                    await self._consumer.commit(offsets)
                    for where, position in offsets.items():
                        places[where].committed = position

    async def _take_assignment(self) -> None:
        self._generation, self._places = self._assignment.generation, {}
        for partition in self._assignment.partitions:
            committed = await self._consumer.committed(partition)
            self._places[partition] = _Place(committed, committed)

    async def _position(self, partition: TopicPartition, place: _Place) -> int:
        """The consumer also moves past transaction markers and deleted records, which `poll` never sees."""
        if place.position != place.targets[-1][1] and self._generation == self._assignment.generation:
            async with self._connection.bounded(self._rejoin_seconds):
                with contextlib.suppress(IllegalStateError):
                    position = await self._consumer.position(partition)
                    if place.position is not None and position != place.position:
                        await self._check_gap(partition, place.position, position)
                    place.position = position
        return place.position or 0

    async def _check_gap(self, partition: TopicPartition, expected: int, found: int) -> None:
        beginning = (await self._connection.beginnings([partition]))[partition]
        if expected < beginning:
            report(
                "offsets_lost",
                f"{min(beginning, found) - expected} messages of {partition.topic} partition {partition.partition} "
                f"were deleted before they were read; going on from offset {found}. Raise the topic's retention",
            )

    async def _bound_transactions(self) -> None:
        """Waiting for a transaction is no stall. One that stays open too long is no longer waited for."""
        now = time.monotonic()
        waiting = {
            where: place
            for where, place in self._places.items()
            if place.targets and (now - place.moved > 1 or place.given_up_at == place.position)
        }
        for where, stable in (await self._connection.ends(waiting)).items():
            place = waiting[where]
            if stable != place.position:
                continue
            if place.blocked is None or place.blocked[0] != stable:
                place.blocked = (stable, now)
            place.moved = now
            if now - place.blocked[1] > TRANSACTION_SECONDS:
                if place.given_up_at != stable:
                    message = "a transaction at offset %d of %s has been open for %d s; samples behind it may be late"
                    log.warning(message, stable, source_name(*where), TRANSACTION_SECONDS)
                place.caught_up_at, place.given_up_at = place.targets[-1][0], stable
                place.targets.clear()

    def _check_stall(self) -> None:
        """A busy consumer may starve one partition for a while, so only a stop of all that have work is a stall."""
        if moves := [place.moved for place in self._places.values() if place.targets]:  # noqa: SIM102
            if time.monotonic() - max(moves) > 2 * STALL_SECONDS:
                raise Unavailable("reading the input topics stalled", "broker")

    def _dead_letter(self, where: TopicPartition, record: Any, reason: str, detail: str) -> Message:
        value = record.value or b""
        headers = {
            "reason": reason,
            "detail": detail,
            "topic": where.topic,
            "partition": where.partition,
            "offset": record.offset,
            **({"truncated_from": len(value)} if len(value) > MAX_RECORD_BYTES else {}),
        }
        encoded = [(name, str(text).encode(errors="replace")) for name, text in headers.items()]
        key = record.key and record.key[:1024]
        return Message(self._backend.topics.dead_letters, value[:MAX_RECORD_BYTES], key, None, encoded)
