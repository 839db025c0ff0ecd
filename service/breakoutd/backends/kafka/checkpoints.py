"""Checkpoints on a topic, each in the partition with the number of its partition of the samples log.

A checkpoint is a run of records that share a key, and then a closing record that says where the run began. Runs may
interleave, as when a stalled replica wakes, and a run without its closing record is never listed.
"""

import uuid
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing, suppress
from typing import Any

import msgspec
from aiokafka import TopicPartition

from breakoutd.backends.base import MAX_RECORD_BYTES, CheckpointRef
from breakoutd.backends.kafka import reader
from breakoutd.backends.kafka.connection import Connection, Message
from breakoutd.backends.kafka.records import read_closing, write_closing

MORE = ("piece", b"more")
ENDS_PART = ("piece", b"ends-part")
CLOSES = ("piece", b"closes")
FETCH_BYTES = 4 * 2**20


async def save(
    connection: Connection, where: TopicPartition, offset: int, parts: AsyncIterator[bytes]
) -> CheckpointRef:
    name = uuid.uuid4().hex

    def message(value: bytes, header: tuple[str, bytes]) -> Message:
        return Message(where.topic, value, name.encode(), where.partition, [header])

    positions: list[int] = []
    async for part in parts:
        starts = range(0, len(part), MAX_RECORD_BYTES)
        positions += await connection.send(
            message(part[start : start + MAX_RECORD_BYTES], ENDS_PART if start == starts[-1] else MORE)
            for start in starts
        )
    ref = CheckpointRef(name, positions[0], offset)
    await connection.send([message(write_closing(ref), CLOSES)])
    return ref


async def listing(connection: Connection, where: TopicPartition) -> AsyncGenerator[CheckpointRef]:
    """The last record nearly always closes the checkpoint that is wanted, so the rest is read only on demand."""
    offsets = await connection.range_of(where)
    for span in (offsets[-1:], offsets[:-1]):
        found = []
        async with aclosing(_records(connection, where, span)) as records:
            async for record in records:
                if CLOSES in record.headers:
                    with suppress(msgspec.DecodeError, ValueError):
                        found.append(read_closing(record))
        for ref in sorted(found, key=lambda ref: (ref.offset, ref.position), reverse=True):
            if ref.position >= offsets.start:
                yield ref


async def parts(connection: Connection, where: TopicPartition, ref: CheckpointRef) -> AsyncGenerator[bytes]:
    end = (await connection.ends([where]))[where]
    pieces: list[bytes] = []
    async with aclosing(_records(connection, where, range(ref.position, end))) as records:
        async for record in records:
            if record.key != ref.name.encode():
                continue
            if CLOSES in record.headers:
                return
            pieces.append(record.value or b"")
            if ENDS_PART in record.headers:
                yield b"".join(pieces)
                pieces.clear()


async def _records(connection: Connection, where: TopicPartition, offsets: range) -> AsyncGenerator[Any]:
    if not offsets:
        return
    async with aclosing(reader.read(connection, {where: offsets.start}, FETCH_BYTES)) as polls:
        async for records, positions, _ in polls:
            for record in records:
                if record.offset in offsets:
                    yield record
            if positions[where] >= offsets.stop:
                return
