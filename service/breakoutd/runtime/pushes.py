"""Writes pushed samples to the samples log, and after them the empty entries that end their grace."""

import asyncio
import time
from collections import deque
from collections.abc import Iterable

from breakoutd import steady_clock
from breakoutd.backends.base import Backend
from breakoutd.pipeline.entry import Entry
from breakoutd.pipeline.merging import Merging
from breakoutd.pipeline.route import route
from breakoutd.pipeline.writers import MARKS_IN_A_GRACE
from breakoutd.samples import Batch
from breakoutd.threads import ROUTING

SHORTEST_PAUSE_SECONDS = 0.02
"""Between ticks, each of which is a durable write."""


class Pushes:
    """Detection sees no clock but the log's, so only a later entry can tell it that time has passed."""

    def __init__(self, backend: Backend, grace: float, merging: Merging) -> None:
        self._merging = merging
        self._backend, self._spacing = backend, grace / MARKS_IN_A_GRACE
        self._wait = grace + self._spacing
        self._due: deque[tuple[float, set[int]]] = deque()
        self._added = asyncio.Event()

    async def store(self, batch: Batch) -> None:
        records = await ROUTING.run(route, batch, self._backend.partitions, _entry(), self._merging)
        try:
            await self._backend.append(records)
        finally:  # After a failure, some may have arrived.
            self._tick_after_grace(partition for partition, _ in records)

    async def tick(self, partitions: Iterable[int]) -> None:
        record = await ROUTING.run(_entry().seal)  # So that it overtakes no push.
        await self._backend.append([(partition, record) for partition in partitions])

    async def take_over(self, partitions: Iterable[int]) -> None:
        """End the grace of what a process that has gone may have left waiting."""
        await self.tick(partitions)
        self._tick_after_grace(partitions)

    async def run(self) -> None:
        """Never returns. After a failure, a new call makes up for the ticks that were missed."""
        while True:
            await self._added.wait()
            await asyncio.sleep(self._due[0][0] - time.monotonic())
            now = time.monotonic()
            due: set[int] = set()
            while self._due and self._due[0][0] <= now:
                due |= self._due.popleft()[1]
            try:
                await self.tick(due)
            except BaseException:
                self._due.appendleft((now, due))
                raise
            if not self._due:
                self._added.clear()
            await asyncio.sleep(max(self._spacing, SHORTEST_PAUSE_SECONDS))

    def _tick_after_grace(self, partitions: Iterable[int]) -> None:
        self._due.append((time.monotonic() + self._wait, set(partitions)))
        self._added.set()


def _entry() -> Entry:
    return Entry(steady_clock.now(), writer=steady_clock.WRITER)
