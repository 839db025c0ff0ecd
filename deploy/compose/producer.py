"""A demo producer: python producer.py HOST:PORT [TOPIC]

Sends an hour of made-up latencies for six hosts, in Influx line protocol, and then a sample every two seconds.
Latency is up by half for ten minutes in every thirty. One sample in fifty is a spike, which is never reported.
"""

import asyncio
import random
import sys
import tempfile
import time
from pathlib import Path

from aiokafka import AIOKafkaProducer

INTERVAL = 2
HISTORY = 3600


def line(host: int, at: int) -> str:
    level = 60 if at % 1800 < 600 else 40
    spike = random.uniform(100, 500) if random.random() < 0.02 else 0
    return f"api,host=web-{host} latency_ms={random.gauss(level, 2) + spike:.1f} {at * 10**9}"


async def produce(brokers: str, topic: str = "metrics") -> None:
    at = int(time.time()) // INTERVAL * INTERVAL - HISTORY
    async with AIOKafkaProducer(bootstrap_servers=brokers) as producer:
        while True:
            await producer.send_and_wait(topic, "\n".join(line(host, at) for host in range(1, 7)).encode())
            Path(tempfile.gettempdir(), "producer-sent").touch()  # noqa: ASYNC240  The health check reads its age.
            at += INTERVAL
            await asyncio.sleep(at - time.time())


if __name__ == "__main__":
    asyncio.run(produce(*sys.argv[1:]))
