"""Sends a batch of samples to a service, as messages of native JSON Lines."""

import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import httpx
import numpy as np

from breakoutd.backends.kafka import topics
from breakoutd.backends.kafka.connection import Connection, Message
from breakoutd.client.http import connect, refusal, unreachable
from breakoutd.feeds.native import encode
from breakoutd.samples import Batch
from breakoutd.settings import Settings

SLICE_SAMPLES = 100_000
MESSAGE_BYTES = 256 * 1024
ATTEMPTS = 15
"""At 503, which a service also answers while it starts. Sending a sample twice does no harm."""


def over_http(batch: Batch, url: str, settings: Settings, advance: Callable[[int], None]) -> Counter[str]:
    """Return the counts, by reason, of the samples that the service left out."""
    left_out: Counter[str] = Counter()
    with connect(httpx.Client, url, settings, writes=True) as client:
        for lines in _messages(batch):
            reply = patiently(client, "POST", "/v1/samples", content=b"\n".join(lines))
            if reply.status_code != 202:
                raise refusal(reply, "BREAKOUTD_WRITE_TOKEN")
            left_out.update(reply.json().get("dropped", {}))
            advance(len(lines))
    return left_out


def patiently(client: httpx.Client, method: str, path: str, **options: Any) -> httpx.Response:
    """The first reply that is not 503, or else the last. Raises `UserError`."""
    for attempt in range(ATTEMPTS):
        time.sleep(min(attempt, 2))
        try:
            reply = client.request(method, path, **options)
        except httpx.TransportError as error:
            raise unreachable(client.base_url, error) from None
        if reply.status_code != 503:
            break
    return reply


async def through_kafka(batch: Batch, settings: Settings, advance: Callable[[int], None]) -> None:
    """All messages share a key, and so a partition: however large the file, they arrive in order."""
    connection, topic, key = Connection(settings), settings.input_topics[0], uuid.uuid4().hex.encode()
    try:
        await topics.create(connection, {topic: topics.Shape(topics.INPUT_PARTITIONS)}, settings.replication_factor)
        for lines in _messages(batch):
            await connection.send([Message(topic, b"\n".join(lines), key)])
            advance(len(lines))
    finally:
        await connection.close()


def _messages(batch: Batch) -> Iterator[list[bytes]]:
    message: list[bytes] = []
    size = 0
    for line in _lines(batch):
        if message and size + len(line) > MESSAGE_BYTES:
            yield message
            message, size = [], 0
        message.append(line)
        size += len(line) + 1
    if message:
        yield message


def _lines(batch: Batch) -> Iterator[bytes]:
    """A line for each sample, oldest first across all series, as a live feed would bring them."""
    by_time = np.argsort(batch.times, kind="stable")
    for start in range(0, len(batch), SLICE_SAMPLES):
        samples = by_time[start : start + SLICE_SAMPLES]
        lines = np.empty(len(samples), object)
        by_series = np.argsort(batch.which[samples], kind="stable")
        for places in np.split(by_series, np.flatnonzero(np.diff(batch.which[samples[by_series]])) + 1):
            own = samples[places]
            lines[places] = encode(batch.series[batch.which[own[0]]], batch.times[own], batch.values[own]).splitlines()
        yield from lines.tolist()
