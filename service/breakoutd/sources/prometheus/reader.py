"""Reads long ranges in parts that are light for the server and for memory, and tries again where that may help."""

import asyncio
from collections import Counter
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Sequence
from typing import NamedTuple

from breakoutd.feeds.limits import MIB
from breakoutd.samples import SECOND, Batch
from breakoutd.settings import Settings
from breakoutd.sources.prometheus.matrix import as_batch
from breakoutd.sources.prometheus.metadata import Metadata
from breakoutd.sources.prometheus.query import Piece, Query
from breakoutd.sources.prometheus.server import Failure, Server

TARGET_REPLY = 12 * MIB
"""About half a million samples, a hundredth of what Prometheus allows a query."""
MOST_STEPS = 10_000
"""Prometheus refuses over 11,000."""
PROBE_STEPS = 5
GROWTH = 8
"""From one range to the next, at most. Series may be about to multiply."""
SHRINKAGE = 4
RECOVERY = 1.05
"""Of the longest range, after a refusal: the server may only have been busy, but a limit should seldom be hit again."""
PAUSES = (0.5, 1, 2, 4, 8)
"""Seconds between attempts. Together they outlast a quick restart."""


class Reader:
    """A query, and how much of it to ask for at once."""

    def __init__(self, query: Query, note: Callable[[str], None]) -> None:
        self.query, self._note = query, note
        self.span = PROBE_STEPS * query.step
        self._longest = self._sized_for_now = float(MOST_STEPS * query.step)

    async def probe(self, now: int) -> None:
        """Try the newest steps. The past may begin empty, and tells nothing of how many series there are now."""
        self.span, self._longest = PROBE_STEPS * self.query.step, MOST_STEPS * self.query.step
        piece, length = await self._read_some(now - self.span, now)
        self._sized_for_now = length * TARGET_REPLY / max(piece.size, 1)
        self._resize(GROWTH * GROWTH * length)

    async def read(self, start: int, end: int) -> AsyncIterator[tuple[Piece, int]]:
        """Gives each piece with the time that it reaches. Raises `Failure`, with the query in its message."""
        while start < end:
            piece, length = await self._read_some(start, end)
            start += length
            self._longest = min(RECOVERY * self._longest, MOST_STEPS * self.query.step)
            self._resize(min(GROWTH * self.span, length * TARGET_REPLY / max(piece.size, 1)))
            yield piece, start

    def reach(self, start: int) -> int:
        """Where the range from `start` should end: always at the end of a step."""
        return start - start % self.query.step + self.span

    async def _read_some(self, start: int, end: int) -> tuple[Piece, int]:
        pauses = iter(PAUSES)
        while True:
            stop = min(end, self.reach(start))
            try:
                return await self.query.read(start, stop), stop - start
            except Failure as failure:
                shorter = failure.heavy and stop - start > self.query.step
                pause = next(pauses, None) if failure.passing else 0 if shorter else None
                if pause is None:
                    failure.args = (f"query {self.query.shown}: {failure}",)
                    raise
                if shorter:
                    self._longest = (stop - start) / SHRINKAGE
                    self._resize(self._longest)
                if failure.wait:
                    self._note(f"{failure}; waiting as long as it asks")
                await asyncio.sleep(max(pause, failure.wait))

    def _resize(self, span: float) -> None:
        self.span = max(1, int(min(span, self._longest, self._sized_for_now) // self.query.step)) * self.query.step


class Part(NamedTuple):
    """All the queries' samples of one stretch of time, so that a histogram's series stay together."""

    batch: Batch
    dropped: Counter[str]

    @classmethod
    async def of(cls, pieces: Sequence[Piece]) -> "Part":
        batch = await asyncio.to_thread(as_batch, [column for piece in pieces for column in piece.columns])
        return cls(batch, sum((piece.dropped for piece in pieces), Counter()))


def readers(server: Server, settings: Settings, note: Callable[[str], None], thin: bool = True) -> list[Reader]:
    metadata = Metadata(server)
    queries = [Query(text, server, metadata, settings, note, thin) for text in settings.queries]
    return [Reader(query, note) for query in {query.text: query for query in queries}.values()]


def settled(server: Server, settings: Settings) -> int:
    """The time up to which the server should have every sample."""
    return server.now() - round(settings.prometheus_delay * SECOND)


async def history(
    settings: Settings, note: Callable[[str], None], thin: bool = True
) -> AsyncGenerator[tuple[Part, float]]:
    """The last `prometheus_since` in parts, oldest first, each with the share that is then done. Raises `Failure`."""
    async with Server(settings) as server:
        empty = every = readers(server, settings, note, thin)
        for reader in every:
            await reader.probe(settled(server, settings))
        # Raw samples are true however new. An expression over samples that have not all arrived is not.
        now, newest_step = server.now() // 1000 * 1000, settled(server, settings)
        ends = {reader: now if reader.query.raw else newest_step for reader in every}
        first = start = now - round(settings.prometheus_since * SECOND)
        while start < now:
            end = min(now, *(reader.reach(start) for reader in every))
            pieces = {one: [piece async for piece, _ in one.read(start, min(end, ends[one]))] for one in every}
            empty = [reader for reader in empty if not any(piece.columns or piece.dropped for piece in pieces[reader])]
            yield await Part.of([piece for own in pieces.values() for piece in own]), (end - first) / (now - first)
            start = end
        for reader in empty:
            nothing = f"query {reader.query.shown} matches nothing in {server.name} in that time"
            if len(empty) == len(every):
                raise Failure(f"{nothing}; check its names and labels, the tenant and --since")
            note(nothing)
