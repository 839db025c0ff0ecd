"""The samples log, checkpoints, breakouts and notes as Kafka topics, shared by any number of replicas."""

import asyncio
import logging
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from contextlib import aclosing, suppress
from typing import Any

from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from breakoutd.backends.base import CheckpointRef, LogBatch
from breakoutd.backends.kafka import checkpoints, group, reader
from breakoutd.backends.kafka.connection import Connection, Message
from breakoutd.backends.kafka.mirror import Mirror
from breakoutd.backends.kafka.records import write_note
from breakoutd.backends.kafka.topics import Topics, wrong_size
from breakoutd.errors import Unavailable
from breakoutd.events import Event
from breakoutd.health import Health, report
from breakoutd.index import store
from breakoutd.index.database import Database
from breakoutd.index.store import CHART, Index, Note
from breakoutd.settings import Settings

log = logging.getLogger(__name__)

EVENT_TYPE = "breakoutd.breakout.v1"
MIRROR = "event index"
TOPICS = "topics"
TOPICS_SECONDS = 5
"""How soon a deleted topic is noticed."""


class KafkaBackend:
    """A replica keeps nothing of its own: the index is a temporary copy of the topics."""

    shared = True

    def __init__(self, settings: Settings, health: Health) -> None:
        self._settings, self._health = settings, health
        self.description = f"Kafka at {settings.kafka}"
        self.connection = Connection(settings)
        self.topics = Topics(settings)
        self.index = Index(Database(None))
        self.index.database.connection.executescript(store.SCHEMA)
        self.partitions = 0
        self._mirror: Mirror | None = None
        self._tasks: list[asyncio.Task[None]] = []
        self._member: Any = None

    async def open(self) -> None:
        counts = await self.topics.create_all(self.connection)
        mirrored = (self.topics.output, self.topics.notes, self.topics.charts)
        partitions = [TopicPartition(topic, number) for topic in mirrored for number in range(counts[topic])]
        self.partitions = counts[self.topics.samples]
        self._mirror = Mirror(self.connection, self.index, self.topics.output, partitions)
        loops = {MIRROR: self._mirror.run, TOPICS: self._keep_topics}
        self._tasks = [asyncio.create_task(self._health.persist(name, loop)) for name, loop in loops.items()]

    @property
    def losses(self) -> int:
        return self._mirror.rewinds if self._mirror else 0

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self.connection.close()
        await self.index.database.close()

    async def assignments(self) -> AsyncGenerator[frozenset[int]]:
        """This consumer only holds the membership. Each partition has its own reader, which a rebalance leaves be."""
        assignment = group.Assignment()
        membership = group.options(self._settings, f"{self._settings.group}.detect")
        async with self.connection.consumer(**membership, max_partition_fetch_bytes=1024) as member:
            member.subscribe([self.topics.samples], listener=assignment)
            self._member = member
            while True:
                async with self.connection.bounded(5 * self._settings.session_timeout):
                    member.pause(*member.assignment())
                    await member.getmany(timeout_ms=reader.POLL_MS)
                if assignment.generation:
                    yield frozenset(partition.partition for partition in assignment.partitions)

    async def append(self, records: Sequence[tuple[int, bytes]]) -> None:
        self._opened()
        await self.connection.send(
            Message(self.topics.samples, record, None, partition) for partition, record in records
        )

    async def log_range(self, partition: int) -> range:
        return await self.connection.range_of(self._log(partition))

    async def follow(self, partition: int, offset: int) -> AsyncGenerator[LogBatch]:
        where = self._log(partition)
        async with aclosing(reader.read(self.connection, {where: offset})) as polls:
            async for records, positions, ends in polls:
                yield LogBatch(
                    [record.value or b"" for record in records], positions[where] - len(records), ends[where]
                )

    async def save_checkpoint(self, partition: int, offset: int, parts: AsyncIterator[bytes]) -> CheckpointRef:
        return await checkpoints.save(self.connection, self._checkpoints(partition), offset, parts)

    def list_checkpoints(self, partition: int) -> AsyncGenerator[CheckpointRef]:
        return checkpoints.listing(self.connection, self._checkpoints(partition))

    def read_checkpoint(self, partition: int, ref: CheckpointRef) -> AsyncGenerator[bytes]:
        return checkpoints.parts(self.connection, self._checkpoints(partition), ref)

    async def commit(self, partition: int, newest: CheckpointRef, previous: CheckpointRef | None) -> None:
        # The group's offset is there for lag monitors. A restore goes by the checkpoint, so a lost race does no harm.
        if self._member is not None:
            with suppress(Unavailable):
                async with self.connection.bounded(2):
                    await self._member.commit({self._log(partition): newest.offset})
        if previous is None:
            return
        ends = {self._log(partition): previous.offset, self._checkpoints(partition): previous.position}
        try:
            async with self.connection.admin() as admin:
                await admin.delete_records({where: RecordsToDelete(before) for where, before in ends.items()})
        except Unavailable as error:
            log.warning("could not trim partition %d of the internal topics: %s", partition, error)

    async def publish(self, events: Sequence[Event]) -> list[Event]:
        await self._opened().catch_up(self.topics.output)
        new = await self.index.unknown(events)
        await self.connection.send(self._cloud_event(event) for event in new)
        return new

    async def put_notes(self, notes: Sequence[Note]) -> None:
        self._opened()
        await self.connection.send(
            Message(
                self.topics.charts if note.kind == CHART else self.topics.notes,
                write_note(note),
                f"{note.kind}/{note.key}".encode(),
            )
            for note in notes
        )

    async def sync(self) -> None:
        await self._opened().catch_up(self.topics.output, self.topics.notes)
        self._health.forget(MIRROR)

    async def _keep_topics(self) -> None:
        """Make deleted topics again. Their readers find that the offsets have started anew."""
        names = [*self.topics.own, *self.topics.inputs]
        while True:
            await asyncio.sleep(TOPICS_SECONDS)
            try:
                counts = await self.connection.partition_counts(names)
            except Unavailable:  # It may be one broker of many. An outage is for the other loops to report.
                self._health.forget(TOPICS)
                continue
            if missing := [name for name in names if name not in counts]:
                report("offsets_lost", f"topics were deleted, and are made again, empty: {', '.join(missing)}")
                counts = await self.topics.create_all(self.connection, self.partitions)
            if counts[self.topics.samples] != self.partitions:
                raise wrong_size(self.topics.samples, counts[self.topics.samples], self.partitions)
            if counts[self.topics.checkpoints] < self.partitions:
                raise wrong_size(self.topics.checkpoints, counts[self.topics.checkpoints], self.partitions)
            self._health.forget(TOPICS)

    def _opened(self) -> Mirror:
        if self._mirror is None:
            raise Unavailable(f"not yet connected to Kafka at {self.connection.address}", "broker")
        return self._mirror

    def _cloud_event(self, event: Event) -> Message:
        headers = {
            "ce_specversion": "1.0",
            "ce_id": event.id,
            "ce_source": f"/breakoutd/{self._settings.group}",
            "ce_type": EVENT_TYPE,
            "ce_time": event.detected_at.isoformat().replace("+00:00", "Z"),
            "content-type": "application/json",
        }
        encoded = [(name, value.encode()) for name, value in headers.items()]
        return Message(self.topics.output, event.model_dump_json().encode(), event.series_id.encode(), None, encoded)

    def _log(self, partition: int) -> TopicPartition:
        return TopicPartition(self.topics.samples, partition)

    def _checkpoints(self, partition: int) -> TopicPartition:
        return TopicPartition(self.topics.checkpoints, partition)
