"""Shares partitions among a group's members, and moves only those that must move."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
from aiokafka import TopicPartition
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata


class Claim(msgspec.Struct):
    """What a member was last given."""

    round: int = 0
    """Counts rebalances, so that a member which slept through one loses to the new owner."""
    partitions: list[tuple[str, int]] = []


class StickyAssignor:
    """One member's part in aiokafka's assignor protocol.

    The first release offers only `roundrobin`, and a group needs one name that all its members offer. aiokafka cannot
    offer two: it joins once for each. So this goes by that name. A leader from the first release ignores the claims.
    """

    name = "roundrobin"

    def __init__(self) -> None:
        self._claim = Claim()

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(0, list(topics), msgspec.json.encode(self._claim))

    def on_assignment(self, assignment: Any) -> None:
        given = _read(assignment.user_data).round or self._claim.round + 1
        self._claim = Claim(given, [(topic, number) for topic, number in assignment.partitions()])

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        claims = {name: _read(member.user_data) for name, member in members.items()}
        readers = {
            TopicPartition(topic, number): [name for name in sorted(members) if topic in members[name].subscription]
            for topic in {topic for member in members.values() for topic in member.subscription}
            for number in cluster.partitions_for_topic(topic) or ()
        }
        next_round = msgspec.json.encode(Claim(1 + max(claim.round for claim in claims.values())))
        assignments = {}
        for name, partitions in share_out(readers, claims).items():
            by_topic = defaultdict(list)
            for topic, number in partitions:
                by_topic[topic].append(number)
            assignments[name] = ConsumerProtocolMemberAssignment(0, sorted(by_topic.items()), next_round)
        return assignments


def share_out(readers: Mapping[Any, list[str]], claims: Mapping[str, Claim]) -> dict[str, list[Any]]:
    """`readers` has, for each partition, the members that may take it."""
    by_round = sorted(claims, key=lambda name: claims[name].round)
    owners = {partition: name for name in by_round for partition in claims[name].partitions}
    shares: dict[str, list[Any]] = {name: [] for name in claims}

    def idlest(partition: Any) -> list[Any]:
        return min((shares[name] for name in readers[partition]), key=len)

    # Kept ones first, then the rest, a topic at a time, so that a busy topic is spread too.
    for partition in sorted(readers, key=lambda one: (owners.get(one) not in readers[one], one)):
        (shares[owners[partition]] if owners.get(partition) in readers[partition] else idlest(partition)).append(
            partition
        )
    while move := next(
        (
            (share, partition)
            for share in sorted(shares.values(), key=len, reverse=True)
            for partition in reversed(share)
            if len(idlest(partition)) + 1 < len(share)
        ),
        None,
    ):
        share, partition = move
        idlest(partition).append(partition)
        share.remove(partition)
    return shares


def _read(data: bytes | None) -> Claim:
    """The first release sends nothing."""
    try:
        return msgspec.json.decode(data or b"{}", type=Claim)
    except msgspec.DecodeError:
        return Claim()
