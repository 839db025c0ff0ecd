"""The first release itself stores data. This code goes on from it, and then the first release is tried again."""

import subprocess

import pytest

from breakoutd.offline.replay import replay
from breakoutd.settings import Settings
from tests.process import Replica, environment
from tests.stored import releases
from tests.stored.story import STORED, samples, seen, store, taken
from tests.waiting import until
from tests.workload import as_batch, stepped

pytestmark = pytest.mark.timeout(600)  # The first run compiles the old release's kernels.


@pytest.fixture
def old():
    return releases.command(releases.FIRST)


@pytest.fixture
def replica(tmp_path):
    replica = Replica(tmp_path)
    yield replica
    replica.kill()
    replica.http.close()


def upgrade(replica, old):
    """Returns what was seen before the new release stopped."""
    events, charts, markers = store(replica, old)
    replica.start()
    until(lambda: taken(replica) == [STORED, STORED - 1], "the checkpoint and the log")
    assert all(series["alerting"] for series in replica.items("/v1/series"))
    events_now, charts_now, markers_now = seen(replica)
    assert (len(events), len(markers), charts_now) == (1, 1, charts)
    for was, now in zip(events + markers, events_now + markers_now, strict=True):
        assert {field: now[field] for field in was} == was

    # The step comes 10 samples on, so only a warm series can find it.
    replica.http.post("/v1/samples", json=samples(slice(STORED, None)))
    until(lambda: taken(replica) == [500, 499], "the rest")
    new, _ = replica.breakouts(2)
    assert (new["metric"], new["timestamp"], round(new["before"])) == ("requests_total", "2024-01-01T05:00:00Z", 50)
    assert replica.metric("errors_total") == 0
    last = seen(replica)
    assert replica.stop() == 0
    return last


def assert_whole(replica, last):
    assert taken(replica.start()) == [500, 499]
    assert seen(replica) == last
    assert replica.metric("errors_total") == 0


def test_sqlite_goes_forward_whole_and_is_refused_going_back(replica, old):
    last = upgrade(replica, old)
    file = replica.folder / "breakoutd-data/breakoutd.db"
    before = file.read_bytes()
    command = [*old, "serve", "--port", str(replica.port)]
    done = subprocess.run(command, cwd=replica.folder, env=environment({}), capture_output=True, text=True, timeout=60)
    assert done.returncode != 0
    assert "upgrade breakoutd" in done.stderr
    assert file.read_bytes() == before
    assert_whole(replica, last)


def test_kafka_goes_forward_whole_and_waits_going_back(replica, old, apache_kafka):
    kafka = apache_kafka
    replica.settings = kafka.settings | {"partitions": 1}
    last = upgrade(replica, old)

    def held(topic):
        return [(record.offset, record.value) for record in kafka.read(topic)]

    kept = {topic: held(topic) for topic in (f"{kafka.group}.checkpoints", kafka.output)}
    log = held(f"{kafka.group}.samples")
    replica.start(ready=False, program=old).wait_for_metric("errors_total", 2, cause="newer_format")
    assert "upgrade breakoutd" in replica.http.get("/readyz").json()["detail"]
    assert replica.metric("errors_total", cause="damaged_record") == 0
    replica.kill()
    assert {topic: held(topic) for topic in kept} == kept
    assert held(f"{kafka.group}.samples")[: len(log)] == log
    assert_whole(replica, last)


def test_members_go_on_warm_in_the_partitions_where_the_first_release_put_them(replica, old):
    pods = [stepped("lag", 400, size=200, seed=seed, pod=f"pod-{seed}") for seed in range(8)]
    stored, rest = ([sample for pod in pods for sample in pod[part]] for part in (slice(290), slice(290, None)))
    replica.start(program=old).http.post("/v1/samples", json=stored)
    replica.wait_for_metric("samples_processed_total", len(stored))
    assert replica.stop() == 0

    replica.start().http.post("/v1/samples", json=rest)
    expected = replay(as_batch(stored + rest), Settings(process_labels=[])).events
    assert {event["id"] for event in replica.breakouts(8)} == {event.id for event in expected}
    until(lambda: sorted(taken(replica)) == [109, *[400] * 8], "the members and their new whole")
