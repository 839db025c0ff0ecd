"""The tables of the SQLite file, and the steps from each earlier format. The index has its own of both."""

import sqlite3

from breakoutd.errors import check_format
from breakoutd.index import store

FORMAT = 2
PARTITIONS = 4
"""Enough for the worker threads that one file can keep busy. A file keeps the number that it was made with."""

SCHEMA = f"""
PRAGMA journal_mode = WAL;
BEGIN;
{store.SCHEMA}
CREATE TABLE partitions (partition INTEGER PRIMARY KEY, next_offset INTEGER NOT NULL);
INSERT INTO partitions VALUES {", ".join(f"({partition}, 0)" for partition in range(PARTITIONS))};
CREATE TABLE samples (
    partition INTEGER NOT NULL, offset INTEGER NOT NULL, record BLOB NOT NULL, PRIMARY KEY (partition, offset)
);
CREATE TABLE checkpoints (
    position INTEGER PRIMARY KEY AUTOINCREMENT, partition INTEGER NOT NULL, name TEXT NOT NULL, offset INTEGER NOT NULL
);
CREATE TABLE checkpoint_parts (
    partition INTEGER NOT NULL, name TEXT NOT NULL, number INTEGER NOT NULL, part BLOB NOT NULL,
    PRIMARY KEY (partition, name, number)
);
PRAGMA user_version = {FORMAT};
COMMIT;
"""

MIGRATIONS: dict[int, list[str]] = {2: []}
"""What each format changes in the one before, keyed as the index's are. A new column goes here and in `SCHEMA`."""


def bring_up_to_date(connection: sqlite3.Connection, name: str) -> None:
    """Create the tables, or migrate them in one transaction. Raises `NewerFormat`, with nothing written."""
    (found,) = connection.execute("PRAGMA user_version").fetchone()
    check_format(name, found, FORMAT)
    if found == 0:
        connection.executescript(SCHEMA)
    elif found < FORMAT:
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            for version in range(found + 1, FORMAT + 1):
                for statement in MIGRATIONS[version]:
                    connection.execute(statement)
            store.migrate(connection, found)
            connection.execute(f"PRAGMA user_version = {FORMAT}")
