"""Series and batches of samples: what feeds make and the pipeline takes."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import lru_cache
from hashlib import blake2b
from typing import Self

import msgspec
import numpy as np
from numpy.typing import NDArray

SECOND = 1_000_000
"""Times are whole microseconds since 1970 UTC everywhere inside the service."""


class Kind(IntEnum):
    """What a series' values mean. The numbers are stored in the samples log and in checkpoints."""

    UNTYPED = 0
    """Nothing says what it is. It is read as a gauge unless it has only ever climbed, by whole numbers."""
    COUNTER = 1
    """A running total, by its producer's word."""
    LIKELY_COUNTER = 2
    """Named like a counter. It is read as one unless its values fall as a gauge's do."""
    POSSIBLE_COUNTER = 3
    """Named like either. It is read as a gauge unless its values climb as a counter's do."""
    HISTOGRAM_SUM = 4
    """The running sum of a histogram, named `NAME_mean` for what it becomes once joined with `NAME_count`."""
    RATE = 5
    """Already a rate per second."""
    GAUGE = 6
    """A level, by its producer's word."""
    QUANTILE = 7
    """One of a summary's, which has a `quantile` label, or of a histogram's, which is named `NAME_p95`."""
    BUCKET = 8
    """A running count of observations up to a bound. Its histogram's other buckets may come at any time."""
    SNAPSHOT = 9
    """The same, of a histogram that is sent whole and may leave out empty buckets."""
    DELTA_SNAPSHOT = 10
    """Like `SNAPSHOT`, but it counts only since the one before."""
    RATE_OR_TOTAL = 11
    """From a producer that can send either. It is read as a rate unless it climbs as a counter does."""


BUCKETS = frozenset({Kind.BUCKET, Kind.SNAPSHOT, Kind.DELTA_SNAPSHOT})

HISTOGRAM_PARTS = ("_sum", "_mean", "_count")
"""Series whose names differ only in these endings are routed together, so that they can be joined."""
ODD_MULTIPLIER = 0x9E3779B97F4A7C15
"""Spreads one 64-bit id into another, and never two into the same."""


class Series(msgspec.Struct, frozen=True, gc=False):
    """A metric and its labels. Make one with `Series.of`."""

    id: int
    """A 64-bit hash of the metric and labels, the same in every process and release."""
    route: int
    """Picks the partition of the samples log. Series that must meet share it."""
    metric: str
    kind: Kind
    key: bytes
    """The metric, labels and kind, as stored: JSON on one line."""
    bound: float | None = None
    """A bucket's upper bound. The buckets of a histogram share all else but their ids, so each costs little."""

    @classmethod
    def of(cls, metric: str, labels: Mapping[str, str] | None = None, kind: Kind = Kind.GAUGE) -> Self:
        ordered = dict(sorted(labels.items())) if labels else {}
        number = identity(metric, ordered)
        if kind == Kind.QUANTILE and "quantile" in ordered:
            route = identity(metric, {name: value for name, value in ordered.items() if name != "quantile"})
        elif kind == Kind.QUANTILE or kind in BUCKETS or metric.endswith(HISTOGRAM_PARTS):
            route = identity(metric.rpartition("_")[0], ordered)
        else:
            route = number
        key = bytes(memoryview(msgspec.json.encode((metric, ordered, kind))))  # The copy has no room to spare.
        return cls(number, route, _one_copy(metric), kind, key)

    @classmethod
    def from_key(cls, key: bytes) -> Self:
        return cls.of(*_KEY.decode(key))

    def bucket(self, bound: float) -> Self:
        """One bucket of the histogram that this series stands for."""
        spread = (int.from_bytes(struct.pack("<d", bound)) * 16 + self.kind) * ODD_MULTIPLIER
        return msgspec.structs.replace(self, id=(self.id + spread + (spread >> 64)) % 2**64, bound=bound)

    def labelled(self, labels: Mapping[str, str]) -> Self:
        """The same metric, kind and bound under other labels."""
        other = self.of(self.metric, labels, self.kind)
        return other if self.bound is None else other.bucket(self.bound)

    @property
    def labels(self) -> dict[str, str]:
        """In order of name. Read from the key at each use, since as objects they take five times the memory."""
        return _KEY.decode(self.key)[1]

    @property
    def stem(self) -> str:
        """The name of the histogram that it would be a part of."""
        is_whole = self.route == self.id or (self.kind == Kind.QUANTILE and "quantile" in self.labels)
        return self.metric if is_whole else self.metric.rpartition("_")[0]

    @property
    def series_id(self) -> str:
        """The id as users see it."""
        return f"{self.id:016x}"


_KEY = msgspec.json.Decoder(tuple[str, dict[str, str], Kind])


@lru_cache(maxsize=4096)
def _one_copy(metric: str) -> str:
    """For all the series of a metric. In Python 3.12, `sys.intern` would never free it."""
    return metric


def quantile_name(stem: str, quantile: float) -> str:
    """`wait_p95`, or `wait_p999` for 0.999."""
    return f"{stem}_p" + f"{100 * quantile:.10g}".replace(".", "")


def identity(metric: str, sorted_labels: dict[str, str]) -> int:
    return int.from_bytes(blake2b(msgspec.json.encode((metric, sorted_labels)), digest_size=8).digest())


def renumbered(which: NDArray[np.integer], count: int) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
    """The numbers below `count` that occur, and the place of each item's among them: `np.unique` with no sorting."""
    occurs, places = np.zeros(count, np.bool_), np.empty(count, np.int32)
    occurs[which] = True
    used = occurs.nonzero()[0]
    places[used] = np.arange(len(used))
    return used, places.take(which)


@dataclass(frozen=True, slots=True)
class Batch:
    """Samples in columns, in the order read. Sample `i` belongs to `series[which[i]]`. Every value is finite."""

    series: list[Series]
    which: NDArray[np.int32]
    times: NDArray[np.int64]
    values: NDArray[np.float64]
    declared: Mapping[str, Kind] = field(default_factory=dict)
    """Metrics' types, from a producer that sends them apart from the samples."""
    interrupted: bool = False
    """Whether its source cannot be reached, so that no series is to be called silent."""

    def __len__(self) -> int:
        return len(self.times)

    def __bool__(self) -> bool:
        """Whether it holds anything for the samples log."""
        return bool(len(self.times) or self.declared or self.interrupted)

    @classmethod
    def interruption(cls) -> Self:
        return cls([], np.zeros(0, np.int32), np.zeros(0, np.int64), np.zeros(0), interrupted=True)
