"""Order: hold samples until no input partition can still bring older ones, then release them sorted by time.

Every decision rests on what the entries say, so a replay of the samples log releases samples in the same way.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from breakoutd.pipeline.entry import Entry, Progress
from breakoutd.samples import SECOND

LONGEST_TICK = 10 * SECOND
"""The log's clock counts no more than this between two entries, so an outage ages neither sources nor series."""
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
    record_time: int
    samples: Samples


class Watermark(msgspec.Struct):
    """How far one input partition has been read."""

    heard: int
    """On the log's clock."""
    record_time: int = 0
    caught_up_at: int = 0


class Order:
    def __init__(self, grace: int) -> None:
        self._grace = grace
        self.stamp = 0
        self.clock = 0
        """How long the service has run, by the entries' stamps."""
        self.sources: dict[str, Watermark] = {}
        self.held: list[Held] = []
        self.size = 0
        self.read_until: int | None = None
        """While crowded: the record time past which a source is too far ahead of the slowest."""

    def take(self, entry: Entry, samples: Samples | None) -> Samples | None:
        """Take an entry and its samples. Return those that can go to the detector now, sorted by time."""
        self.clock += min(max(entry.stamp - self.stamp, 0), LONGEST_TICK)
        self.stamp = max(self.stamp, entry.stamp)
        if entry.progress:
            self._hear(entry.progress)
        ready = []
        if samples and entry.record_time is None:
            ready.append(samples)
        elif samples:
            self.held.append(Held(entry.stamp, entry.record_time or 0, samples))
            self.size += len(samples.rows)
        ready += self._release()
        if not ready:
            return None
        released = Samples.join(ready + self._older_than(Samples.join(ready)))
        return released.pick(np.argsort(released.times, kind="stable"))

    def _hear(self, progress: Progress) -> None:
        listed = {*progress.roster, *progress.sources}
        self.sources = {name: s for name, s in self.sources.items() if name in listed or self._speaks(s)}
        for name in listed - self.sources.keys():
            self.sources[name] = Watermark(self.clock)
        for name, (record_time, caught_up_at) in progress.sources.items():
            self.sources[name] = Watermark(self.clock, record_time, max(caught_up_at, self.sources[name].caught_up_at))

    def _speaks(self, source: Watermark) -> bool:
        return self.clock - source.heard <= SILENCE

    def _release(self) -> list[Samples]:
        sources = [source for source in self.sources.values() if self._speaks(source)]
        # Each release costs a pass over what stays, so pressure is let off in halves.
        enough = self.size // 2 if self.size > PATIENT_SAMPLES else self.size
        forced = MAX_SAMPLES * 3 // 4 if self.size > MAX_SAMPLES else self.size
        skew = CROWDED_SKEW if self.size > CROWDED_SAMPLES else RECORD_SKEW
        count, behind = 0, []
        for held in self.held:
            behind = [s.record_time for s in sources if s.caught_up_at < held.stamp + self._grace]
            passed = not behind or (self.size > enough and min(behind) > held.record_time + skew)
            if not sources and self.stamp < held.stamp + self._grace:
                break  # The entry that names the sources is still to come.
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
