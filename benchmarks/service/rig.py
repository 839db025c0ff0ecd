"""Starting and watching the service under measurement."""

import asyncio
import json
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import psutil
from aiokafka import AIOKafkaConsumer

from tests.kafka.client import Kafka
from tests.process import Replica

PATIENCE_SECONDS = 1800


class Row(NamedTuple):
    work: str
    measured: str
    target: str = ""
    met: bool | None = None


def topics(broker: str) -> Kafka:
    kafka = Kafka(broker)
    kafka.create(kafka.input, 6)
    return kafka


@contextmanager
def service(kafka: Kafka, **settings: Any) -> Iterator[Replica]:
    """With default settings but for the topics' names. Returns as soon as it listens."""
    names = {name: kafka.settings[name] for name in ("kafka", "group", "input_topics", "output_topic")}
    with tempfile.TemporaryDirectory() as folder:
        replica = Replica(folder, **names, **settings)
        try:
            yield replica.start(ready=False)
            if replica.metric("errors_total") or replica.metric("samples_dropped_total"):
                dropped = replica.metric("samples_dropped_total")
                print(f"A disturbed run, with {dropped:.0f} samples dropped:\n{replica.log}", file=sys.stderr)
        finally:
            replica.kill()


def wait_for(replica: Replica, metric: str, count: float) -> None:
    """Polls seldom, since the benchmark shares the machine with the service."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while replica.metric(metric) < count:
        assert time.monotonic() < deadline, f"{metric} did not reach {count}:\n{replica.log}"
        assert replica.metric("samples_dropped_total") == 0, "samples were dropped"
        time.sleep(0.2)


def cpu_seconds(replica: Replica) -> float:
    return float(sum(psutil.Process(replica.process.pid).cpu_times()[:2]))


def resident_bytes(replica: Replica) -> int:
    return int(psutil.Process(replica.process.pid).memory_info().rss)


@contextmanager
def subscriber(kafka: Kafka) -> Iterator[list[tuple[float, dict[str, Any]]]]:
    """Gives a list that fills with `(time received, event)`."""
    received: list[tuple[float, dict[str, Any]]] = []
    done = threading.Event()

    async def follow() -> None:
        async with AIOKafkaConsumer(
            kafka.output, bootstrap_servers=kafka.address, auto_offset_reset="earliest"
        ) as reader:
            while not done.is_set():
                for records in (await reader.getmany(timeout_ms=200)).values():
                    received.extend((time.monotonic(), json.loads(record.value)) for record in records)

    thread = threading.Thread(target=lambda: asyncio.run(follow()))
    thread.start()
    try:
        yield received
    finally:
        done.set()
        thread.join()
