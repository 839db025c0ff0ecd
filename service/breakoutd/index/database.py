"""One SQLite connection, used from a thread of its own."""

import asyncio
import sqlite3
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from breakoutd.errors import Unavailable

Result = TypeVar("Result")

BUSY_SECONDS = 20
"""How long a write waits for one on another connection to the same file. Reads neither wait nor hold up."""


class Database:
    """Without a path, the database is a temporary file that vanishes with the process, however that ends."""

    def __init__(self, path: Path | None) -> None:
        self.name = str(path or "the temporary index")
        self.connection = sqlite3.connect(path or "", timeout=BUSY_SECONDS, check_same_thread=False)
        if path:
            self.connection.execute("PRAGMA synchronous = FULL")  # A 202 must outlast a power cut.
            self.connection.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="sqlite")

    async def run(self, work: Callable[[sqlite3.Connection], Result]) -> Result:
        """Run `work` as one transaction. Raises `Unavailable` where the file cannot be used."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._transact, work)

    async def rows(self, query: str, parameters: Sequence[Any] = ()) -> list[Any]:
        return await self.run(lambda connection: connection.execute(query, parameters).fetchall())

    async def close(self) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, self.connection.close)
        self._thread.shutdown()

    def _transact(self, work: Callable[[sqlite3.Connection], Result]) -> Result:
        try:
            with self.connection:
                return work(self.connection)
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL:
                raise Unavailable(f"the disk that holds {self.name} is full: free some space", "disk_full") from error
            raise Unavailable(f"cannot use {self.name}: {error}") from error
