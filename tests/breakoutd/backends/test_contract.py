"""One suite for both backends."""

import asyncio
import random
from contextlib import aclosing

import pytest

from breakoutd.backends.kafka.backend import KafkaBackend
from breakoutd.backends.sqlite import SqliteBackend
from breakoutd.events import EXAMPLE, Event
from breakoutd.health import Health
from breakoutd.index.store import CHART, Note, Selection
from breakoutd.settings import Settings
from tests.waiting import eventually


@pytest.fixture(params=["sqlite", "kafka"])
def make(request, tmp_path):
    if request.param == "sqlite":
        return lambda: SqliteBackend(tmp_path)
    settings = Settings(**request.getfixturevalue("kafka").settings)
    return lambda: KafkaBackend(settings, Health())


@pytest.fixture
async def reopen(make):
    """Close the backend, if one is open, and open another on the same storage."""
    opened = []

    async def again():
        if opened:
            await opened.pop().close()
        opened.append(make())
        await opened[0].open()
        await opened[0].sync()
        return opened[0]

    yield again
    for backend in opened:
        await backend.close()


async def each(items):
    for item in items:
        if isinstance(item, Exception):
            raise item
        yield item


async def read(backend, partition, offset, count):
    found = []
    async with asyncio.timeout(30), aclosing(backend.follow(partition, offset)) as batches:
        async for batch in batches:
            found += enumerate(batch.records, batch.first)
            if len(found) >= count:
                return found
    return found


async def checkpoints(backend, partition):
    listed = [stored async for stored in backend.list_checkpoints(partition)]
    return [(stored.offset, [part async for part in backend.read_checkpoint(partition, stored)]) for stored in listed]


async def test_a_lone_replica_gets_every_partition(reopen):
    backend = await reopen()
    async with asyncio.timeout(60), aclosing(backend.assignments()) as assignments:
        assert await anext(assignments) == set(range(backend.partitions))


async def test_the_log_keeps_each_partitions_order_across_a_restart(reopen):
    backend = await reopen()
    await backend.append([(0, b"a"), (1, b"x"), (0, b"b")])
    backend = await reopen()
    await backend.append([(0, b"c")])
    assert await read(backend, 0, 1, 2) == [(1, b"b"), (2, b"c")]
    assert await read(backend, 1, 0, 1) == [(0, b"x")]
    assert await backend.log_range(0) == range(3)
    assert not await backend.log_range(2)


async def test_a_follower_sees_what_comes_later(reopen):
    backend = await reopen()
    async with aclosing(backend.follow(0, 0)) as batches:
        assert (await anext(batches)).records == []
        await backend.append([(0, b"late")])

        async def next_records():
            return (await anext(batches)).records

        assert await eventually(next_records, "the record") == [b"late"]


async def test_checkpoints_come_back_whole_and_newest_first(reopen):
    backend = await reopen()
    large = random.Random(1).randbytes(2_500_000)
    await backend.save_checkpoint(1, 5, each([b"head", large, b"tail"]))
    await backend.save_checkpoint(1, 9, each([b"newer"]))
    backend = await reopen()
    assert await checkpoints(backend, 1) == [(9, [b"newer"]), (5, [b"head", large, b"tail"])]
    assert await checkpoints(backend, 0) == []


async def test_a_checkpoint_that_was_cut_off_is_not_listed(reopen):
    backend = await reopen()
    await backend.save_checkpoint(0, 5, each([b"whole"]))
    with pytest.raises(InterruptedError):
        await backend.save_checkpoint(0, 9, each([b"half", InterruptedError()]))
    assert await checkpoints(await reopen(), 0) == [(5, [b"whole"])]


async def test_a_commit_keeps_two_checkpoints_and_the_samples_that_they_need(request, reopen):
    if "kafka" in request.node.callspec.id:
        request.getfixturevalue("apache_kafka")
    backend = await reopen()
    await backend.append([(0, b"%d" % number) for number in range(10)])
    previous = None
    for offset in (2, 5, 8):
        newest = await backend.save_checkpoint(0, offset, each([b"at %d" % offset]))
        await backend.commit(0, newest, previous)
        previous = newest
    assert await checkpoints(backend, 0) == [(8, [b"at 8"]), (5, [b"at 5"])]
    assert await backend.log_range(0) == range(5, 10)
    assert (await read(backend, 0, 0, 1))[0] == (5, b"5")


async def test_an_event_is_published_once_even_after_a_restart(reopen):
    first, second = Event(**EXAMPLE), Event(**EXAMPLE | {"id": "second", "timestamp": "2024-02-01T00:00:00Z"})
    backend = await reopen()
    assert await backend.publish([first]) == [first]
    assert await backend.publish([first]) == []
    backend = await reopen()
    assert await backend.publish([first, second]) == [second]
    await backend.sync()
    assert await backend.index.newest(Selection(), 10) == [second, first]


async def test_a_note_replaces_the_one_with_its_key(reopen):
    backend = await reopen()
    await backend.put_notes([Note("kind", "a", 1, b"old"), Note("kind", "b", 2, b"other"), Note(CHART, "a", 1, b"\0")])
    await backend.put_notes([Note("kind", "a", 3, b"new")])
    backend = await reopen()
    assert await backend.index.notes("kind") == [Note("kind", "a", 3, b"new"), Note("kind", "b", 2, b"other")]
    assert (await eventually(lambda: backend.index.note(CHART, "a"), "the chart")).body == b"\0"
