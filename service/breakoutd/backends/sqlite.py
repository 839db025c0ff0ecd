"""The embedded backend: everything in one SQLite file, for one process."""

import asyncio
import contextlib
import sqlite3
import uuid
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from pathlib import Path

from breakoutd import clock
from breakoutd.backends import sqlite_schema
from breakoutd.backends.base import CheckpointRef, LogBatch
from breakoutd.errors import UserError
from breakoutd.events import Event
from breakoutd.index.database import Database
from breakoutd.index.store import Index, Note

BATCH_BYTES = 1_000_000
IDLE_SECONDS = 0.25


class SqliteBackend:
    """Raises `UserError` where the folder is unusable or in use, and `NewerFormat` where a later release wrote it."""

    shared = False
    losses = 0

    def __init__(self, data_dir: Path) -> None:
        self.description = f"SQLite in {data_dir}"
        path = data_dir / "breakoutd.db"
        try:
            data_dir.mkdir(parents=True, exist_ok=True)
            self._lock = _lock(data_dir)
            self._database = Database(path)
            self.partitions = _prepare(self._database.connection, path)
            # On a connection of its own, so that a slow query holds up no append.
            self.index = Index(Database(path))
        except (OSError, sqlite3.Error) as error:
            cause = getattr(error, "strerror", error)
            raise UserError(f"cannot use {path}: {cause}; choose a folder with --data-dir") from None
        self._grown = [asyncio.Event() for _ in range(self.partitions)]

    async def open(self) -> None:
        """The file is opened on construction, so that a bad folder stops the command at once."""

    async def close(self) -> None:
        await self.index.database.close()
        await self._database.close()
        self._lock.close()

    async def assignments(self) -> AsyncGenerator[frozenset[int]]:
        while True:
            yield frozenset(range(self.partitions))
            await asyncio.sleep(1)

    async def append(self, records: Sequence[tuple[int, bytes]]) -> None:
        def insert(connection: sqlite3.Connection) -> None:
            for partition, record in records:
                connection.execute(
                    "INSERT INTO samples SELECT partition, next_offset, ? FROM partitions WHERE partition = ?",
                    (record, partition),
                )
                connection.execute(
                    "UPDATE partitions SET next_offset = next_offset + 1 WHERE partition = ?", (partition,)
                )

        await self._database.run(insert)
        for partition, _ in records:
            self._grown[partition].set()

    async def log_range(self, partition: int) -> range:
        return await self._database.run(lambda connection: _range(connection, partition))

    async def follow(self, partition: int, offset: int) -> AsyncGenerator[LogBatch]:
        def read(connection: sqlite3.Connection) -> LogBatch:
            offsets = _range(connection, partition)
            records, size = [], 0
            query = "SELECT record FROM samples WHERE partition = ? AND offset >= ? ORDER BY offset"
            for (record,) in connection.execute(query, (partition, offset)):
                records.append(record)
                if (size := size + len(record)) > BATCH_BYTES:
                    break
            return LogBatch(records, max(offset, offsets.start), offsets.stop)

        while True:
            self._grown[partition].clear()
            batch = await self._database.run(read)
            offset = batch.first + len(batch.records)
            yield batch
            if offset >= batch.end:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._grown[partition].wait(), IDLE_SECONDS)

    async def save_checkpoint(self, partition: int, offset: int, parts: AsyncIterator[bytes]) -> CheckpointRef:
        await self._database.run(lambda connection: _drop_loose_parts(connection, partition))
        name, number = uuid.uuid4().hex, 0
        async for part in parts:
            await self._database.rows(
                "INSERT INTO checkpoint_parts VALUES (?, ?, ?, ?)", (partition, name, number, part)
            )
            number += 1
        statement = "INSERT INTO checkpoints VALUES (NULL, ?, ?, ?)"
        position = await self._database.run(lambda db: db.execute(statement, (partition, name, offset)).lastrowid)
        return CheckpointRef(name, position or 0, offset)

    async def list_checkpoints(self, partition: int) -> AsyncGenerator[CheckpointRef]:
        query = "SELECT name, position, offset FROM checkpoints WHERE partition = ? ORDER BY position DESC"
        for row in await self._database.rows(query, (partition,)):
            yield CheckpointRef(*row)

    async def read_checkpoint(self, partition: int, ref: CheckpointRef) -> AsyncGenerator[bytes]:
        query = "SELECT CAST(part AS BLOB) FROM checkpoint_parts WHERE partition = ? AND name = ? AND number = ?"
        number = 0
        while rows := await self._database.rows(query, (partition, ref.name, number)):
            yield rows[0][0]
            number += 1

    async def commit(self, partition: int, newest: CheckpointRef, previous: CheckpointRef | None) -> None:
        if previous is None:
            return

        def trim(connection: sqlite3.Connection) -> None:
            connection.execute("DELETE FROM samples WHERE partition = ? AND offset < ?", (partition, previous.offset))
            connection.execute(
                "DELETE FROM checkpoints WHERE partition = ? AND position NOT IN (?, ?)",
                (partition, newest.position, previous.position),
            )
            _drop_loose_parts(connection, partition)

        await self._database.run(trim)

    async def publish(self, events: Sequence[Event]) -> list[Event]:
        # Each at a time of its own, since an incident is named after the breakout that was stored first.
        return await self.index.add_events([(event, at) for at, event in enumerate(events, clock.now())])

    async def put_notes(self, notes: Sequence[Note]) -> None:
        await self.index.add_notes([(note, clock.now()) for note in notes])

    async def sync(self) -> None:
        """The index is the store itself, so it is never behind."""


def _lock(data_dir: Path) -> sqlite3.Connection:
    """A second file carries the lock, so that the main one can still be read and backed up."""
    lock = sqlite3.connect(data_dir / "lock", timeout=1, check_same_thread=False)
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise UserError(f"another breakoutd is using {data_dir}; stop it, or choose a folder with --data-dir") from None
    return lock


def _prepare(connection: sqlite3.Connection, path: Path) -> int:
    """Return the number of partitions."""
    sqlite_schema.bring_up_to_date(connection, str(path))
    return int(connection.execute("SELECT count(*) FROM partitions").fetchone()[0])


def _range(connection: sqlite3.Connection, partition: int) -> range:
    (end,) = connection.execute("SELECT next_offset FROM partitions WHERE partition = ?", (partition,)).fetchone()
    (start,) = connection.execute("SELECT min(offset) FROM samples WHERE partition = ?", (partition,)).fetchone()
    return range(end if start is None else start, end)


def _drop_loose_parts(connection: sqlite3.Connection, partition: int) -> None:
    connection.execute(
        "DELETE FROM checkpoint_parts WHERE partition = ? AND name NOT IN (SELECT name FROM checkpoints)", (partition,)
    )
