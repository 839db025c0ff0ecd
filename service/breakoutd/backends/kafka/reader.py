"""Reading partitions by offset, outside any consumer group."""

import time
from collections.abc import AsyncGenerator
from typing import Any

from aiokafka import TopicPartition

from breakoutd.backends.kafka.connection import Connection
from breakoutd.errors import Unavailable

POLL_MS = 250
STALL_SECONDS = 15
"""A consumer can stall with no error. One that gets nothing for so long, while records wait, is replaced."""


async def read(
    connection: Connection, starts: dict[TopicPartition, int], fetch_bytes: int = 2**20
) -> AsyncGenerator[tuple[list[Any], dict[TopicPartition, int], dict[TopicPartition, int]]]:
    """Yield `(records, positions, ends)` without end, with no records when nothing came for a moment."""
    async with connection.consumer(max_partition_fetch_bytes=fetch_bytes, fetch_max_wait_ms=2000) as consumer:
        consumer.assign(list(starts))
        for partition, offset in starts.items():
            consumer.seek(partition, offset)
        moved = time.monotonic()
        waiting = False
        while True:
            async with connection.bounded():
                fetched = await consumer.getmany(timeout_ms=POLL_MS)
                positions = {partition: await consumer.position(partition) for partition in starts}
            ends = {partition: consumer.highwater(partition) or offset for partition, offset in positions.items()}
            yield [record for records in fetched.values() for record in records], positions, ends
            if fetched:
                moved, waiting = time.monotonic(), False
            elif time.monotonic() - moved > STALL_SECONDS / 2:
                behind = any(end > positions[p] for p, end in (await connection.ends(starts)).items())
                if behind and waiting:
                    raise Unavailable(f"reading {next(iter(starts)).topic} stalled", "broker")
                moved, waiting = time.monotonic(), behind
