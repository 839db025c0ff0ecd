"""One partition of the samples log, from restore to the last checkpoint."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Executor
from contextlib import aclosing
from dataclasses import dataclass, field
from typing import TypeVar

from breakoutd import allocator, telemetry
from breakoutd.backends.base import Backend, CheckpointRef, LogBatch
from breakoutd.errors import Damaged, NewerFormat, Unavailable
from breakoutd.health import Health, report
from breakoutd.pipeline import checkpoint
from breakoutd.pipeline.entry import Entry
from breakoutd.pipeline.findings import Findings
from breakoutd.pipeline.frame import unseal
from breakoutd.pipeline.quota import Quota
from breakoutd.pipeline.shard import Shard
from breakoutd.settings import Settings

log = logging.getLogger(__name__)
Result = TypeVar("Result")

WORTH_SAVING = 30
"""New samples per series that make a checkpoint cheaper than detecting them again after a crash."""
OVERDUE_INTERVALS = 10
"""After this many checkpoint intervals, any change is saved."""
IDLE_ENTRIES = 5000
"""Entries without samples change next to nothing, and are saved only so that the log can be trimmed."""
TRANSFERS_AT_ONCE = 3
BACKLOG_SAMPLES = 40_000
"""A shard that held more, and now holds few, has been through a backlog and has freed megabytes of buffers."""


@dataclass
class WorkerContext:
    """What the workers of one replica share."""

    settings: Settings
    backend: Backend
    health: Health
    pool: Executor
    quota: Quota
    stopping: asyncio.Event
    saving: asyncio.Lock = field(default_factory=asyncio.Lock)
    """One checkpoint at a time, so that the other partitions go on detecting."""
    transferring: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(TRANSFERS_AT_ONCE))
    """Bounds the memory in flight when every partition restores, or saves to stop."""


class Worker:
    """May be cancelled at any point: the next owner starts from the last checkpoint and finds the same events."""

    def __init__(self, partition: int, context: WorkerContext, holds_up_readiness: bool = True) -> None:
        self.partition, self._context, self._backend = partition, context, context.backend
        self._name = f"partition {partition}"
        self.shard: Shard | None = None
        """None until restored."""
        self.queued = 0
        self.unsaved_since: float | None = None
        self._offset = 0
        self._saved: CheckpointRef | None = None
        self._unsaved_samples = self._most_held = 0
        self._unpublished: Findings | None = None
        self._working = asyncio.Lock()
        if holds_up_readiness:
            context.health.waiting(self._name, "restoring windows")

    async def run(self) -> None:
        """Returns once the service is stopping and the last checkpoint is written."""
        try:
            await self._context.health.persist(self._name, self._attempt)
        finally:
            self._context.health.forget(self._name)
            self._discard()

    async def published(self) -> None:
        """Wait until the events of all that the shard has taken so far are published. Raises `Unavailable`."""
        async with self._working:
            if self._unpublished and self._unpublished.events:
                raise Unavailable(f"{self._name} has breakouts that are not published yet", "replica")

    async def _attempt(self) -> None:
        try:
            await self._follow()
        except NewerFormat:
            if not self._context.stopping.is_set():  # No retry can succeed, so a stop does not wait for one.
                raise

    async def _follow(self) -> None:
        """The commit order: detect, have the events acknowledged, write the checkpoint, commit its offset."""
        shard = self.shard or await self._restore()
        await self._publish()
        async with aclosing(self._backend.follow(self.partition, self._offset)) as batches:
            async for batch in batches:
                async with self._working:
                    await self._detect(shard, batch)
                    await self._publish()
                leaving = self._context.stopping.is_set()
                if (leaving and self.unsaved_since is not None) or self._checkpoint_due(shard):
                    await self._checkpoint(shard, leaving)
                if leaving:
                    return
                self._context.health.fine(self._name)

    async def _detect(self, shard: Shard, batch: LogBatch) -> None:
        if batch.first != self._offset:
            self._discard()
            raise Unavailable(f"the samples log of {self._name} no longer has offset {self._offset}", "offsets_lost")
        if batch.records:
            try:
                findings = await self._in_pool(shard, lambda: self._consume(shard, batch))
            except NewerFormat:
                raise  # The shard took nothing, and need not be restored for each retry.
            except Exception:
                self._discard()  # It may have taken part of the batch.
                raise
            self._offset += len(batch.records)
            self._unpublished = findings
            self._unsaved_samples += findings.processed + findings.shares
            if self.unsaved_since is None and (findings.processed or findings.shares or findings.expired):
                self.unsaved_since = time.monotonic()
        self.queued = max(0, batch.end - self._offset)

    def _consume(self, shard: Shard, batch: LogBatch) -> Findings:
        entries = []
        for offset, record in enumerate(batch.records, batch.first):
            try:
                entries.append(unseal(record, Entry, f"the samples log of {self._name}"))
            except Damaged as error:
                report("damaged_record", f"skipped offset {offset} in the samples log of {self._name}: {error}")
        started, self._most_held = time.perf_counter(), max(self._most_held, shard.order.size)
        findings = shard.consume(entries)
        if findings.processed:
            telemetry.DETECTION.observe(time.perf_counter() - started)
        if self._most_held > BACKLOG_SAMPLES and shard.order.size < self._most_held // 8:
            self._most_held = 0
            allocator.trim()
        telemetry.PROCESSED.inc(findings.processed)
        telemetry.EXPIRED.inc(findings.expired)
        telemetry.count_dropped(findings.dropped)
        findings.report_faults()
        return findings

    async def _publish(self) -> None:
        if self._unpublished and self._unpublished.events:
            await self._backend.put_notes(self._unpublished.charts)
            for event in await self._backend.publish(self._unpublished.events):
                if not event.escalated:  # Its minor form has been counted.
                    telemetry.BREAKOUTS.labels(event.kind, event.direction).inc()
                if event.severity == "major":
                    telemetry.MAJOR_BREAKOUTS.labels(event.kind, event.direction).inc()
                log.debug("breakout %s in %s", event.id, event.metric)
        self._unpublished = None

    def _checkpoint_due(self, shard: Shard) -> bool:
        if self._context.saving.locked():
            return False
        if self.unsaved_since is None:
            return self._offset - (self._saved.offset if self._saved else 0) > IDLE_ENTRIES
        intervals = (time.monotonic() - self.unsaved_since) / self._context.settings.checkpoint_interval
        worth = WORTH_SAVING * len(shard.roster.inlet_of)  # Buckets and shares have samples, and state, too.
        return intervals >= (1 if self._unsaved_samples >= worth else OVERDUE_INTERVALS)

    async def _checkpoint(self, shard: Shard, leaving: bool) -> None:
        async def parts() -> AsyncIterator[bytes]:
            dump = checkpoint.dump(shard, self._offset)
            while part := await self._in_pool(shard, lambda: next(dump, None)):
                yield part

        async with self._context.transferring if leaving else self._context.saving:
            ref = await self._backend.save_checkpoint(self.partition, self._offset, parts())
        previous, self._saved = self._saved, ref
        self.unsaved_since, self._unsaved_samples = None, 0
        await self._backend.commit(self.partition, ref, previous)
        telemetry.CHECKPOINTS.inc()

    async def _restore(self) -> Shard:
        """Take the newest sound checkpoint that the log goes on from; failing that, the newest sound one at all."""
        async with self._context.transferring:
            shard, stranded = None, []
            async with aclosing(self._backend.list_checkpoints(self.partition)) as listing:
                async for ref in listing:
                    if not _goes_on_from(await self._backend.log_range(self.partition), ref.offset):
                        stranded.append(ref)
                    elif shard := await self._load(ref):
                        break
            while shard is None and stranded:
                shard = await self._load(stranded.pop(0))
            if shard is None:
                shard, self._saved, self._offset = Shard(self._context.settings, self._context.quota), None, 0
        self.shard = shard
        try:
            offsets = await self._backend.log_range(self.partition)
        except BaseException:
            self._discard()
            raise
        if not _goes_on_from(offsets, self._offset):
            report(
                "offsets_lost",
                f"{self._name} needs the samples log from offset {self._offset}, but it now runs from {offsets.start} "
                f"to {offsets.stop}; going on from there, without the samples between",
            )
            self._offset, self._saved, self.unsaved_since = offsets.start, None, time.monotonic()
        return shard

    async def _load(self, ref: CheckpointRef) -> Shard | None:
        shard = Shard(self._context.settings, self._context.quota)
        what = f"the checkpoint of {self._name}"
        loader = checkpoint.Loader(shard, what)
        try:
            async with aclosing(self._backend.read_checkpoint(self.partition, ref)) as parts:
                async for part in parts:
                    await self._in_pool(shard, lambda: loader.add(part))  # noqa: B023
            self._offset, self._saved = loader.finish(), ref
        except BaseException as error:
            self._context.pool.submit(_close, shard)
            if not isinstance(error, Damaged):
                raise
            report("damaged_checkpoint", f"{what} at offset {ref.offset} is damaged: {error}; using the one before")
            return None
        return shard

    def _discard(self) -> None:
        if self.shard:
            self._context.pool.submit(_close, self.shard)
        self.shard = None

    async def _in_pool(self, shard: Shard, work: Callable[[], Result]) -> Result:
        def locked() -> Result:
            with shard.lock:
                return work()

        return await asyncio.get_running_loop().run_in_executor(self._context.pool, locked)


def _goes_on_from(offsets: range, offset: int) -> bool:
    return offsets.start <= offset <= offsets.stop


def _close(shard: Shard) -> None:
    with shard.lock:
        shard.close()
