"""The running service: a backend, the sources that feed it, and a worker for each partition that this replica owns."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable, Coroutine, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, suppress
from typing import Any

from breakoutd import clock, steady_clock, telemetry
from breakoutd.backends.configured import configured_backend
from breakoutd.errors import Unavailable
from breakoutd.health import Health, keep_running, report
from breakoutd.index.store import Note
from breakoutd.pipeline.merging import Merging
from breakoutd.pipeline.quota import Quota
from breakoutd.pipeline.worker import Worker, WorkerContext
from breakoutd.pipeline.writers import LONGEST_TICK
from breakoutd.runtime.kernels import compile_pipeline
from breakoutd.runtime.pushes import Pushes
from breakoutd.samples import SECOND, Batch
from breakoutd.settings import Settings
from breakoutd.sources.base import Intake, Source
from breakoutd.sources.kafka_topics import KafkaTopics
from breakoutd.sources.prometheus.source import Prometheus

log = logging.getLogger(__name__)

SOURCES: list[Callable[[Intake], Sequence[Source]]] = [
    KafkaTopics.configured,
    Prometheus.configured,
]

OWNER = "owner"
"""The kind of note that gives, for a partition, the URL of the replica that owns it."""
STOP_SECONDS = 15
"""For the last checkpoints. Work that misses it is done again at the next start."""
DRAIN_SECONDS = 5
QUIET_SECONDS = 2
"""With no push for this long, a replica that is stopping takes it that none is on its way."""
MAX_QUEUED = 5000
"""Entries that may wait in one partition of the embedded log before pushes are turned away."""
PAUSING_QUEUE = 64
"""Entries waiting in one partition that pause the sources. Further ahead, a router would hear of drift too late."""
HOUSEKEEPING_SECONDS = 600
WATCH_SECONDS = 2


class Service:
    """Construct it inside a running event loop. Raises `UserError` where the settings cannot work."""

    def __init__(self, settings: Settings, url: str = "") -> None:
        self.settings, self.url = settings, url
        self.health = Health()
        self.backend = configured_backend(settings, self.health)
        self.index = self.backend.index
        self.stopping = asyncio.Event()
        self.opened = asyncio.Event()
        """Set once the backend can be used and the index is up to date."""
        self.compiled = asyncio.Event()
        self.workers: dict[int, Worker] = {}
        pool = ThreadPoolExecutor(settings.workers, thread_name_prefix="detect")
        self._context = WorkerContext(
            settings, self.backend, self.health, pool, Quota(settings.max_series, settings.rules), self.stopping
        )
        self._pushes = Pushes(self.backend, settings.reorder_grace, Merging(settings))
        self._last_push = -math.inf
        self._working: dict[int, asyncio.Task[None]] = {}
        self._reading: list[asyncio.Task[None]] = []
        self._background: set[asyncio.Task[None]] = set()
        self.sources = [source for configured in SOURCES for source in configured(self)]
        """More may be added before `start`."""
        self._export_gauges()

    def start(self) -> None:
        """Returns at once. `health` tells when the service is ready."""
        self.health.waiting("kernels", "compiling kernels; only the first start needs to")
        self.health.waiting("backend", "connecting")
        self.spawn(self._compile())
        self.spawn(self._open())

    def supervise(self, name: str, action: Callable[[], Awaitable[None]]) -> None:
        """Run `action` in the background until it returns or the service stops, and again after any failure."""
        self.spawn(keep_running(name, action))

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """Run `work` in the background, once. If it fails, so does `/healthz`, since only a restart brings it back."""
        task = asyncio.create_task(work, name=getattr(work, "__qualname__", None))
        self._background.add(task)
        task.add_done_callback(self._ended)

    def _ended(self, task: asyncio.Task[None]) -> None:
        self._background.discard(task)
        if not task.cancelled() and (error := task.exception()):
            report("internal", f"{task.get_name()} failed; the service needs a restart", error)
            self.health.dead(task.get_name())

    async def drain(self) -> None:
        """Say that this replica is not ready, and go on until its senders have moved to the others."""
        self.health.waiting("stopping", "stopping")
        deadline = time.monotonic() + DRAIN_SECONDS
        while self.backend.shared and (left := min(self._last_push + QUIET_SECONDS, deadline) - time.monotonic()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(left)

    async def stop(self) -> None:
        self.stopping.set()
        self.health.waiting("stopping", "stopping")
        finishing = [*self._reading, *self._working.values()]
        if finishing and (await asyncio.wait(finishing, timeout=STOP_SECONDS))[1]:
            log.warning("stopping without a last checkpoint; the next start goes on from the one before")
        if remaining := [*finishing, *self._background]:
            for task in remaining:
                task.cancel()
            await asyncio.wait(remaining, timeout=STOP_SECONDS / 5)
        with suppress(TimeoutError):
            await asyncio.wait_for(self.backend.close(), STOP_SECONDS / 5)
        self._context.pool.shutdown(wait=False, cancel_futures=True)

    async def ingest(self, batch: Batch, dropped: Mapping[str, int]) -> None:
        """Store pushed samples durably, and count those that the decoder left out. Raises `Unavailable`."""
        if batch:
            await self._admit_push()
            await self._pushes.store(batch)
        telemetry.ACCEPTED.inc(len(batch))
        telemetry.count_dropped(dropped)

    def leading(self) -> bool:
        """Whether this is the replica to do what only one may."""
        return 0 in self.workers and not self.stopping.is_set()

    def behind(self) -> bool:
        return any(worker.queued > PAUSING_QUEUE for worker in self.workers.values() if worker.shard)

    def read_until(self) -> int | None:
        """The record time past which the router is to pause an input partition, if any."""
        if self.behind():
            return -1
        orders = [worker.shard.order for worker in self.workers.values() if worker.shard]
        return max((order.read_until for order in orders if order.read_until is not None), default=None)

    async def wait_until_open(self, seconds: float = 2) -> None:
        """Raises `Unavailable`, with the reason, where it takes longer."""
        if not self.opened.is_set():
            try:
                await asyncio.wait_for(self.opened.wait(), seconds)
            except TimeoutError:
                raise Unavailable(f"not ready: {'; '.join(self.health.troubles())}", "broker") from None

    async def _admit_push(self) -> None:
        self._last_push = time.monotonic()
        await self.wait_until_open()
        if not self.backend.shared and any(worker.queued > MAX_QUEUED for worker in self.workers.values()):
            raise Unavailable("samples are arriving faster than they can be detected on", "overload")

    async def _compile(self) -> None:
        await self.health.persist("kernels", lambda: asyncio.to_thread(compile_pipeline))
        self.health.forget("kernels")
        self.compiled.set()

    async def _open(self) -> None:
        await self.health.persist("backend", self.backend.open)
        await self.health.persist("backend", self.backend.sync)
        self.health.waiting("group", "joining the consumer group")
        self.spawn(self.health.persist("group", self._follow_assignments))
        self.spawn(self.health.persist("backend", self._watch_backend))
        self.spawn(self.health.persist("housekeeping", self._keep_house))
        self.supervise("the end of pushes' grace", self._pushes.run)
        for source in self.sources if not self.stopping.is_set() else ():
            self.health.waiting(source.name, f"starting the {source.name}")
            self._reading.append(asyncio.create_task(self.health.persist(source.name, source.run)))
        self.opened.set()

    async def _follow_assignments(self) -> None:
        announced, losses = None, self.backend.losses
        async with aclosing(self.backend.assignments()) as assignments:
            async for owned in assignments:
                if self.stopping.is_set():
                    continue
                if leaving := [self._working.pop(partition) for partition in self.workers.keys() - owned]:
                    self.workers = {
                        partition: worker for partition, worker in self.workers.items() if partition in owned
                    }
                    for task in leaving:
                        task.cancel()
                    await asyncio.wait(leaving)
                for partition in owned - self.workers.keys():
                    # A replica that takes over a partition goes on taking samples, so it stays ready.
                    self.workers[partition] = Worker(partition, self._context, holds_up_readiness=announced is None)
                    self._working[partition] = asyncio.create_task(self.workers[partition].run())
                if owned != announced and self.backend.shared:
                    log.info("detecting on %d of %d partitions", len(owned), self.backend.partitions)
                if gained := owned - (announced or frozenset()):
                    await self._pushes.take_over(gained)
                announced = owned
                found = self.backend.losses
                await self._claim(owned, afresh=found != losses)
                losses = found
                self.health.fine("group")

    async def _claim(self, owned: frozenset[int], afresh: bool) -> None:
        """Tell other replicas where these partitions are, wherever the notes say otherwise or have expired."""
        if self.backend.shared:
            urls = {note.key: note.body.decode() for note in await self.index.notes(OWNER)}
            if stale := [str(partition) for partition in owned if afresh or urls.get(str(partition)) != self.url]:
                await self.backend.put_notes([Note(OWNER, key, clock.now(), self.url.encode()) for key in stale])

    async def _watch_backend(self) -> None:
        """Ask the backend something regularly, so that readiness is true even when no sample flows."""
        ticked, ticking = 0, not any(source.keeps_clock for source in self.sources)
        while True:
            await self.backend.sync()
            if ticking and steady_clock.now() - ticked > LONGEST_TICK // 2:
                ticked = steady_clock.now()  # This keeps the log's clock going, by which idle series expire.
                await self._pushes.tick(list(self.workers))
            self.health.fine("backend")
            await asyncio.sleep(WATCH_SECONDS)

    async def _keep_house(self) -> None:
        while True:
            await self.index.prune(steady_clock.at_the_earliest() - round(self.settings.retention * SECOND))
            self.health.forget("housekeeping")
            await asyncio.sleep(min(HOUSEKEEPING_SECONDS, self.settings.retention / 4))

    def _export_gauges(self) -> None:
        def checkpoint_age() -> float:
            now = time.monotonic()
            return max((now - (worker.unsaved_since or now) for worker in self.workers.values()), default=0)

        telemetry.READY.set_function(lambda: not self.health.troubles())
        telemetry.SERIES.set_function(lambda: self._context.quota.used)
        telemetry.SERIES_LIMIT.set_function(self._context.quota.capacity)
        telemetry.PARTITIONS.set_function(lambda: len(self.workers))
        telemetry.QUEUE_DEPTH.set_function(lambda: sum(worker.queued for worker in self.workers.values()))
        telemetry.HELD.set_function(lambda: sum(w.shard.order.size for w in self.workers.values() if w.shard))
        telemetry.CHECKPOINT_AGE.set_function(checkpoint_age)
