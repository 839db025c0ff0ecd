"""Route: split a batch by series into entries for the partitions of the samples log."""

from collections.abc import Iterator

import msgspec
import numpy as np
from numpy.typing import NDArray

from breakoutd.backends.base import MAX_RECORD_BYTES
from breakoutd.pipeline.entry import Entry
from breakoutd.samples import Batch

ENTRY_SAMPLES = 30_000
"""With their names, this many nearly always fit a record."""


def route(batch: Batch, partitions: int, head: Entry) -> list[tuple[int, bytes]]:
    """Return `(partition, record)` pairs. Where `head` has progress, the last record of every partition carries it."""
    ids = np.array([series.id for series in batch.series], np.uint64)
    keys = np.array([series.key for series in batch.series], object)
    homes = (np.array([series.route for series in batch.series], np.uint64) % np.uint64(partitions)).astype(np.int16)
    sample_homes = homes[batch.which]
    by_home = np.argsort(sample_homes, kind="stable")
    ends = np.cumsum(np.bincount(sample_homes, minlength=partitions))
    routed = []
    for partition, samples in enumerate(np.split(by_home, ends[:-1])):
        if len(samples):
            routed += [(partition, record) for record in _records(batch, ids, keys, samples, head)]
        elif head.progress:
            routed.append((partition, head.seal()))
    return routed


def _records(
    batch: Batch, ids: NDArray[np.uint64], keys: NDArray[np.object_], samples: NDArray[np.intp], head: Entry
) -> Iterator[bytes]:
    if len(samples) <= ENTRY_SAMPLES:
        used, which = np.unique(batch.which[samples], return_inverse=True)
        record = head.with_samples(
            ids[used], keys[used].tolist(), which, batch.times[samples], batch.values[samples]
        ).seal()
        if len(record) <= MAX_RECORD_BYTES or len(samples) == 1:
            yield record
            return
    # The halves may be detected one at a time, so the first must hold the older samples.
    older, newer = np.array_split(samples[np.argsort(batch.times[samples], kind="stable")], 2)
    yield from _records(batch, ids, keys, older, msgspec.structs.replace(head, progress=None))
    yield from _records(batch, ids, keys, newer, head)
