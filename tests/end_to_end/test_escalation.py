"""A real change that is minor at first and then major, with kills in between."""

import json
import signal

import pytest

from tests.process import replayed
from tests.receiver import Receiver
from tests.waiting import until
from tests.workload import save, stepped


@pytest.mark.parametrize("backend", ["embedded", "kafka"])
def test_it_is_published_twice_told_once_and_listed_as_replay_has_it(serve, request, tmp_path, backend):
    kafka = request.getfixturevalue("kafka") if backend == "kafka" else None
    samples = stepped(length=700, at=300, size=150)
    for row, sample in enumerate(samples):  # At a sample a second, it is confirmed long before it is worth a page.
        sample["timestamp"] = samples[0]["timestamp"] + row
    with Receiver() as receiver:
        shared = kafka.settings | {"partitions": 1} if kafka else {}
        service = serve(**shared, **receiver.settings, resolve_after="36500d", checkpoint_interval="1h")
        service.http.post("/v1/samples", json=samples[:360])
        [first] = service.breakouts(1)
        assert (first["severity"], first["major_at"]) == ("minor", None)
        service.wait_for_metric("breakouts_total", 1)
        assert service.metric("major_breakouts_total") == 0

        service.stop(signal.SIGKILL)
        service.start().http.post("/v1/samples", json=samples[360:])
        until(lambda: service.metric("notifications_total", receiver="webhook") == 1, "the page")
        service.wait_for_metric("major_breakouts_total", 1)
        assert service.metric("breakouts_total") == 0  # The process before this one counted it.
        service.stop(signal.SIGKILL)
        service.start().wait_for_metric("samples_processed_total", len(samples))
        assert service.get("/v1/verdict", since=samples[300]["timestamp"])["verdict"] == "fail"

    [last] = service.breakouts()
    assert (last["id"], last["severity"], receiver.ids()) == (first["id"], "major", [first["id"]])
    assert replayed(save(samples, tmp_path / "samples.json")) == [last]
    assert service.get(f"/v1/breakouts/{last['id']}/chart")["points"][0][0] < last["timestamp"]
    if kafka:
        assert [json.loads(record.value) for record in kafka.read(kafka.output)] == [first, last]
