"""The peer: an aiokafka loop that only decodes. Its arguments are BROKER TOPIC COUNT, and it prints its rate."""

import asyncio
import sys
import time
import uuid

import msgspec
from aiokafka import AIOKafkaConsumer


async def messages_a_second(broker: str, topic: str, count: int) -> float:
    """With the service's own JSON library, which is the quickest. Timed from the first records on."""
    decode = msgspec.json.Decoder().decode
    options = {"group_id": uuid.uuid4().hex, "auto_offset_reset": "earliest"}
    async with AIOKafkaConsumer(topic, bootstrap_servers=broker, **options) as consumer:
        started, left = 0.0, count
        while left > 0:
            for records in (await consumer.getmany(timeout_ms=1000)).values():
                started = started or time.perf_counter()
                for record in records:
                    decode(record.value)
                left -= len(records)
        return count / (time.perf_counter() - started)


if __name__ == "__main__":
    print(asyncio.run(messages_a_second(sys.argv[1], sys.argv[2], int(sys.argv[3]))))
