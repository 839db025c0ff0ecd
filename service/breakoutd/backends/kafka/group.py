"""Membership of a consumer group."""

import logging
from collections.abc import Iterable
from typing import Any

from aiokafka import ConsumerRebalanceListener, TopicPartition

from breakoutd import telemetry
from breakoutd.backends.kafka.assignor import StickyAssignor
from breakoutd.settings import Settings

log = logging.getLogger(__name__)


def options(settings: Settings, group: str) -> dict[str, Any]:
    """Nothing is handed over in a rebalance, so members rejoin at their next heartbeat, which is kept short."""
    session_ms = round(1000 * settings.session_timeout)
    return {
        "group_id": group,
        "partition_assignment_strategy": [StickyAssignor()],
        "session_timeout_ms": session_ms,
        "heartbeat_interval_ms": min(1000, session_ms // 4),
        "rebalance_timeout_ms": 2 * session_ms,
        "request_timeout_ms": 4 * session_ms,
    }


class Assignment(ConsumerRebalanceListener):  # type: ignore[misc]
    """The partitions that the group last gave to this member. They stand during a rebalance."""

    def __init__(self) -> None:
        self.partitions: frozenset[TopicPartition] = frozenset()
        self.generation = 0
        """How many times the group has given out partitions."""

    def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        """Nothing to save: whoever gets them next starts from what is durable."""

    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        self.partitions = frozenset(assigned)
        self.generation += 1
        telemetry.REBALANCES.inc()
        log.debug("assigned %s", sorted(self.partitions))
