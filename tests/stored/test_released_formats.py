"""What a release stored opens whole in every later one.

Each file here is a database that the service wrote in a released format. Never write one again: after a change of
format, add the next with `python -m tests.stored.test_released_formats N`. Kafka holds the same sealed records.
"""

import gzip
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from tests.process import Replica
from tests.waiting import until
from tests.workload import START, stepped

FOLDER = Path(__file__).parent
STORED, SAVED = 290, 250
"""Samples of each series that the file holds, and how many of them its checkpoint does."""


def samples(rows):
    """A gauge that has already stepped, and a counter whose rate steps just after the file ends."""
    total, counter = 0, stepped("requests_total", at=300, host="a")
    for sample in counter:
        sample["value"] = total = total + 60 * sample["value"]
    return stepped("cpu", at=200, host="a")[rows] + counter[rows]


def write(path):
    with tempfile.TemporaryDirectory() as folder:
        replica = Replica(folder).start()
        replica.http.post("/v1/markers", json={"text": "Deploy 1.0", "time": START + 199 * 60})
        replica.http.post("/v1/samples", json=samples(slice(SAVED)))
        replica.breakouts(1)
        replica.wait_for_metric("samples_processed_total", 2 * SAVED)
        replica.stop()
        replica.start().http.post("/v1/samples", json=samples(slice(SAVED, STORED)))
        replica.kill()
        with closing(sqlite3.connect(Path(folder, "breakoutd-data/breakoutd.db"))) as connection:
            connection.execute("VACUUM INTO ?", (f"{folder}/whole.db",))
        path.write_bytes(gzip.compress(Path(folder, "whole.db").read_bytes()))


@pytest.mark.parametrize("version", [1])
def test_a_released_database_opens_with_its_windows_events_charts_and_markers(serve, tmp_path, version):
    (tmp_path / "breakoutd.db").write_bytes(gzip.decompress((FOLDER / f"format-{version}.db.gz").read_bytes()))
    service = serve(data_dir=tmp_path, retention="36500d")

    until(lambda: [series["samples"] for series in service.items("/v1/series")] == [STORED, STORED - 1], "the log")
    (old,) = service.breakouts()
    assert (old["metric"], old["timestamp"]) == ("cpu", "2024-01-01T03:20:00Z")
    assert service.get(f"/v1/breakouts/{old['id']}/chart")["points"]
    assert [marker["text"] for marker in service.items("/v1/markers")] == ["Deploy 1.0"]

    service.http.post("/v1/samples", json=samples(slice(STORED, None)))
    new, _ = service.breakouts(2)
    assert (new["metric"], new["timestamp"], round(new["before"])) == ("requests_total", "2024-01-01T05:00:00Z", 50)
    assert service.metric("errors_total") == 0


if __name__ == "__main__":
    write(FOLDER / f"format-{sys.argv[1]}.db.gz")
