"""A real process on each backend, as timelines: send this, expect that."""

import json
import re

import pytest

from tests.process import replayed
from tests.waiting import until
from tests.workload import by_id, fleet, messages, save, stepped


@pytest.fixture(params=["embedded", "kafka"])
def settings(request):
    return request.getfixturevalue("kafka").settings if request.param == "kafka" else {}


def test_a_restart_resumes_with_warm_windows(serve, settings, tmp_path):
    samples = stepped()
    service = serve(**settings)
    assert service.http.post("/v1/samples", json=samples[:290]).status_code == 202
    service.wait_for_metric("samples_processed_total", 290)
    assert service.metric("checkpoint_age_seconds") > 0
    assert service.stop() == 0

    service.start()
    assert [series["samples"] for series in service.items("/v1/series")] == [290]
    assert service.metric("samples_processed_total") == 0
    service.http.post("/v1/samples", json=samples[290:])
    assert service.breakouts(1) == replayed(save(samples, tmp_path / "all.jsonl"))
    assert not re.search("ERROR|WARNING", service.log)


def test_the_stream_resumes_after_the_last_event_id(serve, settings):
    service = serve(**settings)

    def streamed(count, send=(), **headers):
        with service.http.stream("GET", "/v1/breakouts/stream", headers=headers) as stream:
            assert stream.headers["content-type"].startswith("text/event-stream")
            for number, metric in enumerate(send, 1):
                service.http.post("/v1/samples", json=stepped(metric))
                service.breakouts(number)
            data = (json.loads(line[6:]) for line in stream.iter_lines() if line.startswith("data: "))
            return [next(data) for _ in range(count)]

    live = streamed(3, send="abc")
    assert [event["metric"] for event in live] == ["a", "b", "c"]
    assert streamed(2, **{"Last-Event-ID": live[0]["id"]}) == live[1:]


def test_an_unreadable_message_becomes_a_dead_letter_and_the_stream_goes_on(serve, kafka):
    service = serve(**kafka.settings)
    good = messages(stepped())
    from_2099 = json.dumps({"metric": "cpu", "timestamp": "2099-01-01T00:00:00Z", "value": 1}).encode()
    kafka.send([*good[:100], b"\xff{ not a sample", from_2099, *good[100:]], partition=2)

    service.breakouts(1)
    unreadable, future = kafka.read(kafka.dead_letters)
    headers = {name: text.decode() for name, text in unreadable.headers}
    assert unreadable.value == b"\xff{ not a sample"
    assert (headers["topic"], headers["partition"], headers["offset"]) == (kafka.input, "2", "100")
    assert service.metric("samples_dropped_total", reason=headers["reason"]) == 1
    assert b"2099" in dict(future.headers)["detail"]
    assert (service.metric("samples_accepted_total"), service.metric("dead_letters_total")) == (500, 2)
    until(lambda: service.metric("consumer_lag") == service.metric("samples_held") == 0, "everything to be read")


def test_topics_that_match_a_pattern_are_read_but_never_the_services_own(serve, apache_kafka, tmp_path):
    kafka, samples = apache_kafka, fleet(4)
    kafka.create(f"{kafka.group}-early")
    kafka.send(messages(samples[0::2]), f"{kafka.group}-early")
    service = serve(**kafka.settings, input_pattern=f"{kafka.group}.*")
    service.breakouts(2)

    kafka.create(f"{kafka.group}-late")
    kafka.send(messages(samples[1::2]), f"{kafka.group}-late")
    assert by_id(service.breakouts(4)) == by_id(replayed(save(samples, tmp_path / "all.jsonl")))
    assert service.metric("dead_letters_total") == 0


def test_idle_series_expire(serve, settings):
    service = serve(**settings, series_idle="1s")
    service.http.post("/v1/samples", json=stepped(length=5))
    service.wait_for_metric("series_expired_total", 1)
    assert service.items("/v1/series") == []
