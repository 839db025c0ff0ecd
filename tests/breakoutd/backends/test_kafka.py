import json

import msgspec
import pytest

from breakoutd import telemetry
from breakoutd.backends.kafka.backend import KafkaBackend
from breakoutd.backends.kafka.checkpoints import CLOSES
from breakoutd.backends.kafka.connection import Message
from breakoutd.errors import NewerFormat
from breakoutd.events import EXAMPLE
from breakoutd.health import Health
from breakoutd.index.store import Note, Selection
from breakoutd.settings import Settings
from tests.waiting import eventually


@pytest.fixture
async def backend(kafka):
    backend = KafkaBackend(Settings(**kafka.settings), Health())
    await backend.open()
    yield backend
    await backend.close()


async def test_a_stalled_replica_that_wakes_does_not_spoil_the_new_owners_checkpoint(backend):
    async def fresh():
        yield b"fresh"

    async def stalled():
        yield b"stale head"
        await backend.save_checkpoint(0, 50, fresh())
        yield b"stale tail"

    await backend.save_checkpoint(0, 10, stalled())
    found = {
        stored.offset: [part async for part in backend.read_checkpoint(0, stored)]
        async for stored in backend.list_checkpoints(0)
    }
    assert found == {10: [b"stale head", b"stale tail"], 50: [b"fresh"]}


def errors(cause):
    return telemetry.REGISTRY.get_sample_value("breakoutd_errors_total", {"cause": cause})


async def test_unknown_fields_and_kinds_are_skipped_and_only_foreign_records_are_reported(backend):
    topics, before = backend.topics, errors("damaged_record")
    events = [EXAMPLE | {"id": "new kind", "kind": "later", "after": None}, EXAMPLE | {"added": 1}, {"kind": "foreign"}]
    await backend.connection.send(
        [
            *(Message(topics.output, json.dumps(event).encode()) for event in events),
            Message(topics.notes, msgspec.msgpack.encode(["kind", "key", 1, b"body", "added"]), b"kind/key"),
            Message(topics.checkpoints, b'["name", 0, 7, "added"]', b"name", 0, [CLOSES]),
        ]
    )
    await backend.sync()
    assert [event.id for event in await backend.index.newest(Selection(), 10)] == [EXAMPLE["id"]]
    assert await backend.index.notes("kind") == [Note("kind", "key", 1, b"body")]
    assert [ref.offset async for ref in backend.list_checkpoints(0)] == [7]
    assert errors("damaged_record") == before + 1


async def test_a_closing_record_in_a_later_format_is_not_passed_over(backend):
    await backend.connection.send([Message(backend.topics.checkpoints, b"?", b"name", 0, [CLOSES, ("format", b"2")])])
    with pytest.raises(NewerFormat, match="format 2"):
        await anext(backend.list_checkpoints(0))


@pytest.mark.parametrize("topic", ["notes", "charts"])
async def test_a_note_in_a_later_format_makes_the_index_wait(backend, topic):
    before = errors("newer_format")
    await backend.connection.send([Message(getattr(backend.topics, topic), b"?", b"key", 0, [("format", b"2")])])
    await eventually(lambda: errors("newer_format") > before, "the index to meet it")
    with pytest.raises(NewerFormat, match="format 2"):
        await backend.sync()
