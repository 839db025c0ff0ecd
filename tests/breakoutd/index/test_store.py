import sqlite3
from contextlib import closing

import pytest

from breakoutd.index import store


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
