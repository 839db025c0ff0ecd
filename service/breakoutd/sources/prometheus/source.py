"""The service's source: loads each query's history, then follows it."""

import asyncio
import logging
import math
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import Self

from breakoutd.health import report
from breakoutd.index import loaded_history
from breakoutd.index.store import Note
from breakoutd.samples import SECOND, Batch
from breakoutd.settings import Settings
from breakoutd.sources.base import Intake
from breakoutd.sources.prometheus.query import Piece
from breakoutd.sources.prometheus.reader import Part, Reader, readers, settled
from breakoutd.sources.prometheus.server import BadQuery, Failure, Server, Unanswerable

log = logging.getLogger(__name__)

POSITION = "prometheus"
"""The kind of note whose time is how far a query has been read. Its body is when it was first read."""
IDLE_SECONDS = 0.2
FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 1, 60
MOST_DOUBLINGS = 10
INTERRUPTION_SECONDS = 10
PROGRESS_SECONDS = 10
REPEAT_SECONDS = 3600
"""A remark that holds for every poll is logged this often."""
CHECK_SECONDS = 3
CATCH_UP = 86_400 * SECOND
"""An outage this long is made good, however little history was asked for."""


@dataclass(eq=False)
class _Followed:
    reader: Reader
    key: str
    position: int = 0
    began: int = 0
    """When it was first read, or 0. What came before is its past."""
    probed: bool = False
    retry_at: float = 0
    failures: int = 0
    """In a row."""
    trouble: str = ""
    families: set[str] = field(default_factory=set)
    """Of the metrics that it has given."""
    told_at: float | None = None
    """When its progress was last logged. None once it has caught up."""


class Prometheus:
    """Among replicas, one polls. A query that fails holds up no other, and leaves the service ready for pushes."""

    name = "Prometheus source"
    keeps_clock = False

    def __init__(self, intake: Intake) -> None:
        self._intake, self._settings = intake, intake.settings
        self._said: dict[str, float] = {}

    @classmethod
    def configured(cls, intake: Intake) -> list[Self]:
        return [cls(intake)] if intake.settings.prometheus_url and intake.settings.queries else []

    async def run(self) -> None:
        self._intake.health.forget(self.name)
        while not self._intake.stopping.is_set():
            if self._intake.leading():
                await self._while_leading()
            await asyncio.sleep(IDLE_SECONDS)

    async def _while_leading(self) -> None:
        """A request may take minutes, and neither a stop nor the next leader should wait for it."""
        polling = asyncio.create_task(self._poll())
        try:
            while self._intake.leading() and not polling.done():
                await asyncio.wait([polling], timeout=IDLE_SECONDS)
            if polling.done():
                polling.result()
        finally:
            polling.cancel()
            await asyncio.wait([polling])

    async def _poll(self) -> None:
        await self._intake.backend.sync()
        async with Server(self._settings) as server:
            queries = [await self._resume(reader, server) for reader in readers(server, self._settings, self._remark)]
            interrupted_at = -math.inf
            while True:
                began = time.monotonic()
                if began - interrupted_at > INTERRUPTION_SECONDS and any(query.failures for query in queries):
                    await self._intake.ingest(Batch.interruption(), {})  # An outage is not its series' silence.
                    interrupted_at = began
                if not self._intake.behind():
                    await self._round(server, [query for query in queries if query.retry_at <= began])
                # While history loads, the server gets as much rest as work.
                await asyncio.sleep(min(max(time.monotonic() - began, IDLE_SECONDS), PROGRESS_SECONDS))

    async def _resume(self, reader: Reader, server: Server) -> _Followed:
        key = blake2b(f"{server.address} {reader.query.text}".encode(), digest_size=16).hexdigest()
        note = await self._intake.index.note(POSITION, key)
        return _Followed(reader, key, note.time, int(note.body)) if note else _Followed(reader, key)

    async def _round(self, server: Server, queries: list[_Followed]) -> None:
        """Queries that have got equally far are read together. One that is behind catches up beside the others."""
        for query in queries:
            if not query.probed:
                try:
                    await query.reader.probe(settled(server, self._settings))
                    query.probed = True
                except Failure as failure:
                    self._failed(query, failure)
        now, horizon = server.now(), settled(server, self._settings)
        since = round(self._settings.prometheus_since * SECOND)
        groups: dict[int, list[_Followed]] = defaultdict(list)
        for query in (query for query in queries if query.probed):
            oldest = horizon - (max(since, CATCH_UP) if query.began else since)
            query.position = max(query.position, oldest - oldest % query.reader.query.step)
            query.began = query.began or now
            groups[query.position].append(query)
        for start, group in groups.items():
            newest = horizon - horizon % group[0].reader.query.step
            if start < (end := min(newest, *(query.reader.reach(start) for query in group))):
                await self._advance(group, start, end)
                for query in group:
                    self._tell_progress(query, newest)

    async def _advance(self, group: list[_Followed], start: int, end: int) -> None:
        """The order of writes: what is past, the samples, then the position."""
        pieces: list[Piece] = []
        past: list[Note] = []
        for query in group:
            try:
                async for piece, reached in query.reader.read(start, end):
                    pieces.append(piece)
                    new = {loaded_history.family(column.series.metric) for column in piece.columns} - query.families
                    query.families |= new
                    past += loaded_history.notes(new, query.began) if start < query.began else []
                    if query.trouble:
                        log.info("query %s works again", query.reader.query.shown)
                    query.position, query.failures, query.trouble = reached, 0, ""
            except Unanswerable as failure:
                # Such as a join that was ambiguous during a rollout. The newest steps work, and this never will.
                query.position = min(end, query.position + (query.reader.query.step << query.failures))
                self._failed(query, failure, "skipping that stretch")
            except Failure as failure:
                self._failed(query, failure)
        if past:
            await self._intake.backend.put_notes(past)
        await self._intake.ingest(*await Part.of(pieces))
        await self._intake.backend.put_notes([Note(POSITION, q.key, q.position, b"%d" % q.began) for q in group])

    def _failed(self, query: _Followed, failure: Failure, consequence: str = "trying again") -> None:
        pause = max(min(FIRST_RETRY_SECONDS << query.failures, LAST_RETRY_SECONDS), failure.wait)
        message = f"{failure}; {consequence}"
        if message != query.trouble:  # One outage is one line in the log.
            report("prometheus", message)
        query.probed, query.trouble, query.retry_at = False, message, time.monotonic() + pause
        query.failures = min(query.failures + 1, MOST_DOUBLINGS)

    def _tell_progress(self, query: _Followed, newest: int) -> None:
        shown, now = query.reader.query.shown, time.monotonic()
        if query.trouble:
            return
        if query.position >= newest:
            if query.told_at is not None:
                log.info("caught up with query %s; following it", shown)
            if not query.families:
                self._remark(f"query {shown} gives nothing so far")
            query.told_at = None
        elif query.told_at is None or now - query.told_at > PROGRESS_SECONDS:
            left = (newest - query.position) / SECOND / 3600
            log.info("loading the history of query %s: %.1f hours of it to go", shown, left)
            query.told_at = now

    def _remark(self, text: str) -> None:
        now = time.monotonic()
        self._said = {said: at for said, at in self._said.copy().items() if now - at < REPEAT_SECONDS}
        if text not in self._said:
            self._said[text] = now
            log.warning("%s", text)


async def check_queries(settings: Settings) -> None:
    """Raises `BadQuery` for one that can never work. Any other trouble may pass, and is left to the service."""
    with suppress(TimeoutError):
        async with Server(settings) as server, asyncio.timeout(CHECK_SECONDS):
            for reader in readers(server, settings, lambda text: None):
                try:
                    await reader.probe(settled(server, settings))
                except BadQuery:
                    raise
                except Failure:
                    pass
