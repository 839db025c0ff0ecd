"""The loop that reads the input topics, and writes their samples to the samples log."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from breakoutd import steady_clock, telemetry
from breakoutd.backends.kafka.backend import KafkaBackend
from breakoutd.backends.kafka.inputs import Bookmark, DeadLetter, Inputs
from breakoutd.feeds.compression import GZIP_MAGIC
from breakoutd.feeds.decoder import Decoder
from breakoutd.pipeline.entry import Entry, Progress
from breakoutd.pipeline.merging import Merging
from breakoutd.pipeline.route import route
from breakoutd.pipeline.writers import LONGEST_TICK
from breakoutd.samples import SECOND
from breakoutd.sources.base import Intake
from breakoutd.threads import DECODING

ROUND_SECONDS = 0.2
"""A round costs a write to every partition and a commit, however few samples it has."""
BACKLOG_ROUND_SECONDS = 1
"""With more than a full round unread, throughput counts for more than delay."""
ROUND_SAMPLES = 200_000
QUICK_BYTES = 192 * 1024
"""So little is decoded in about 2 ms, and handing it to a thread on another core would double that."""
DETAILS_PER_LETTER = 5


@dataclass
class _Round:
    record_time: int = 0
    letters: list[DeadLetter] = field(default_factory=list)


class _Routed(NamedTuple):
    records: list[tuple[int, bytes]]
    letters: list[DeadLetter]
    bookmark: Bookmark
    accepted: int
    dropped: Mapping[str, int]


class KafkaTopics:
    """The router. Every replica reads some of the input partitions."""

    name = "router"
    keeps_clock = True

    def __init__(self, intake: Intake, backend: KafkaBackend) -> None:
        self._intake, self._settings, self._backend = intake, intake.settings, backend
        self._decoder = Decoder(self._settings.keep, self._settings.drop, self._settings.quantiles)
        self._merging = Merging(self._settings)
        self._last_samples = self._last_told = self._told_caught_up = 0

    @classmethod
    def configured(cls, intake: Intake) -> list[Self]:
        """The input topics are on the cluster that holds the log."""
        return [cls(intake, intake.backend)] if isinstance(intake.backend, KafkaBackend) else []

    async def run(self) -> None:
        """Each round is read while the broker takes the one before."""
        self._decoder.take()  # A failed session's samples will be read again.
        self._last_samples = steady_clock.now()
        async with Inputs.join(self._backend, self._settings) as inputs:
            routed = await self._route(inputs)
            while not self._intake.stopping.is_set():
                storing = asyncio.create_task(self._store(inputs, routed))
                try:
                    routed = await self._route(inputs)
                finally:
                    await storing
            await self._store(inputs, routed)

    async def _route(self, inputs: Inputs) -> _Routed:
        gathered = await self._gather(inputs)
        progress = Progress(inputs.roster(), await inputs.progress())
        batch, dropped = await DECODING.run(self._decoder.take)
        # Another router, of which this one hears nothing, may have brought samples too.
        if len(batch) or not progress.sources.keys() >= set(progress.roster):
            self._last_samples = steady_clock.now()
        records = []
        if batch or self._worth_telling(progress):
            head = Entry(steady_clock.now(), gathered.record_time, progress, writer=steady_clock.WRITER)
            records = await DECODING.run(route, batch, self._backend.partitions, head, self._merging)
            self._last_told = head.stamp
            self._told_caught_up = min((at for _, at in progress.sources.values()), default=0)
        return _Routed(records, gathered.letters, inputs.bookmark(), len(batch), dropped)

    async def _store(self, inputs: Inputs, routed: _Routed) -> None:
        """The commit order: the samples log, then dead letters, then the input's offsets."""
        if routed.records:
            await self._backend.append(routed.records)
        await inputs.reject(routed.letters)
        await inputs.commit(routed.bookmark)
        telemetry.ACCEPTED.inc(routed.accepted)
        telemetry.count_dropped(routed.dropped)
        inputs.hold_back(self._intake.read_until())
        if routed.bookmark.generation:
            self._intake.health.fine(self.name)

    async def _gather(self, inputs: Inputs) -> _Round:
        gathered = _Round()
        deadline = time.monotonic() + (BACKLOG_ROUND_SECONDS if inputs.lag > ROUND_SAMPLES else ROUND_SECONDS)
        while (left := deadline - time.monotonic()) > 0 and self._decoder.pending < ROUND_SAMPLES:
            fetched = await inputs.poll(left)
            gathered.record_time = max(gathered.record_time, inputs.record_time(fetched))
            rest = {
                partition: others
                for partition, records in fetched.items()
                if (others := self._decoder.decode_usual(records, self._settings.formats.get(partition.topic)))
            }
            if _slow_to_decode(rest):
                await DECODING.run(self._decode, rest, gathered)
            else:
                self._decode(rest, gathered)
                await asyncio.sleep(0)  # A poll of buffered records does not let other tasks run.
        return gathered

    def _decode(self, fetched: Mapping[Any, Sequence[Any]], gathered: _Round) -> None:
        for partition, records in fetched.items():
            for record, rejections in self._decoder.decode_records(
                records, self._settings.formats.get(partition.topic)
            ):
                details = [
                    f"item {rejection.position}: {rejection.detail}" if rejection.position else rejection.detail
                    for rejection in rejections[:DETAILS_PER_LETTER]
                ]
                gathered.letters.append(DeadLetter(partition, record, rejections[0].reason, "; ".join(details)))

    def _worth_telling(self, progress: Progress) -> bool:
        """Idle sources must say so while samples may be held. Only a router that reads them all knows that none is."""
        settled = self._told_caught_up > self._last_samples + 2 * self._settings.reorder_grace * SECOND
        overdue = steady_clock.now() - self._last_told > LONGEST_TICK // 2
        return bool(progress.sources and not settled) or overdue


def _slow_to_decode(fetched: Mapping[Any, Sequence[Any]]) -> bool:
    """A few gzipped kilobytes can hold megabytes."""
    values = [value for records in fetched.values() for record in records if (value := record.value)]
    return sum(map(len, values)) > QUICK_BYTES or GZIP_MAGIC[0] in [value[0] for value in values]
