"""Order: hold samples until no input partition can still bring older ones, then release them sorted by time.

Every decision rests on what the entries say, so a replay of the samples log releases samples in the same way.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from breakoutd.pipeline.entry import Entry, Progress
from breakoutd.pipeline.writers import Writer
from breakoutd.samples import SECOND

PUSHED = -1
"""In place of a record time. Pushed samples wait out the grace, but for no input partition."""
SILENCE = 60 * SECOND
"""A source that no router speaks for this long is not waited for. A rebalance is over well before."""
PATIENT_SAMPLES = 50_000
"""Up to this many are held until every source has been read to its end, which is certain. Then record times count."""
RECORD_SKEW = 2 * SECOND
"""How far record times may disagree with the order of sending."""
CROWDED_SAMPLES = 250_000
"""Past this, routers pause the sources that are ahead."""
CROWDED_SKEW = SECOND // 10
"""What is left of `RECORD_SKEW` in a crowd. A backfill can write more samples in two seconds than may be held."""
MAX_SAMPLES = 1_000_000
"""Past this the oldest are released regardless, and a straggler may be late."""


class Samples(NamedTuple):
    rows: NDArray[np.int32]
    times: NDArray[np.int64]
    values: NDArray[np.float64]

    @classmethod
    def join(cls, pieces: list[Self]) -> Self:
        return pieces[0] if len(pieces) == 1 else cls(*map(np.concatenate, zip(*pieces, strict=True)))

    def pick(self, which: NDArray[np.integer | np.bool]) -> "Samples":
        return Samples(self.rows[which], self.times[which], self.values[which])


@dataclass(slots=True)
class Held:
    stamp: int
    """When they came, on the log's clock."""
    record_time: int
    samples: Samples


class Watermark(msgspec.Struct):
    """How far one input partition has been read."""

    heard: int
    """On the log's clock."""
    record_time: int = 0
    caught_up_at: int = 0
    """On the log's clock: it has been read to its end a grace after this."""


class Order:
    def __init__(self, grace: int) -> None:
        self._grace = grace
        self.stamp = 0
        """Of the latest entry, by its writer's clock."""
        self.clock = 0
        """How long the service has run, by the entries' stamps."""
        self.writers: dict[int, Writer] = {}
        self.sources: dict[str, Watermark] = {}
        self.held: list[Held] = []
        self.size = 0
        self.read_until: int | None = None
        """While crowded: the record time past which a source is too far ahead of the slowest."""

    def take(self, entry: Entry, samples: Samples | None) -> Samples | None:
        """Take an entry and its samples. Return those that can go to the detector now, sorted by time."""
        writer = self._keep_time(entry, bool(samples))
        if entry.progress:
            self._hear(entry.progress, writer)
        ready = []
        if samples and entry.record_time is None and not entry.writer:
            ready.append(samples)  # A replay, or a push to the first release: no tick is to come.
        elif samples:
            self.held.append(Held(self.clock, PUSHED if entry.record_time is None else entry.record_time, samples))
            self.size += len(samples.rows)
        if (aged := writer.log_clock_at(writer.stamp - self._grace)) > writer.aged:
            writer.aged = aged
            ready += self._release_pushed(aged)
        ready += self._release(writer.aged)
        writer.forget_until(min(writer.aged, self.caught_up_at()))
        if not ready:
            return None
        released = Samples.join(ready + self._older_than(Samples.join(ready)))
        in_order = (released.times[1:] >= released.times[:-1]).all()
        return released if in_order else released.pick(np.argsort(released.times, kind="stable"))

    def caught_up_at(self) -> int:
        """On the log's clock: how far every input partition has been read to its end."""
        return min(
            (source.caught_up_at for source in self.sources.values() if self._speaks(source)), default=self.clock
        )

    def _keep_time(self, entry: Entry, has_samples: bool) -> Writer:
        if not self.writers:  # A checkpoint of the first release has times of day in these places.
            for held in self.held:
                held.stamp = min(held.stamp, self.clock)
            for source in self.sources.values():
                source.caught_up_at = 0
        if entry.writer not in self.writers:
            self.writers = {name: w for name, w in self.writers.items() if self.clock - w.elapsed <= SILENCE}
            self.writers[entry.writer] = Writer(entry.stamp, self.clock)
        writer = self.writers[entry.writer]
        writer.advance(entry.stamp, self.clock)
        # Samples move the clock on, so that no earlier mark covers them.
        self.stamp, self.clock = entry.stamp, max(self.clock + has_samples, writer.elapsed)
        writer.mark(self.clock, self._grace)
        return writer

    def _hear(self, progress: Progress, writer: Writer) -> None:
        listed = {*progress.roster, *progress.sources}
        self.sources = {name: s for name, s in self.sources.items() if name in listed or self._speaks(s)}
        for name in listed - self.sources.keys():
            self.sources[name] = Watermark(self.clock)
        for name, (record_time, reading) in progress.sources.items():
            # A reading from after the entry's own was taken before the clock stepped back.
            caught_up_at = writer.log_clock_at(reading - self._grace) if reading <= writer.stamp else 0
            self.sources[name] = Watermark(self.clock, record_time, max(caught_up_at, self.sources[name].caught_up_at))

    def _speaks(self, source: Watermark) -> bool:
        return self.clock - source.heard <= SILENCE

    def _release_pushed(self, until: int) -> list[Samples]:
        released = [held.samples for held in self.held if held.record_time == PUSHED and held.stamp <= until]
        self.held = [held for held in self.held if held.record_time != PUSHED or held.stamp > until]
        self.size -= sum(len(samples.rows) for samples in released)
        return released

    def _release(self, aged: int) -> list[Samples]:
        sources = [source for source in self.sources.values() if self._speaks(source)]
        # Each release costs a pass over what stays, so pressure is let off in halves.
        enough = self.size // 2 if self.size > PATIENT_SAMPLES else self.size
        forced = MAX_SAMPLES * 3 // 4 if self.size > MAX_SAMPLES else self.size
        skew = CROWDED_SKEW if self.size > CROWDED_SAMPLES else RECORD_SKEW
        count, behind = 0, []
        for held in self.held:
            behind = [s.record_time for s in sources if s.caught_up_at < held.stamp]
            if held.record_time == PUSHED or not sources:  # The entry that names the sources may be still to come.
                passed = held.stamp <= aged
            else:
                passed = not behind or (self.size > enough and min(behind) > held.record_time + skew)
            if not passed and self.size <= forced:
                break
            count += 1
            self.size -= len(held.samples.rows)
        self.read_until = min(behind) + 2 * CROWDED_SKEW if behind and self.size > CROWDED_SAMPLES else None
        released, self.held = self.held[:count], self.held[count:]
        return [held.samples for held in released]

    def _older_than(self, released: Samples) -> list[Samples]:
        """Take out the held samples that would be late once these have gone."""
        if not self.held or not len(released.rows):
            return []
        newest = np.full(int(released.rows.max()) + 2, np.iinfo(np.int64).min)
        np.maximum.at(newest, released.rows, released.times)
        pulled = []
        for held in self.held:
            older = held.samples.times < newest.take(held.samples.rows, mode="clip")
            if older.any():
                pulled.append(held.samples.pick(older))
                held.samples = held.samples.pick(~older)
                self.size -= len(pulled[-1].rows)
        return pulled
