"""Series and batches of samples: what feeds make and the pipeline takes."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from hashlib import blake2b
from typing import Self

import msgspec
import numpy as np
from numpy.typing import NDArray

SECOND = 1_000_000
"""Times are whole microseconds since 1970 UTC everywhere inside the service."""


class Kind(IntEnum):
    """What a series' values mean. The numbers are stored in the samples log and in checkpoints."""

    GAUGE = 0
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


HISTOGRAM_PARTS = ("_sum", "_mean", "_count")
"""Series whose names differ only in these endings are routed together, so that they can be joined."""


class Series(msgspec.Struct, frozen=True, gc=False):
    """A metric and its labels. Make one with `Series.of`."""

    id: int
    """A 64-bit hash of the metric and labels, the same in every process and release."""
    route: int
    """Picks the partition of the samples log. Series that must meet share it."""
    metric: str
    labels: dict[str, str]
    kind: Kind
    key: bytes
    """All of the above, as stored: JSON on one line."""

    @classmethod
    def of(cls, metric: str, labels: Mapping[str, str] | None = None, kind: Kind = Kind.GAUGE) -> Self:
        ordered = dict(sorted(labels.items())) if labels else {}
        number = identity(metric, ordered)
        route = identity(metric.rpartition("_")[0], ordered) if metric.endswith(HISTOGRAM_PARTS) else number
        return cls(number, route, metric, ordered, kind, msgspec.json.encode((metric, ordered, kind)))

    @classmethod
    def from_key(cls, key: bytes) -> Self:
        return cls.of(*_KEY.decode(key))

    @property
    def series_id(self) -> str:
        """The id as users see it."""
        return f"{self.id:016x}"


_KEY = msgspec.json.Decoder(tuple[str, dict[str, str], Kind])


def identity(metric: str, sorted_labels: dict[str, str]) -> int:
    return int.from_bytes(blake2b(msgspec.json.encode((metric, sorted_labels)), digest_size=8).digest())


@dataclass(frozen=True, slots=True)
class Batch:
    """Samples in columns, in the order read. Sample `i` belongs to `series[which[i]]`. Every value is finite."""

    series: list[Series]
    which: NDArray[np.int32]
    times: NDArray[np.int64]
    values: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.times)
