"""Follows a service's breakouts. Failing to connect is an error; losing the connection later is ridden out."""

import asyncio
import json
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing, suppress

import httpx
from aiokafka import TopicPartition

from breakoutd.backends.kafka import reader
from breakoutd.backends.kafka.connection import Connection
from breakoutd.client.http import connect, refusal, unreachable
from breakoutd.errors import Unavailable
from breakoutd.events import Event, latest
from breakoutd.settings import Settings

RECONNECT_SECONDS = 1
SEARCHED_PER_SHOWN = 100
"""How far back a topic is read for each past breakout that is to be shown."""
Say = Callable[[str], None]


async def over_http(
    url: str, settings: Settings, last: int, say: Say, shown: str | None = None
) -> AsyncGenerator[Event]:
    """Starts with the `last` breakouts, and enough earlier ones for `last` to be of the severity `shown`."""
    resume: dict[str, str] = {}
    listed: dict[str, str] = {}
    connected = False
    async with connect(httpx.AsyncClient, url, settings) as client:
        while True:
            try:
                async with client.stream("GET", "/v1/breakouts/stream", headers=resume) as stream:
                    is_stream = stream.headers.get("content-type", "").startswith("text/event-stream")
                    if stream.status_code == 200 and is_stream:
                        connected = True
                        say("Following breakouts; Ctrl-C stops.")
                        # The stream is opened first, so that nothing falls between the two.
                        for event in await _latest(client, 0 if resume else last, shown):
                            listed[event.id] = event.severity
                            yield event
                        async for line in stream.aiter_lines():
                            field, _, value = line.partition(": ")
                            if field == "id":
                                resume["Last-Event-ID"] = value
                            elif field == "data" and (new := Event.read(value)) and not _repeats(new, listed):
                                yield new
                    elif not resume or 200 < stream.status_code < 500:
                        await stream.aread()
                        raise refusal(stream, "BREAKOUTD_READ_TOKEN")
            except httpx.TransportError as error:
                if not resume:
                    raise unreachable(client.base_url, error) from None
            if connected:
                say("Lost the connection; trying again.")
            connected = False
            await asyncio.sleep(RECONNECT_SECONDS)


def _repeats(event: Event, listed: dict[str, str]) -> bool:
    return listed.get(event.id) in ("major", event.severity)


async def _latest(client: httpx.AsyncClient, count: int, shown: str | None) -> list[Event]:
    if not count:
        return []
    events: list[Event] = []
    for only in [{}, {"severity": shown}] if shown else [{}]:
        reply = await client.get("/v1/breakouts", params={"limit": count, **only})
        if reply.status_code != 200:
            raise refusal(reply, "BREAKOUTD_READ_TOKEN")
        events += filter(None, (Event.read(json.dumps(item)) for item in reply.json()["items"]))
    return sorted(latest(events), key=lambda event: (event.timestamp, event.id))


async def through_kafka(settings: Settings, last: int, say: Say, shown: str | None = None) -> AsyncGenerator[Event]:
    """Starts as `over_http` does."""
    connection = Connection(settings)
    try:
        positions = await _starts(connection, settings.output_topic, last, say, shown)
        say("Following breakouts; Ctrl-C stops.")
        while True:
            try:
                async with aclosing(reader.read(connection, positions)) as polls:
                    async for records, positions, _ in polls:  # noqa: B007
                        for record in records:
                            try:
                                if event := Event.read(record.value or b""):
                                    yield event
                            except ValueError:
                                say(f"Skipped offset {record.offset}, which is not a breakout.")
            except Unavailable as error:
                say(f"{error}; trying again.")
                await asyncio.sleep(5 * RECONNECT_SECONDS)
    finally:
        await connection.close()


async def _starts(
    connection: Connection, topic: str, last: int, say: Say, shown: str | None
) -> dict[TopicPartition, int]:
    """The topic is the service's to create, with its own settings, so a missing one is waited for."""
    count = (await connection.partition_counts()).get(topic, 0)
    if not count:
        say(f"Waiting for topic {topic}, which breakoutd serve creates.")
        while not (count := (await connection.partition_counts()).get(topic, 0)):  # noqa: ASYNC110
            await asyncio.sleep(RECONNECT_SECONDS)
        return {TopicPartition(topic, number): 0 for number in range(count)}
    ranges = {p: await connection.range_of(p) for p in (TopicPartition(topic, number) for number in range(count))}
    return {
        partition: await _start(connection, partition, offsets, last, shown) for partition, offsets in ranges.items()
    }


async def _start(
    connection: Connection, partition: TopicPartition, offsets: range, last: int, shown: str | None
) -> int:
    start = max(offsets.start, offsets.stop - last * (SEARCHED_PER_SHOWN if shown else 1))
    if not shown or start == offsets.stop:
        return start
    found: list[int] = []
    async with aclosing(reader.read(connection, {partition: start})) as polls:
        async for records, positions, _ in polls:
            for record in records:
                with suppress(ValueError):
                    if (event := Event.read(record.value or b"")) and event.severity == shown:
                        found.append(record.offset)
            if positions[partition] >= offsets.stop:
                break
    return found[-last] if len(found) >= last else start
