"""The topics that the service uses, and their creation."""

import asyncio
import logging
from collections.abc import Mapping
from typing import NamedTuple

from aiokafka.admin import NewTopic
from aiokafka.errors import InvalidConfigurationError, PolicyViolationError, TopicAlreadyExistsError, for_code

from breakoutd.backends.kafka.connection import Connection
from breakoutd.errors import Unavailable
from breakoutd.settings import Settings

log = logging.getLogger(__name__)

DAY_MS = 86_400_000
INPUT_PARTITIONS = 6
PREFERRED = {
    "segment.bytes": str(64 * 2**20),
    "segment.ms": str(DAY_MS // 4),
    "message.timestamp.type": "LogAppendTime",
}
"""Kafka frees disk a segment at a time, and its clock is safer than a replica's. A broker may refuse these."""
REFUSED_SETTING = (InvalidConfigurationError.errno, PolicyViolationError.errno)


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
        self.inputs = [] if settings.input_pattern else settings.input_topics

    async def create_all(self, connection: Connection, partitions: int = 0) -> dict[str, int]:
        """Create the missing topics, and return how many partitions each has. `partitions` is the log's, if known."""
        settings = self._settings
        # Series must stay with their checkpoints.
        surviving = await connection.partition_counts([self.checkpoints])
        partitions = partitions or surviving.get(self.checkpoints, settings.partitions)
        retained = {"retention.ms": str(round(1000 * settings.retention)), **PREFERRED}
        capped = {"cleanup.policy": "delete", "retention.bytes": str(256 * 2**20)}
        # The service trims these two itself. Their retention is a backstop that outlasts every live series.
        backstop = max(30 * DAY_MS, round(2000 * settings.series_idle))
        trimmed = {"cleanup.policy": "delete", "retention.ms": str(backstop), "retention.bytes": "-1", **PREFERRED}
        shapes = {
            **{topic: Shape(INPUT_PARTITIONS) for topic in self.inputs},
            # One partition gives every replica and subscriber the same order of events.
            self.output: Shape(1, retained),
            self.notes: Shape(1, {**retained, "cleanup.policy": "compact,delete"}),
            self.charts: Shape(1, retained | capped),
            self.dead_letters: Shape(1, {**PREFERRED, **capped, "retention.ms": str(7 * DAY_MS)}),
            self.samples: Shape(partitions, trimmed),
        }
        counts = await create(connection, shapes, settings.replication_factor)
        checkpoints = {self.checkpoints: Shape(counts[self.samples], trimmed)}
        counts |= await create(connection, checkpoints, settings.replication_factor)
        if counts[self.checkpoints] < counts[self.samples]:
            raise wrong_size(self.checkpoints, counts[self.checkpoints], counts[self.samples])
        return counts


def wrong_size(topic: str, found: int, needed: int) -> Unavailable:
    advice = "delete it, and it is made again" if found < needed else "start with a new group"
    return Unavailable(f"topic {topic} needs {needed} partitions and has {found}: {advice}", "broker")


async def create(connection: Connection, shapes: Mapping[str, Shape], replication: int | None) -> dict[str, int]:
    """Create those of the topics that are missing, and return how many partitions each has."""
    counts = await connection.partition_counts(shapes)
    for topic in sorted(shapes.keys() - counts.keys()):
        await _create_one(connection, topic, shapes[topic], replication)
    async with connection.bounded():
        while shapes.keys() - counts.keys():
            await asyncio.sleep(0.05)
            counts = await connection.partition_counts(shapes)
    return counts


async def _create_one(connection: Connection, topic: str, shape: Shape, replication: int | None) -> None:
    config = dict(shape.config)
    async with connection.admin() as admin:
        replication = replication or min(3, len((await admin.describe_cluster())["brokers"]))
        while True:
            reply = await admin.create_topics([NewTopic(topic, shape.partitions, replication, topic_configs=config)])
            ((_, code, *detail),) = reply.topic_errors
            if code in (0, TopicAlreadyExistsError.errno):
                return
            cause = next(iter(detail), None) or for_code(code).__name__
            if code not in REFUSED_SETTING or not (optional := sorted(config.keys() & PREFERRED.keys())):
                break
            refused = [name for name in optional if name in cause] or optional
            log.warning("creating topic %s without %s, since the broker said: %s", topic, ", ".join(refused), cause)
            config = {name: value for name, value in config.items() if name not in refused}
    wanted = ", ".join([f"partitions={shape.partitions}", *(f"{name}={value}" for name, value in config.items())])
    raise Unavailable(f"cannot create topic {topic}: {cause}. Create it yourself, with {wanted}", "broker")
