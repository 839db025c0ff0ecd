import sqlite3
from contextlib import closing

import pytest

from breakoutd.index import store
from breakoutd.index.database import Database
from breakoutd.index.incidents import Incidents
from breakoutd.index.open_breakouts import OpenRule
from tests.made_events import event, minor


@pytest.fixture
def connection():
    with closing(sqlite3.connect(":memory:")) as connection:
        yield connection


def layout(connection):
    return connection.execute("SELECT type, name, tbl_name FROM sqlite_master ORDER BY name").fetchall()


def test_migrating_from_nothing_gives_the_schema(connection):
    store.migrate(connection, 0)
    with closing(sqlite3.connect(":memory:")) as new:
        assert layout(connection) == layout(new.executescript(store.SCHEMA)) != []


def test_only_later_formats_are_applied_and_the_caller_can_roll_them_back(connection, monkeypatch):
    connection.executescript("CREATE TABLE a (x); INSERT INTO a VALUES (1)")
    later = "ALTER TABLE a ADD y\n DEFAULT 'one; two';  -- why\nCREATE TABLE b (z)"
    monkeypatch.setattr(store, "MIGRATIONS", {1: "CREATE TABLE a (x);", 3: later})
    connection.execute("BEGIN")
    store.migrate(connection, 1)
    assert connection.execute("SELECT * FROM a LEFT JOIN b").fetchall() == [(1, "one; two", None)]
    connection.rollback()
    assert connection.execute("SELECT * FROM a").fetchall() == [(1,)]


async def test_a_file_of_the_first_release_has_major_breakouts_and_its_links_to_incidents_work():
    index, old = store.Index(Database(None)), event(10**15, host="a")
    text = old.model_dump_json(exclude={"severity", "reason", "major_at", "members"})

    def first_release(connection):
        connection.executescript(store.MIGRATIONS[1])
        row = (old.id, old.series_id, 10**15, 10**15, 10**15, text)
        values = "1, ?, ?, 'cpu', 'shift', 'up', 1, ?, ?, ?, 'pruned', NULL, NULL, '{}', '', ?"
        connection.execute(f"INSERT INTO breakouts VALUES ({values})", row)
        store.migrate(connection, 1)

    await index.database.run(first_release)
    incidents = Incidents(index, OpenRule(0, 0), store.Selection())
    assert await incidents.newest(5) == [await incidents.around("pruned")] == [(10**15, 10**15, old.id, True)]
    assert [one.id for one in await index.newest(store.Selection(severity="major"), 5)] == [old.id]
    assert await index.unknown([minor(old), old]) == []
    await index.database.close()
