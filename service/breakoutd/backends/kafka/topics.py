"""The topics that the service uses, and their creation."""

import asyncio
from collections.abc import Mapping
from typing import NamedTuple

from aiokafka.admin import NewTopic
from aiokafka.errors import TopicAlreadyExistsError, for_code

from breakoutd.backends.kafka.connection import Connection
from breakoutd.errors import Unavailable
from breakoutd.settings import Settings

DAY_MS = 86_400_000
INPUT_PARTITIONS = 6
SMALL_SEGMENTS = {"segment.bytes": str(64 * 2**20), "segment.ms": str(DAY_MS // 4)}
"""Kafka frees disk a segment at a time."""


class Shape(NamedTuple):
    partitions: int
    config: Mapping[str, str] = {}


class Topics:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.output = settings.output_topic
        self.samples = f"{settings.group}.samples"
        self.checkpoints = f"{settings.group}.checkpoints"
        self.notes = f"{settings.group}.notes"
        self.charts = f"{settings.group}.charts"
        self.dead_letters = f"{settings.group}.dead-letters"
        self.own = [self.output, self.samples, self.checkpoints, self.notes, self.charts, self.dead_letters]

    async def create_all(self, connection: Connection) -> dict[str, int]:
        """Create the missing topics, and return how many partitions each has."""
        settings = self._settings
        retained = {"retention.ms": str(round(1000 * settings.retention)), **SMALL_SEGMENTS}
        capped = {"cleanup.policy": "delete", "retention.bytes": str(256 * 2**20)}
        # The service trims these two itself. Their retention is a backstop that outlasts every live series.
        backstop = max(30 * DAY_MS, round(2000 * settings.series_idle))
        trimmed = {"cleanup.policy": "delete", "retention.ms": str(backstop), "retention.bytes": "-1", **SMALL_SEGMENTS}
        shapes = {
            **{topic: Shape(INPUT_PARTITIONS) for topic in settings.input_topics if not settings.input_pattern},
            # One partition gives every replica and subscriber the same order of events.
            self.output: Shape(1, retained),
            self.notes: Shape(1, {**retained, "cleanup.policy": "compact,delete"}),
            self.charts: Shape(1, retained | capped),
            self.dead_letters: Shape(1, {**SMALL_SEGMENTS, **capped, "retention.ms": str(7 * DAY_MS)}),
            self.samples: Shape(settings.partitions, trimmed),
        }
        counts = await create(connection, shapes, settings.replication_factor)
        checkpoints = {self.checkpoints: Shape(counts[self.samples], trimmed)}
        counts |= await create(connection, checkpoints, settings.replication_factor)
        if counts[self.checkpoints] < counts[self.samples]:
            message = f"topic {self.checkpoints} needs {counts[self.samples]} partitions, as many as {self.samples}"
            raise Unavailable(message, "broker")
        return counts


async def create(connection: Connection, shapes: Mapping[str, Shape], replication: int | None) -> dict[str, int]:
    """Create those of the topics that are missing, and return how many partitions each has."""
    if missing := shapes.keys() - (await connection.partition_counts()).keys():
        async with connection.admin() as admin:
            replication = replication or min(3, len((await admin.describe_cluster())["brokers"]))
            reply = await admin.create_topics(
                [NewTopic(t, shapes[t].partitions, replication, topic_configs=dict(shapes[t].config)) for t in missing]
            )
        for topic, code, *detail in reply.topic_errors:
            if code not in (0, TopicAlreadyExistsError.errno):
                cause = next(iter(detail), None) or for_code(code).__name__
                raise Unavailable(f"cannot create topic {topic}: {cause}", "broker")
    async with connection.bounded():
        while shapes.keys() - (counts := await connection.partition_counts()).keys():  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    return {topic: counts[topic] for topic in shapes}
