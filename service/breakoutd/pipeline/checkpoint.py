"""A shard as a run of sealed parts, and back: a head, the series in slices, and last the samples held for ordering."""

from collections.abc import Iterator

import msgspec
import numpy as np

from breakoutd.errors import Damaged, NewerFormat
from breakoutd.pipeline import frame, stored_rates
from breakoutd.pipeline.order import Held, Samples, Watermark
from breakoutd.pipeline.shard import Shard
from breakoutd.pipeline.writers import Writer
from breakoutd.samples import Series
from edm.stream.state import storage

SLICE_SERIES = 250
"""Writing and reading go a slice at a time, so that neither needs a second copy of the state in memory."""


class Head(msgspec.Struct, tag="head"):
    offset: int
    series: int


class Slice(msgspec.Struct, tag="slice"):
    keys: bytes
    last_seen: bytes
    windows: bytes
    rates: bytes
    rates_version: int = 1


class HeldSamples(msgspec.Struct):
    stamp: int
    record_time: int
    series: bytes
    """Each sample's series, by its place in the checkpoint."""
    times: bytes
    values: bytes


class Tail(msgspec.Struct, tag="tail"):
    stamp: int
    clock: int
    sources: dict[str, Watermark]
    held: list[HeldSamples]
    writers: dict[int, Writer] = {}


def dump(shard: Shard, offset: int) -> Iterator[bytes]:
    """The shard must not consume anything until the last part has been taken."""
    return (frame.seal(part, frame.FORMAT) for part in _parts(shard, offset))


def _parts(shard: Shard, offset: int) -> Iterator[Head | Slice | Tail]:
    rows = np.fromiter(shard.series_at, np.int32, len(shard.series_at))
    yield Head(offset, len(rows))
    for start in range(0, len(rows), SLICE_SERIES):
        some = rows[start : start + SLICE_SERIES]
        keys = b"\n".join(shard.series_at[row].key for row in some.tolist())
        last_seen = shard.last_seen[some].astype("<i8").tobytes()
        yield Slice(keys, last_seen, shard.bank.dump(some), shard.rates.dump(some), stored_rates.VERSION)
    place_of = np.zeros(len(shard.last_seen), "<i4")
    place_of[rows] = np.arange(len(rows))
    order = shard.order
    held = [
        HeldSamples(
            held.stamp,
            held.record_time,
            place_of[held.samples.rows].tobytes(),
            held.samples.times.astype("<i8").tobytes(),
            held.samples.values.astype("<f8").tobytes(),
        )
        for held in order.held
    ]
    yield Tail(order.stamp, order.clock, order.sources, held, order.writers)


class Loader:
    """Fills an empty shard from parts. Raises `Damaged` or `NewerFormat`, after which the shard is of no use."""

    def __init__(self, shard: Shard, what: str) -> None:
        self._shard, self._what = shard, what
        self._head: Head | None = None
        self._rows: list[int] = []
        self._whole = False

    def add(self, data: bytes) -> None:
        part: Head | Slice | Tail = frame.unseal(data, Head | Slice | Tail, self._what)  # type: ignore[arg-type]
        if isinstance(part, Head):
            self._head = part
        elif isinstance(part, Slice):
            try:
                self._add_slice(part)
            except storage.NewerFormat as error:
                raise NewerFormat(f"{self._what} is from a newer release ({error})") from error
            except ValueError as error:
                raise Damaged(str(error)) from error
        elif self._head and self._head.series == len(self._rows):
            self._add_tail(part)
            self._whole = True

    def finish(self) -> int:
        """Return the offset of the samples log to go on from."""
        if not self._whole or self._head is None:
            raise Damaged("a part is missing")
        return self._head.offset

    def _add_slice(self, part: Slice) -> None:
        shard = self._shard
        rows = shard.bank.load(part.windows)
        shard.rates.load(rows, part.rates, part.rates_version)
        shard.adopt([Series.from_key(key) for key in part.keys.split(b"\n")], rows)
        shard.last_seen[rows] = np.frombuffer(part.last_seen, "<i8")
        self._rows += rows.tolist()

    def _add_tail(self, part: Tail) -> None:
        order, row_at = self._shard.order, np.array(self._rows, np.int32)
        order.stamp, order.clock, order.sources = part.stamp, part.clock, part.sources
        order.writers = part.writers
        for held in part.held:
            rows = row_at[np.frombuffer(held.series, "<i4")]
            samples = Samples(rows, np.frombuffer(held.times, "<i8"), np.frombuffer(held.values, "<f8"))
            order.held.append(Held(held.stamp, held.record_time, samples))
            order.size += len(rows)
