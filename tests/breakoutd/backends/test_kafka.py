import pytest

from breakoutd.backends.kafka.backend import KafkaBackend
from breakoutd.health import Health
from breakoutd.settings import Settings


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
