from types import SimpleNamespace

from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from hypothesis import given, settings
from hypothesis import strategies as st

from breakoutd.backends.kafka.assignor import StickyAssignor


def rebalance(members, partitions, leader=None, topics=None):
    """Each partition's owner. The leader is the first member, unless one is named."""
    cluster = SimpleNamespace(partitions_for_topic=lambda topic: set(range(partitions)))
    offers = {name: member.metadata((topics or {}).get(name, ["log"])) for name, member in members.items()}
    assignments = members[leader or next(iter(members))].assign(cluster, offers)
    for name, member in members.items():
        member.on_assignment(type(assignments[name]).decode(assignments[name].encode()))
    owners = [(partition, name) for name, given in assignments.items() for partition in given.partitions()]
    assert len(dict(owners)) == len(owners)
    return dict(owners)


def moved(before, after):
    return sum(before[partition] != owner for partition, owner in after.items())


@settings(max_examples=60, deadline=None, derandomize=True)
@given(partitions=st.integers(1, 50), changes=st.lists(st.integers(-6, 6), max_size=12))
def test_shares_are_even_and_only_those_of_a_member_that_comes_or_goes_move(partitions, changes):
    members = {"first": StickyAssignor()}
    before = rebalance(members, partitions)
    for turn, change in enumerate(changes):
        if change < 0 and len(members) > 1:
            del members[name := list(members)[change % len(members)]]
            after = rebalance(members, partitions)
            assert moved(before, after) == list(before.values()).count(name)
        else:
            members[f"{change}-{turn}"] = StickyAssignor()
            after = rebalance(members, partitions)
            assert moved(before, after) == partitions // len(members)
        shares = [list(after.values()).count(name) for name in members]
        assert (sum(shares), max(shares) - min(shares) <= 1) == (partitions, True)
        before = after


def test_a_member_that_slept_through_a_rebalance_takes_only_its_share():
    members = {name: StickyAssignor() for name in "abc"}
    rebalance(members, 12)
    sleeper = members.pop("a")
    before = rebalance(members | {"d": (late := StickyAssignor())}, 12)
    assert moved(before, rebalance({"a": sleeper, **members, "d": late}, 12)) == 3


def test_it_shares_a_group_with_the_first_release_whoever_leads():
    members = {"old": RoundRobinPartitionAssignor, "new": StickyAssignor(), "newer": StickyAssignor()}
    assert {member.name for member in members.values()} == {"roundrobin"}
    before = rebalance(members, 12, "old")
    assert rebalance(members, 12, "new") == before


def test_a_member_gets_only_the_topics_that_it_reads():
    members = {name: StickyAssignor() for name in "ab"}
    rebalance(members, 4, topics={"a": ["x", "y"], "b": ["x", "y"]})
    owners = rebalance(members, 4, topics={"a": ["x"], "b": ["x", "y"]})
    assert {(topic, name) for (topic, _), name in owners.items()} == {("x", "a"), ("y", "b")}
