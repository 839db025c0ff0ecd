"""Real processes are killed, frozen and starved. The events must always be those of an orderly `replay`."""

import contextlib
import json
import random
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import psutil
import pytest

from tests import needs
from tests.kafka.broker import ApacheKafka, kafka_jars
from tests.kafka.client import Kafka
from tests.process import Replica, replayed
from tests.waiting import until
from tests.workload import by_id, fleet, in_pieces, messages, save

SERIES, LENGTH = 60, 500
SAMPLES = fleet(SERIES, LENGTH)
EAGER = {"checkpoint_interval": "20ms"}


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    events = by_id(replayed(save(SAMPLES, tmp_path_factory.mktemp("orderly") / "all.jsonl")))
    assert len(events) >= SERIES
    return events


def assert_nothing_lost(expected, replicas, kafka=None):
    def taken():
        reply = replicas[0].http.get("/v1/series")
        return reply.status_code == 200 and [series["samples"] for series in reply.json()["items"]]

    until(lambda: taken() == [LENGTH] * SERIES, lambda: f"every sample, not {taken()}:\n{replicas[0].log}", 90)
    for replica in replicas:
        listed = replica.breakouts(len(expected))
        assert by_id(listed) == expected
        assert len(listed) == len(expected)
        assert "Traceback" not in replica.log
    if kafka:
        published = [json.loads(record.value) for record in kafka.read(kafka.output)]
        assert all(event == expected[event["id"]] for event in published)
        assert len(expected) <= len(published) <= 1.1 * len(expected)


def share_out(*replicas):
    def shares():
        return [replica.metric("partitions") for replica in replicas]

    until(lambda: all(shares()) and sum(shares()) == 3, "every replica to own partitions")


class Load:
    """Sends pieces in the background, at a steady pace, as far as the test lets it."""

    def __init__(self, kafka, stages):
        self._kafka, self._stages = kafka, iter(in_pieces(messages(SAMPLES), stages))
        self._thread = ThreadPoolExecutor(1)
        self._sending = []

    def next_stage(self):
        for piece in in_pieces(next(self._stages), 20):
            self._sending.append(self._thread.submit(self._kafka.send, piece, linger=0.1))

    def finish(self):
        for rest in self._stages:
            self._sending.append(self._thread.submit(self._kafka.send, rest))
        for sent in self._sending:
            sent.result()


def test_sigkill_at_random_moments(serve, apache_kafka, expected):
    kafka, chance = apache_kafka, random.Random(1)
    replica, load = serve(**kafka.settings, **EAGER), Load(kafka, 5)
    for _ in range(4):
        load.next_stage()
        replica.wait_for_metric(*chance.choice([("checkpoints_total", 2), ("samples_accepted_total", 1500)]))
        threading.Event().wait(chance.uniform(0, 0.3))  # The random moment.
        replica.kill()
        replica.start()
    load.finish()
    assert_nothing_lost(expected, [replica], kafka)


@pytest.mark.parametrize("backend", ["embedded", "kafka"])
def test_sigkill_in_the_middle_of_a_checkpoint(request, tmp_path, backend, expected):
    kafka = request.getfixturevalue("apache_kafka") if backend == "kafka" else None
    replica = Replica(tmp_path, **kafka.settings if kafka else {}, **EAGER)
    request.addfinalizer(replica.kill)
    replica.start(program=[sys.executable, Path(__file__).with_name("dying.py")])
    pieces = in_pieces(SAMPLES, 4)
    with contextlib.suppress(httpx.TransportError):
        while pieces:
            saved = replica.metric("checkpoints_total")
            assert replica.http.post("/v1/samples", json=pieces[0]).status_code == 202
            pieces.pop(0)
            replica.wait_for_metric("checkpoints_total", saved + 2)
    assert replica.process.wait(60) == -signal.SIGKILL
    replica.start()
    for piece in pieces:
        assert replica.http.post("/v1/samples", json=piece).status_code == 202
    assert_nothing_lost(expected, [replica], kafka)
    assert replica.metric("errors_total") == 0


def test_sigkill_in_embedded_mode_keeps_every_sample_that_got_202(serve, expected):
    chance, replica = random.Random(2), serve(**EAGER)
    pieces = in_pieces(SAMPLES, 60)

    def push(count):
        for _ in range(min(len(pieces), count)):
            assert replica.http.post("/v1/samples", json=pieces[0]).status_code == 202
            pieces.pop(0)

    while pieces:
        push(12)  # Before the timer starts, so that a slow machine needs no more restarts than a fast one.
        killer = threading.Timer(chance.uniform(0, 0.1), replica.kill)
        killer.start()
        with contextlib.suppress(httpx.TransportError):
            push(10)
        killer.join()
        replica.start()
    assert_nothing_lost(expected, [replica])


def test_one_replica_then_three_then_two_under_load(serve, apache_kafka, expected):
    kafka = apache_kafka
    settings = kafka.settings | {"checkpoint_interval": "200ms", "read_token": "r", "write_token": "w"}
    first, load = serve(**settings), Load(kafka, 5)
    load.next_stage()
    first.wait_for_metric("checkpoints_total", 1)
    load.next_stage()
    second, third = serve(**settings, ready=False), serve(**settings, ready=False)
    load.next_stage()
    share_out(first, second, third)
    load.next_stage()
    third.wait_for_metric("samples_processed_total", 1)
    assert first.stop() == 0
    load.finish()

    assert_nothing_lost(expected, [second, third], kafka)
    share_out(second, third)
    for series in second.items("/v1/series")[::6]:
        path = f"/v1/series/{series['series_id']}"
        assert second.get(path) == third.get(path)
        assert second.get(path)["points"]


def test_a_replica_frozen_past_its_session_and_resumed(serve, apache_kafka, expected):
    kafka = apache_kafka
    frozen, other = serve(**kafka.settings, **EAGER), serve(**kafka.settings, **EAGER)
    share_out(frozen, other)
    load = Load(kafka, 4)
    load.next_stage()
    load.next_stage()
    frozen.wait_for_metric("breakouts_total", 1)
    frozen.process.send_signal(signal.SIGSTOP)
    load.next_stage()
    other.wait_for_metric("partitions", 3)
    other.breakouts(SERIES // 2)
    until(lambda: other.metric("checkpoint_age_seconds") == 0, "checkpoints that are newer than the frozen replica's")
    frozen.process.send_signal(signal.SIGCONT)
    load.finish()
    share_out(frozen, other)
    assert_nothing_lost(expected, [frozen, other], kafka)

    frozen.kill()
    other.kill()
    assert_nothing_lost(expected, [other.start()], kafka)


def test_a_scattered_backlog_with_repeats_read_by_two_replicas(serve, apache_kafka, expected):
    kafka, chance = apache_kafka, random.Random(3)
    kafka.create(kafka.input, 6)
    backlog = []
    for message in messages(SAMPLES):
        backlog.append(message)
        if chance.random() < 0.1:
            backlog.append(chance.choice(backlog[-500:]))
    replicas = serve(**kafka.settings), serve(**kafka.settings)
    share_out(*replicas)
    for replica in replicas:
        replica.process.send_signal(signal.SIGSTOP)
    kafka.send(backlog)
    for replica in replicas:
        replica.process.send_signal(signal.SIGCONT)
    assert len({record.partition for record in kafka.read(kafka.input)}) == 6
    assert_nothing_lost(expected, replicas, kafka)
    assert sum(replica.metric("samples_dropped_total", reason="repeated") for replica in replicas) > 1000


@pytest.fixture
def own_broker(tmp_path):
    if not kafka_jars():
        needs.missing("needs Apache Kafka, started by the test, to stop it")
    broker = ApacheKafka(tmp_path)
    yield broker
    broker.stop()


def test_a_broker_that_is_absent_at_first_and_later_down_for_30_seconds(serve, own_broker, expected):
    kafka = Kafka(own_broker.address)
    stays, leaves = serve(**kafka.settings, ready=False), serve(**kafka.settings, ready=False)
    until(lambda: "cannot reach Kafka" in stays.http.get("/readyz").text, "readiness to name the cause")
    assert stays.http.post("/v1/samples", json=SAMPLES[0]).status_code == 503
    own_broker.start()
    stays.wait_for("/readyz")
    share_out(stays, leaves)
    before, after = in_pieces(messages(SAMPLES), 2)
    kafka.send(before)
    until(lambda: stays.metric("samples_accepted_total") + leaves.metric("samples_accepted_total"), "samples")

    own_broker.stop()
    outage = threading.Timer(30, lambda: None)
    outage.start()
    stays.wait_for("/readyz", 503, seconds=20)
    assert leaves.stop() == 0
    memory = psutil.Process(stays.process.pid).memory_info().rss
    while outage.is_alive():
        assert stays.http.post("/v1/samples", json=SAMPLES[:5000]).status_code == 503
        assert [stays.http.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]
    assert psutil.Process(stays.process.pid).memory_info().rss < 1.25 * memory
    assert stays.metric("errors_total", cause="broker") > 0

    own_broker.start()
    stays.wait_for("/readyz")
    kafka.send(after)
    assert_nothing_lost(expected, [stays], kafka)
    assert "Traceback" not in leaves.log
