"""Copies the breakouts, notes and charts topics into this replica's index."""

import asyncio
from collections.abc import Iterable
from contextlib import aclosing
from typing import Any

import msgspec
from aiokafka import TopicPartition

from breakoutd.backends.kafka import reader
from breakoutd.backends.kafka.connection import Connection
from breakoutd.backends.kafka.records import read_note
from breakoutd.errors import NewerFormat, Unavailable
from breakoutd.events import Event
from breakoutd.health import report
from breakoutd.index.store import Index, Note

SYNC_SECONDS = 10


class Mirror:
    def __init__(self, connection: Connection, index: Index, output: str, partitions: Iterable[TopicPartition]) -> None:
        self._connection, self._index, self._output = connection, index, output
        self._positions = dict.fromkeys(partitions, 0)
        self.rewinds = 0
        """How often a topic has started anew."""
        self._moved = asyncio.Condition()
        self._newer: NewerFormat | None = None
        """Why it can read no further, if that is for want of an upgrade."""

    async def run(self) -> None:
        """Never returns. After a failure, a new call goes on from where this one stopped."""
        async with aclosing(reader.read(self._connection, dict(self._positions))) as polls:
            async for records, positions, _ in polls:
                try:
                    events, notes = await asyncio.to_thread(self._decode, records) if records else ([], [])
                except NewerFormat as error:
                    self._newer = error
                    raise
                if notes:
                    await self._index.add_notes(notes)
                if events:
                    await self._index.add_events(events)
                async with self._moved:
                    if positions != self._positions:
                        self.rewinds += any(positions[where] < was for where, was in self._positions.items())
                        self._positions, self._newer = positions, None
                    self._moved.notify_all()

    async def catch_up(self, *topics: str) -> None:
        """Wait until the index has everything that these topics hold now."""
        if self._newer:
            raise self._newer.with_traceback(None)
        ends = await self._connection.ends(partition for partition in self._positions if partition.topic in topics)
        try:
            async with asyncio.timeout(SYNC_SECONDS), self._moved:
                await self._moved.wait_for(lambda: all(self._positions[p] >= end for p, end in ends.items()))
        except TimeoutError:
            raise self._newer or Unavailable(
                f"still reading {' and '.join(topics)} into the index", "overload"
            ) from None

    def _decode(self, records: list[Any]) -> tuple[list[tuple[Event, int]], list[tuple[Note, int]]]:
        events, notes = [], []
        for record in records:
            try:
                if record.topic != self._output:
                    notes.append((read_note(record), 1000 * record.timestamp))
                elif event := Event.read(record.value or b""):
                    events.append((event, 1000 * record.timestamp))
            except (ValueError, msgspec.DecodeError):
                report(
                    "damaged_record", f"skipped offset {record.offset} of {record.topic}: breakoutd did not write it"
                )
        return events, notes
