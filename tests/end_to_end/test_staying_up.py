"""Replicas come and go, topics vanish, and other producers hold transactions open."""

import asyncio
import json

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment

from benchmarks.chaos.load import HOSTS, PushFeed
from benchmarks.chaos.replica import ForkedReplica
from tests.process import Replica
from tests.stored import releases
from tests.waiting import until
from tests.workload import fleet, messages, stepped


def owners(kafka):
    described = kafka.administer(lambda admin: admin.describe_consumer_groups([f"{kafka.group}.detect"]))
    members = described[0].groups[0][5]
    return {
        partition: member[0]
        for member in members
        if member[4]
        for partition in ConsumerProtocolMemberAssignment.decode(member[4]).partitions()
    }


def taken(replica, **filters):
    reply = replica.http.get("/v1/series", params=filters)
    return reply.is_success and [series["samples"] for series in reply.json()["items"]]


@pytest.mark.timeout(600)  # The first run compiles the old release's kernels.
def test_an_upgrade_from_the_first_release_and_a_fourth_replica_fail_no_push(request, apache_kafka, tmp_path):
    kafka = apache_kafka
    settings = kafka.settings | {"partitions": 12}
    replicas = [(Replica if n < 2 else ForkedReplica)(tmp_path / str(n), **settings) for n in range(6)]
    for replica in replicas:
        request.addfinalizer(replica.kill)
    old, new, fourth = replicas[:2], replicas[2:5], replicas[5]
    for replica in old:
        replica.launch(releases.command(releases.FIRST))
    for replica in old:
        replica.wait_for("/readyz")
    feed = PushFeed(replicas, seed=1, patience=30)
    feed.start()
    request.addfinalizer(feed.ending.set)

    # Shares of merged series, in every partition, stop the old replicas' detection but not their taking of pushes.
    pods = [stepped("lag", 3, service=str(n), pod="a") for n in range(100)]
    new[0].start().http.post("/v1/samples", json=[pod[0] for pod in pods])
    for row, replica in enumerate(old, 1):
        replica.wait_for("/readyz", 503)
        assert "upgrade breakoutd" in replica.http.get("/readyz").json()["detail"]
        assert replica.http.post("/v1/samples", json=[pod[row] for pod in pods]).status_code == 202
    for replica in old:
        feed.withdraw(replica)  # The first release does not drain.
        replica.process.terminate()
    for replica in new[1:]:
        replica.start()
    assert [replica.process.wait(30) for replica in old] == [0, 0]
    until(lambda: [replica.metric("partitions") for replica in new] == [4, 4, 4], "even shares")
    before = until(lambda: len(found := owners(kafka)) == 12 and found, "the group to settle")

    def joined():
        assert [replica.http.get("/readyz").status_code for replica in new] == [200] * 3
        return [replica.metric("partitions") for replica in new] == [3, 3, 3]

    fourth.launch()
    until(joined, "the fourth replica's share")
    after = until(lambda: len(found := owners(kafka)) == 12 and found, "the group to settle")
    assert sum(before[partition] != after[partition] for partition in after) == 3
    fourth.wait_for("/readyz")

    new[0].process.terminate()
    new[0].wait_for("/readyz", 503)

    def taken_over():
        assert [replica.http.get("/readyz").status_code for replica in new[1:]] == [200] * 2
        return [replica.metric("partitions") for replica in new[1:]] == [4, 4]

    until(taken_over, "the others to take over")
    assert new[0].process.wait(30) == 0
    feed.ending.set()
    feed.join(60)
    assert feed.failures == 0
    until(lambda: taken(fourth, metric="load") == [feed.rounds] * HOSTS, lambda: f"every sample:\n{fourth.log}")
    members = [one for one in fourth.items("/v1/series", metric="lag") if "pod" in one["labels"]]
    assert [one["samples"] for one in members] == [3] * len(pods)


def test_deleted_topics_are_made_again_at_their_size(serve, apache_kafka):
    kafka, samples = apache_kafka, fleet(9, 300)
    replica = serve(**kafka.settings, checkpoint_interval="20ms")
    replica.http.post("/v1/samples", json=samples)
    replica.breakouts(9)
    replica.wait_for_metric("checkpoints_total", 3)

    def sizes():
        topics = kafka.administer(lambda admin: admin.describe_topics())
        return {topic["topic"]: len(topic["partitions"]) for topic in topics if kafka.group in topic["topic"]}

    before = sizes()
    kafka.administer(lambda admin: admin.delete_topics(list(before)))
    later = [sample | {"metric": "later"} for sample in samples]
    assert replica.http.post("/v1/samples", json=later[:9]).status_code in (202, 503)
    until(lambda: "were deleted" in replica.log and sizes() == before, lambda: f"the topics, not {sizes()}")
    until(lambda: replica.http.post("/v1/samples", json=later[:900]).status_code == 202, "a push to be taken")
    kafka.send(messages(later[900:]))
    until(lambda: taken(replica, metric="later") == [300] * 9, lambda: f"every later sample:\n{replica.log}")
    until(
        lambda: [json.loads(record.value)["metric"] for record in kafka.read(kafka.output)] == ["later"] * 9, "events"
    )
    until(lambda: sum(record.key.startswith(b"owner/") for record in kafka.read(f"{kafka.group}.notes")) >= 3, "owners")
    replica.wait_for("/readyz")
    assert "Traceback" not in replica.log


async def test_samples_behind_an_open_transaction_are_waited_for(serve, apache_kafka):
    kafka, sent = apache_kafka, messages(fleet(1, 300))[:40]
    replica = await asyncio.to_thread(serve, **kafka.settings)
    async with (
        AIOKafkaProducer(bootstrap_servers=kafka.address, transactional_id=kafka.group) as other,
        AIOKafkaProducer(bootstrap_servers=kafka.address) as producer,
    ):
        await other.begin_transaction()
        await other.send_and_wait(kafka.input, b"aborted 1 1704067200", partition=0)
        for number, message in enumerate(sent):
            await producer.send_and_wait(kafka.input, message, partition=number % 2)
        await asyncio.to_thread(replica.wait_for_metric, "samples_held", 20)
        await asyncio.sleep(2)  # Four times the grace.
        await other.abort_transaction()
    until(lambda: taken(replica) == [40], lambda: f"40 samples, not {taken(replica)}", 20)
