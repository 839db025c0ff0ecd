"""Route: split a batch by series into entries for the partitions of the samples log."""

from array import array
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from breakoutd.backends.base import MAX_RECORD_BYTES
from breakoutd.pipeline.entry import Entry
from breakoutd.pipeline.flow import runs
from breakoutd.pipeline.merging import Merging
from breakoutd.samples import Batch, renumbered

ENTRY_SAMPLES = 30_000
"""With their names, this many nearly always fit a record."""
ENTRY_DECLARATIONS = 500
"""With names of the greatest length, this many fit a record."""


class Table(NamedTuple):
    """A batch in columns: six by series, then three by sample."""

    ids: NDArray[np.uint64]
    routes: NDArray[np.uint64]
    keys: NDArray[np.object_]
    bounds: NDArray[np.float64]
    later_keys: NDArray[np.bool_]
    closes: NDArray[np.bool_]
    """Whether it is the last bucket of a histogram that is sent whole."""
    which: NDArray[np.integer]
    times: NDArray[np.int64]
    values: NDArray[np.float64]


def route(batch: Batch, partitions: int, head: Entry, merging: Merging | None = None) -> list[tuple[int, bytes]]:
    """Return `(partition, record)` pairs. Where `head` has progress, the last record of every partition carries it."""
    table = _table(batch, merging or Merging())
    homes = (table.routes % np.uint64(partitions)).astype(np.int16)
    # Such a histogram must end with that bucket, however it was read. All else keeps its order, which decides
    # whether a mean or a quantile pages, and so must not depend on where a batch is cut.
    by_home = np.argsort((2 * homes + table.closes)[table.which], kind="stable")
    ends = np.cumsum(np.bincount(homes[table.which], minlength=partitions))
    news = list(_news(batch, msgspec.structs.replace(head, progress=None)))
    routed = []
    for partition, samples in enumerate(np.split(by_home, ends[:-1])):
        routed += [(partition, record) for record in news]
        if len(samples):
            routed += [(partition, record) for record in _records(table, samples, head)]
        elif head.progress:
            routed.append((partition, head.seal()))
    return routed


def _table(batch: Batch, merging: Merging) -> Table:
    """Each sample of a member is followed by a copy for each of its wholes."""
    series, which, times, values, nan = batch.series, batch.which, batch.times, batch.values, np.nan
    places, keys, destinations = merging.plans(series)
    to = destinations.take(places)
    ids = np.frombuffer(array("Q", [one.id for one in series]), np.uint64)
    bounds = np.full(len(series), nan)
    if to["later_key"].any():  # As every bucket's is.
        bounds = np.frombuffer(array("d", [nan if one.bound is None else one.bound for one in series]))
    counts, own = to["copies"].astype(np.intp), np.flatnonzero(to["multiplier"] == 1)
    firsts = counts.cumsum() - counts
    if counts.sum() > len(series):
        places, ids, bounds, copies = runs(places, counts), ids.repeat(counts), bounds.repeat(counts), counts[which]
        to, which = destinations.take(places), runs(firsts[which], copies).astype(np.int32)
        times, values = times.repeat(copies), values.repeat(copies)
    keys, alone = keys[places], series if len(own) == len(series) else [series[place] for place in own.tolist()]
    keys[firsts[own]], to["route"][firsts[own]] = [one.key for one in alone], array("Q", [one.route for one in alone])
    ids, closes = ids * to["multiplier"] + to["salt"], to["sent_whole"] & (bounds == np.inf)
    return Table(ids, to["route"], keys, bounds, to["later_key"], closes, which, times, values)


def _news(batch: Batch, head: Entry) -> Iterator[bytes]:
    """What every partition has to hear."""
    declared = list(batch.declared.items())
    for start in range(0, len(declared), ENTRY_DECLARATIONS):
        yield msgspec.structs.replace(head, declared=dict(declared[start : start + ENTRY_DECLARATIONS])).seal()
    if batch.interrupted:
        yield msgspec.structs.replace(head, interrupted=True).seal()


def _records(table: Table, samples: NDArray[np.intp], head: Entry) -> Iterator[bytes]:
    if len(samples) <= ENTRY_SAMPLES:
        used, which = renumbered(table.which[samples], len(table.ids))
        entry = head.with_samples(
            table.ids[used], table.keys[used].tolist(), which, table.times[samples], table.values[samples]
        )
        entry.later_keys = bool(table.later_keys[used].any())
        if entry.later_keys and not np.isnan(bounds := table.bounds[used]).all():
            entry.bounds = bounds.astype("<f8").tobytes()
        record = entry.seal()
        if len(record) <= MAX_RECORD_BYTES or len(samples) == 1:
            yield record
            return
    # The halves may be detected one at a time, so the first must hold the older samples.
    older, newer = np.array_split(samples[np.argsort(table.times[samples], kind="stable")], 2)
    yield from _records(table, older, msgspec.structs.replace(head, progress=None))
    yield from _records(table, newer, head)
