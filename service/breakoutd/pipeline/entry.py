"""A record of the samples log: samples in columns, and how far their sources had been read."""

from collections.abc import Sequence
from typing import Self

import cramjam
import msgspec
import numpy as np
from numpy.typing import NDArray

from breakoutd.pipeline import frame
from breakoutd.samples import Kind

FORMAT_1_FIELDS = frozenset(
    {"stamp", "record_time", "progress", "ids", "keys", "which", "times", "values", "writer", "declared", "interrupted"}
)
"""The fields of an entry that a reader of format 1 knows, or may skip with no harm."""


class Progress(msgspec.Struct):
    """A router's account of the input partitions. All that it has read from them is in the log ahead of this."""

    roster: list[str]
    """Every input partition, so that one which has not been heard from yet is waited for."""
    sources: dict[str, tuple[int, int]]
    """For each that this router reads: the time of the last record read, and when it was last read to its end."""


class Entry(msgspec.Struct, omit_defaults=True):
    """Columns are little-endian. Sample `i` belongs to the series at `which[i]` in `ids` and `keys`."""

    stamp: int
    """When it was routed. This is the only clock that detection sees."""
    record_time: int | None = None
    """The newest Kafka record time among its samples. None for samples that were pushed."""
    progress: Progress | None = None
    ids: bytes = b""
    keys: bytes = b""
    """A key a line, compressed. Opened only when an id is new to the reader."""
    which: bytes = b""
    times: bytes = b""
    values: bytes = b""
    writer: int = 0
    """The process whose clock gave `stamp`. 0 in a replay, and from the first release."""
    later_keys: bool = False
    """Whether a key has a kind, or a share in a merged series, that a reader of format 1 does not know."""
    bounds: bytes = b""
    """If any of `ids` is a bucket: the bound of each, or NaN."""
    declared: dict[str, Kind] | None = None
    interrupted: bool = False

    def with_samples(
        self,
        ids: NDArray[np.uint64],
        keys: Sequence[bytes],
        which: NDArray[np.integer],
        times: NDArray[np.int64],
        values: NDArray[np.float64],
    ) -> Self:
        return msgspec.structs.replace(
            self,
            ids=ids.astype("<u8").tobytes(),
            keys=bytes(cramjam.snappy.compress_raw(b"\n".join(keys))),
            which=which.astype("<i4").tobytes(),
            times=times.astype("<i8").tobytes(),
            values=values.astype("<f8").tobytes(),
        )

    def seal(self) -> bytes:
        """In the oldest format that holds it, so that replicas which are not upgraded yet can read on."""
        later = any(getattr(self, name) for name in self.__struct_fields__ if name not in FORMAT_1_FIELDS)
        return frame.seal(self, frame.FORMAT if later else 1)

    def series_ids(self) -> list[int]:
        ids: list[int] = np.frombuffer(self.ids, "<u8").tolist()
        return ids

    def series_keys(self) -> list[bytes]:
        return bytes(cramjam.snappy.decompress_raw(self.keys)).split(b"\n")

    def columns(self) -> tuple[NDArray[np.int32], NDArray[np.int64], NDArray[np.float64]]:
        return np.frombuffer(self.which, "<i4"), np.frombuffer(self.times, "<i8"), np.frombuffer(self.values, "<f8")
