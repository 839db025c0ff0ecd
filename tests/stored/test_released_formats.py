"""What a release stored opens whole in every later one.

Each file here was written by a release. Never write one again: after a release with a new format, add the next with
`python -m tests.stored.test_released_formats FORMAT COMMIT`.
"""

import gzip
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import msgspec
import pytest

from breakoutd.backends import sqlite_schema
from breakoutd.backends.kafka import records
from breakoutd.backends.sqlite import SqliteBackend
from breakoutd.events import Event
from breakoutd.index.charts import read_chart
from breakoutd.index.markers import Marker
from breakoutd.pipeline.entry import Entry
from breakoutd.pipeline.frame import unseal
from tests.kafka.broker import ApacheKafka
from tests.kafka.client import Kafka
from tests.process import Replica
from tests.shards import restored
from tests.stored import releases
from tests.stored.story import SAVED, STORED, samples, store
from tests.waiting import until
from tests.workload import START

FOLDER = Path(__file__).parent


def write_database(path, program):
    with tempfile.TemporaryDirectory() as folder:
        store(Replica(folder), program)
        with closing(sqlite3.connect(Path(folder, "breakoutd-data/breakoutd.db"))) as connection:
            connection.execute("VACUUM INTO ?", (f"{folder}/whole.db",))
        path.write_bytes(gzip.compress(Path(folder, "whole.db").read_bytes()))


def write_topics(path, program):
    with tempfile.TemporaryDirectory() as folder:
        broker = ApacheKafka(folder).start()
        try:
            kafka = Kafka(broker.address)
            store(Replica(folder, **kafka.settings | {"partitions": 1}), program)
            names = {name: f"{kafka.group}.{name}" for name in ("samples", "checkpoints", "notes", "charts")}
            topics = {
                name: [Record(name, r.offset, r.key, r.value, r.headers) for r in kafka.read(topic)]
                for name, topic in (names | {"breakouts": kafka.output}).items()
            }
        finally:
            broker.stop()
    path.write_bytes(gzip.compress(msgspec.msgpack.encode(topics)))


class Record(msgspec.Struct):
    topic: str
    offset: int
    key: bytes | None
    value: bytes
    headers: list[tuple[str, bytes]]


@pytest.fixture
def topics():
    data = gzip.decompress((FOLDER / "format-1.topics.gz").read_bytes())
    return msgspec.msgpack.decode(data, type=dict[str, list[Record]])


def test_released_checkpoints_and_their_closing_records_open(topics):
    *parts, last = topics["checkpoints"]
    ref = records.read_closing(last)
    assert (ref.name.encode(), ref.position) == (last.key, parts[0].offset)
    assert records.write_closing(ref) == last.value
    shard, offset = restored(part.value for part in parts)
    assert offset == ref.offset
    assert sorted(shard.status(row).samples for row in shard.series_at) == [SAVED - 1, SAVED]
    shard.consume(unseal(record.value, Entry, "") for record in topics["samples"] if record.offset >= offset)
    # A counter that had lost its state would go on trial again, and give one rate fewer.
    assert sorted(shard.status(row).samples for row in shard.series_at) == [STORED - 1, STORED]


def test_released_notes_charts_and_events_open(topics):
    notes = {note.kind: note for note in map(records.read_note, topics["notes"] + topics["charts"])}
    (event,) = (Event.read(record.value) for record in topics["breakouts"])
    assert (event.metric, event.timestamp.timestamp()) == ("cpu", START + 200 * 60)
    assert Marker.model_validate_json(notes["marker"].body).text == "Deploy 1.0"
    assert notes["chart"].key == event.id
    times, values = read_chart(notes["chart"])
    sent = {sample["timestamp"]: sample["value"] for sample in samples(slice(SAVED)) if sample["metric"] == "cpu"}
    assert len(times) > 150
    assert values.tolist() == [sent[time] for time in (times // 10**6).tolist()]


def test_entries_and_notes_are_still_written_as_the_first_release_reads_them(topics):
    for record in topics["samples"]:
        assert unseal(record.value, Entry, "").seal() == record.value
    for record in topics["notes"] + topics["charts"]:
        assert records.write_note(records.read_note(record)) == record.value


@pytest.fixture
def database(tmp_path):
    """The path of a file in format 1."""
    (tmp_path / "breakoutd.db").write_bytes(gzip.decompress((FOLDER / "format-1.db.gz").read_bytes()))
    return tmp_path / "breakoutd.db"


def shape(path):
    """The version, the columns of each table, and the indexes."""
    with closing(sqlite3.connect(path)) as connection:
        columns = "SELECT m.name, c.name, c.type, c.pk FROM sqlite_master m LEFT JOIN pragma_table_info(m.name) c"
        return connection.execute("PRAGMA user_version").fetchone()[0], set(connection.execute(columns))


async def test_a_migrated_database_has_the_tables_of_a_new_one(database, tmp_path):
    for folder in (tmp_path, tmp_path / "new"):
        await SqliteBackend(folder).close()
    assert shape(database) == shape(tmp_path / "new/breakoutd.db")
    assert shape(database)[0] == sqlite_schema.FORMAT > 1


def test_a_migration_happens_whole_or_not_at_all(database, monkeypatch):
    before, steps = shape(database), [*sqlite_schema.MIGRATIONS[2], "ALTER TABLE samples ADD COLUMN added TEXT"]
    with closing(sqlite3.connect(database)) as connection:
        monkeypatch.setitem(sqlite_schema.MIGRATIONS, 2, [*steps, "DROP TABLE absent"])
        with pytest.raises(sqlite3.OperationalError, match="absent"):
            sqlite_schema.bring_up_to_date(connection, "the file")
        assert shape(database) == before
        monkeypatch.setitem(sqlite_schema.MIGRATIONS, 2, steps)
        for _ in range(2):
            sqlite_schema.bring_up_to_date(connection, "the file")
    assert ("samples", "added", "TEXT", 0) in shape(database)[1]


def test_a_released_database_opens_with_its_windows_events_charts_and_markers(serve, database):
    service = serve(data_dir=database.parent, retention="36500d")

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
    for ending, write in (("db", write_database), ("topics", write_topics)):
        if not (file := FOLDER / f"format-{sys.argv[1]}.{ending}.gz").exists():
            write(file, releases.command(sys.argv[2]))
