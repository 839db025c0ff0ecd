"""Brokers that refuse, topics of the wrong size, and inputs that are out of the ordinary."""

import asyncio
from types import SimpleNamespace

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from breakoutd import clock, steady_clock
from breakoutd.backends.kafka import backend as kafka_backend
from breakoutd.backends.kafka import inputs, topics
from breakoutd.backends.kafka.connection import Connection, Message
from breakoutd.errors import Unavailable
from breakoutd.health import Health
from breakoutd.samples import SECOND
from breakoutd.settings import Settings
from tests.waiting import eventually


@pytest.fixture
async def connection(apache_kafka):
    connection = Connection(Settings(**apache_kafka.settings))
    yield connection
    await connection.close()


async def test_a_topic_is_made_without_a_setting_that_the_broker_refuses(connection, apache_kafka, caplog):
    name, config = apache_kafka.input, topics.PREFERRED | {"segment.bytes": "1", "retention.ms": "86400123"}
    assert await topics.create(connection, {name: topics.Shape(2, config)}, 1) == {name: 2}
    assert "without segment.bytes, since" in caplog.text
    async with connection.admin() as admin:
        (reply,) = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, name)])
    made = {entry[0]: entry[1] for entry in reply.resources[0][4]}
    assert {setting for setting, value in config.items() if made[setting] != value} == {"segment.bytes"}


async def test_a_refusal_of_what_is_needed_says_what_to_create(connection, apache_kafka):
    shape = topics.Shape(2, topics.PREFERRED | {"retention.ms": "-5"})
    with pytest.raises(Unavailable, match=r"Create it yourself, with partitions=2, retention.ms=-5$"):
        await topics.create(connection, {apache_kafka.input: shape}, 1)


async def test_a_log_that_another_client_made_too_small_is_named_and_heals_once_deleted(apache_kafka, monkeypatch):
    monkeypatch.setattr(kafka_backend, "TOPICS_SECONDS", 0.1)
    health = Health()
    backend = kafka_backend.KafkaBackend(Settings(**apache_kafka.settings), health)
    log = backend.topics.samples
    await asyncio.to_thread(apache_kafka.create, log, 1)
    await backend.open()
    backend.partitions = 3  # As it was when this replica started.
    try:
        await eventually(lambda: "needs 3 partitions and has 1: delete it" in str(health.troubles()), "the advice")
        with pytest.raises(Unavailable, match="has no partition 2"):
            await backend.append([(2, b"record")])
        async with backend.connection.admin() as admin:
            await admin.delete_topics([log, backend.topics.checkpoints])
        await eventually(lambda: not health.troubles(), health.troubles)
        await backend.append([(2, b"record")])
    finally:
        await backend.close()


async def test_a_clock_that_steps_hours_ahead_does_not_get_records_refused(connection, apache_kafka, monkeypatch):
    await asyncio.to_thread(apache_kafka.create, apache_kafka.input)
    ahead = clock.now() + 7200 * SECOND
    monkeypatch.setattr("time.time", lambda: ahead / SECOND)
    monkeypatch.setattr(clock, "now", lambda: ahead)
    assert await connection.send([Message(apache_kafka.input, b"record")]) == [0]


async def test_the_wait_for_an_open_transaction_is_bounded_and_no_stall(apache_kafka, monkeypatch, caplog):
    monkeypatch.setattr(inputs, "TRANSACTION_SECONDS", 2)
    monkeypatch.setattr(inputs, "STALL_SECONDS", 1)
    kafka, settings = apache_kafka, Settings(**apache_kafka.settings)
    await asyncio.to_thread(kafka.create, kafka.input)
    backend = kafka_backend.KafkaBackend(settings, Health())
    async with AIOKafkaProducer(bootstrap_servers=kafka.address, transactional_id=kafka.group) as other:
        await other.begin_transaction()
        await other.send_and_wait(kafka.input, b"open")
        opened = steady_clock.now()
        async with inputs.Inputs.join(backend, settings) as reading:

            async def caught_up():
                await reading.poll(0.1)
                return max((at for _, at in (await reading.progress()).values()), default=0)

            given_up = await eventually(caught_up, "the end of the wait", 30)
            assert given_up > opened + 2 * SECOND
            assert await caught_up() > given_up
    await backend.close()
    assert caplog.text.count("has been open for 2 s") == 1


async def test_a_commit_leaves_out_what_was_polled_after_its_bookmark(apache_kafka):
    kafka, settings = apache_kafka, Settings(**apache_kafka.settings)
    await asyncio.to_thread(kafka.create, kafka.input)
    backend = kafka_backend.KafkaBackend(settings, Health())

    async def next_value(reading):
        [records] = (await eventually(lambda: reading.poll(0.1), "a record", 30)).values()
        return records[0].value

    async with inputs.Inputs.join(backend, settings) as reading:
        await asyncio.to_thread(kafka.send, [b"stored"])
        assert await next_value(reading) == b"stored"
        bookmark = reading.bookmark()
        await asyncio.to_thread(kafka.send, [b"in hand"])
        assert await next_value(reading) == b"in hand"
        await reading.commit(bookmark)
        await reading.commit(reading.bookmark()._replace(generation=bookmark.generation - 1))
    async with inputs.Inputs.join(backend, settings) as reading:
        assert await next_value(reading) == b"in hand"
    await backend.close()


def test_record_times_ahead_of_this_clock_count_only_once_two_agree():
    now = clock.now() // 1000
    place, ahead = inputs._Place(0, 0), now + 3_600_000

    def read(*times):
        place.take([SimpleNamespace(offset=0, timestamp=time) for time in times])
        return place.record_time // 1000

    assert read(now - 5) == now - 5
    assert read(ahead) < now + 60_000
    assert read(ahead + 1, ahead + 2) == ahead + 1
