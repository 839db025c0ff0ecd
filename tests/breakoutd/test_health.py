import asyncio
import json
import logging

from breakoutd import health, logs
from breakoutd.errors import Unavailable
from breakoutd.health import Health
from tests.waiting import eventually


async def test_a_failing_loop_is_unready_logged_once_and_tried_until_it_works(caplog, monkeypatch):
    monkeypatch.setattr(health, "FIRST_RETRY_SECONDS", 0)
    state, seen = Health(), []

    async def flaky():
        seen.append(state.troubles())
        if len(seen) < 4:
            raise Unavailable("the broker is down")
        return "done"

    assert await state.persist("loop", flaky) == "done"
    assert seen == [[], *[["the broker is down"]] * 3]
    assert caplog.messages == ["the broker is down; trying again"]
    state.fine("loop")
    assert state.troubles() == []


async def test_liveness_fails_when_a_loop_goes_silent(running, monkeypatch):
    async with running() as (_, client):
        assert (await client.get("/healthz")).status_code == 200
        monkeypatch.setattr(health, "STUCK_SECONDS", -1)
        reply = await client.get("/healthz")
    assert reply.status_code == 503
    assert "partition 0" in reply.json()["detail"]


async def test_supervised_work_starts_again_after_an_exception_or_a_stray_cancellation(running, monkeypatch, caplog):
    monkeypatch.setattr(health, "FIRST_RETRY_SECONDS", 0)
    failures, done = [KeyError("planted"), asyncio.CancelledError()], asyncio.Event()

    async def work():
        if failures:
            raise failures.pop()
        done.set()

    async with running() as (service, _):
        service.supervise("the work", work)
        await asyncio.wait_for(done.wait(), 30)
        assert service.health.troubles() == []
    assert caplog.messages.count("the work failed; starting it again") == 2


async def test_liveness_fails_when_work_that_runs_once_dies(running):
    async def doomed():
        raise KeyError("planted")

    async with running() as (service, client):
        service.spawn(doomed())
        await eventually(service.health.stuck, "the failure")
        reply = await client.get("/healthz")
    assert reply.status_code == 503
    assert "doomed" in reply.json()["detail"]


def test_a_name_cannot_forge_a_log_line():
    record = logging.makeLogRecord({"msg": "metric %s", "args": ("a\nERROR \x1b[2J",), "levelname": "INFO"})
    assert logs.TextFormatter().format(record).endswith(r"metric a\nERROR \x1b[2J")
    line = logs.JsonFormatter().format(record)
    assert line.isprintable()
    assert json.loads(line)["message"] == "metric a\nERROR \x1b[2J"
