import sqlite3
from contextlib import closing

import pytest

from breakoutd.backends.sqlite import SqliteBackend
from breakoutd.errors import NewerFormat, UserError
from breakoutd.events import EXAMPLE, Event
from breakoutd.index import store
from breakoutd.index.store import Note, Selection


async def test_a_folder_serves_one_process(tmp_path):
    first = SqliteBackend(tmp_path)
    with pytest.raises(UserError, match="another breakoutd is using"):
        SqliteBackend(tmp_path)
    await first.close()
    await SqliteBackend(tmp_path).close()


def test_a_file_from_a_newer_release_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "breakoutd.db")) as connection:
        connection.execute("PRAGMA user_version = 99")
    with pytest.raises(NewerFormat, match=r"format 99.*upgrade"):
        SqliteBackend(tmp_path)


def test_a_file_that_is_no_database_is_named(tmp_path):
    (tmp_path / "breakoutd.db").write_text("not a database, though long enough to have a header")
    with pytest.raises(UserError, match=r"breakoutd\.db: file is not a database"):
        SqliteBackend(tmp_path)


async def test_pruning_goes_by_age_and_then_by_count(tmp_path, monkeypatch):
    backend = SqliteBackend(tmp_path)
    await backend.index.add_events([(Event(**EXAMPLE | {"id": str(age)}), age) for age in range(6)])
    await backend.index.add_notes([(Note("kind", str(age), age, b""), age) for age in range(6)])

    async def kept():
        events, notes = await backend.index.newest(Selection(), 10), await backend.index.notes("kind")
        return "".join(event.id for event in events), "".join(note.key for note in notes)

    await backend.index.prune(stored_before=2)
    assert await kept() == ("5432", "5432")
    monkeypatch.setattr(store, "MAX_EVENTS", 3)
    monkeypatch.setattr(store, "MAX_NOTES_OF_A_KIND", 1)
    await backend.index.prune(stored_before=2)
    assert await kept() == ("543", "5")
    await backend.close()
