from breakoutd.index.store import Note
from breakoutd.runtime import service as runtime
from tests.waiting import eventually
from tests.workload import as_batch, stepped

SAMPLES = stepped()


async def test_a_polled_source_resumes_from_its_note_after_a_failure_and_after_a_restart(running, monkeypatch):
    starts = []

    class Polled:
        name, keeps_clock = "poller", False

        def __init__(self, intake):
            self.intake = intake

        async def run(self):
            await eventually(lambda: self.intake.leading() and not self.intake.behind(), "its turn")
            note = await self.intake.index.note(self.name, "read")
            starts.append(start := note.time if note else 0)
            await self.intake.ingest(as_batch(SAMPLES[start : start + 170]), {})
            await self.intake.backend.put_notes([Note(self.name, "read", start + 170, b"")])
            if not start:
                raise ConnectionError("planted")
            self.intake.health.fine(self.name)
            await self.intake.stopping.wait()

    monkeypatch.setattr(runtime, "SOURCES", [lambda intake: [Polled(intake)]])
    async with running():
        assert starts == [0, 170]
    async with running() as (service, _):
        await eventually(service.index.last_sequence, "the breakout")
    assert starts == [0, 170, 340]
