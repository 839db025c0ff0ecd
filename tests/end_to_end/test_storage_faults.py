"""What is stored gets damaged, outdated, deleted or has no room. None of it may pass in silence."""

import json
import sqlite3
import subprocess
import sys
import zlib
from contextlib import closing

import pytest

from breakoutd.backends.kafka.checkpoints import CLOSES, ENDS_PART
from breakoutd.pipeline import frame
from tests.process import replayed
from tests.waiting import until
from tests.workload import in_pieces, messages, save, stepped

SAMPLES = stepped()


def with_two_checkpoints(replica):
    """Stops it with checkpoints after 150 and 290 samples."""
    for piece in (SAMPLES[:150], SAMPLES[150:290]):
        replica.http.post("/v1/samples", json=piece)
        replica.wait_for_metric("samples_processed_total", len(piece))
        assert replica.stop() == 0
        if piece[0] is SAMPLES[0]:
            replica.start()
    return replica


def rewrite_newest_checkpoint(replica, kafka, change):
    """Pass each part of the newest checkpoint through `change`."""
    if kafka is None:
        with closing(sqlite3.connect(replica.folder / "breakoutd-data/breakoutd.db")) as connection, connection:
            connection.create_function("change", 1, change)
            newest = "SELECT name FROM checkpoints ORDER BY position DESC LIMIT 1"
            connection.execute(f"UPDATE checkpoint_parts SET part = change(part) WHERE name = ({newest})")
        return
    topic = f"{kafka.group}.checkpoints"
    *records, closing_record = kafka.read(topic)
    name, _, offset = json.loads(closing_record.value)
    parts = [change(record.value) for record in records if record.key == name.encode()]
    where = {"topic": topic, "partition": closing_record.partition, "key": b"rewritten"}
    kafka.send(parts, headers=[ENDS_PART], **where)
    kafka.send([json.dumps(["rewritten", closing_record.offset + 1, offset]).encode()], headers=[CLOSES], **where)


@pytest.fixture(params=["embedded", "kafka"])
def maybe_kafka(request):
    return request.getfixturevalue("apache_kafka") if request.param == "kafka" else None


def test_a_damaged_checkpoint_falls_back_to_the_one_before(serve, maybe_kafka, tmp_path):
    replica = with_two_checkpoints(serve(**maybe_kafka.settings if maybe_kafka else {}))
    rewrite_newest_checkpoint(replica, maybe_kafka, lambda part: part[:-1] + bytes([part[-1] ^ 1]))
    replica.start().http.post("/v1/samples", json=SAMPLES[290:])
    assert replica.breakouts(1) == replayed(save(SAMPLES, tmp_path / "all.jsonl"))
    until(lambda: replica.items("/v1/series")[0]["samples"] == len(SAMPLES), "every sample")
    assert replica.metric("errors_total", cause="damaged_checkpoint") == 1
    assert replica.metric("errors_total", cause="offsets_lost") == 0
    assert "is damaged" in replica.log


def test_a_checkpoint_from_a_newer_release_stops_its_partition_and_is_left_alone(serve, maybe_kafka):
    def as_format(version):
        def change(part):
            body = part[frame.HEADER.size :]
            return frame.HEADER.pack(frame.MAGIC, version, zlib.crc32(body, version)) + body

        return change

    replica = with_two_checkpoints(serve(**maybe_kafka.settings if maybe_kafka else {}))
    rewrite_newest_checkpoint(replica, maybe_kafka, as_format(99))
    replica.start(ready=False).wait_for_metric("errors_total", 1, cause="newer_format")
    assert "format 99" in replica.http.get("/readyz").json()["detail"]
    assert "upgrade breakoutd" in replica.log
    assert replica.stop() == 0

    rewrite_newest_checkpoint(replica, maybe_kafka, as_format(frame.FORMAT))
    assert replica.start().items("/v1/series")[0]["samples"] == 290


def test_input_lost_to_retention_is_reported_and_the_rest_is_read(serve, apache_kafka):
    kafka = apache_kafka
    replica = serve(**kafka.settings)
    kafka.send(messages(SAMPLES[:100]), partition=0)
    replica.wait_for_metric("samples_processed_total", 100)
    replica.stop()
    kafka.send(messages(SAMPLES[100:]), partition=0)
    kafka.delete_before(kafka.input, 0, 130)
    assert len(replica.start().breakouts(1)) == 1
    assert replica.metric("errors_total", cause="offsets_lost") == 1
    assert f"30 messages of {kafka.input} partition 0 were deleted" in replica.log


def test_a_samples_log_lost_to_retention_is_reported_and_the_windows_are_kept(serve, apache_kafka):
    kafka = apache_kafka
    replica = with_two_checkpoints(serve(**kafka.settings | {"partitions": 1}))
    replica.start().http.post("/v1/samples", json=SAMPLES[290:295])
    replica.kill()
    kafka.delete_before(f"{kafka.group}.samples", 0, -1)
    replica.start().http.post("/v1/samples", json=SAMPLES[295:])
    assert len(replica.breakouts(1)) == 1
    assert replica.metric("errors_total", cause="offsets_lost") == 1
    assert "needs the samples log from offset" in replica.log


@pytest.fixture
def small_disk(tmp_path):
    """A file system of 4 MB. Only root can mount one, so this is the one test that CI may have to skip."""
    folder = tmp_path / "disk"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", folder]
    if sys.platform != "linux" or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_full_disk_refuses_samples_clearly_and_recovers(small_disk, serve, tmp_path):
    replica = serve(data_dir=small_disk)
    first, *rest = in_pieces(SAMPLES, 5)
    assert replica.http.post("/v1/samples", json=first).status_code == 202
    with pytest.raises(OSError, match="No space"):
        (small_disk / "filler").write_bytes(bytes(5 * 2**20))

    refused = replica.http.post("/v1/samples", json=rest[0])
    assert refused.status_code == 503
    assert "is full" in refused.json()["detail"]
    replica.wait_for("/readyz", 503)
    assert replica.metric("errors_total", cause="disk_full") >= 1
    assert "is full" in replica.log

    (small_disk / "filler").unlink()
    replica.wait_for("/readyz")
    for piece in rest:
        assert replica.http.post("/v1/samples", json=piece).status_code == 202
    assert replica.breakouts(1) == replayed(save(SAMPLES, tmp_path / "all.jsonl"))
