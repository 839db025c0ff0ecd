"""Route: split a batch by series into entries for the partitions of the samples log."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from breakoutd.backends.base import MAX_RECORD_BYTES
from breakoutd.pipeline.entry import Entry
from breakoutd.pipeline.merging import UNMERGED, Merging, Plan
from breakoutd.samples import ODD_MULTIPLIER, Batch, Kind

ENTRY_SAMPLES = 30_000
"""With their names, this many nearly always fit a record."""
ENTRY_DECLARATIONS = 500
"""With names of the greatest length, this many fit a record."""
LAST_KIND_OF_FORMAT_1 = int(Kind.RATE)


class Table(NamedTuple):
    """A batch in columns: five by series, then three by sample."""

    ids: NDArray[np.uint64]
    routes: NDArray[np.uint64]
    keys: NDArray[np.object_]
    bounds: NDArray[np.float64]
    later_keys: NDArray[np.bool_]
    which: NDArray[np.integer]
    times: NDArray[np.int64]
    values: NDArray[np.float64]


def route(batch: Batch, partitions: int, head: Entry, merging: Merging | None = None) -> list[tuple[int, bytes]]:
    """Return `(partition, record)` pairs. Where `head` has progress, the last record of every partition carries it."""
    table = _table(batch)
    if merging and (plans := merging.plans(batch.series)).count(UNMERGED) < len(plans):
        table = _with_shares(table, plans)
    homes = (table.routes % np.uint64(partitions)).astype(np.int16)
    # A histogram that is sent whole ends with its last bucket, in whatever order its buckets were read.
    by_home = np.argsort((2 * homes + (table.bounds == np.inf))[table.which], kind="stable")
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


def _table(batch: Batch) -> Table:
    series, nan = batch.series, np.nan
    return Table(
        np.array([one.id for one in series], np.uint64),
        np.array([one.route for one in series], np.uint64),
        np.array([one.key for one in series], object),
        np.array([nan if one.bound is None else one.bound for one in series], np.float64),
        np.array([one.kind > LAST_KIND_OF_FORMAT_1 for one in series], np.bool_),
        batch.which,
        batch.times,
        batch.values,
    )


def _with_shares(table: Table, plans: list[Plan]) -> Table:
    """Each sample of a member is followed by a copy for each of its wholes."""
    counts = np.array([len(plan.copies) for plan in plans])
    alone = np.array([plan.alone for plan in plans])
    salts, routes, keys = zip(*[copy for plan in plans for copy in plan.copies], strict=True)
    members = np.repeat(np.arange(len(plans)), counts)
    repeats = (counts + alone)[table.which]
    source = np.repeat(np.arange(len(repeats)), repeats)
    which = table.which[source]
    number = np.arange(len(source)) - np.repeat(np.cumsum(repeats) - repeats, repeats) - alone[which]
    return Table(
        np.concatenate([table.ids, table.ids[members] * np.uint64(ODD_MULTIPLIER) + np.array(salts, np.uint64)]),
        np.concatenate([table.routes, np.array(routes, np.uint64)]),
        np.concatenate([table.keys, np.array(keys, object)]),
        np.concatenate([table.bounds, table.bounds[members]]),
        np.concatenate([table.later_keys, np.ones(len(members), np.bool_)]),
        np.where(number < 0, which, len(plans) + (np.cumsum(counts) - counts)[which] + number),
        table.times[source],
        table.values[source],
    )


def _news(batch: Batch, head: Entry) -> Iterator[bytes]:
    """What every partition has to hear."""
    declared = list(batch.declared.items())
    for start in range(0, len(declared), ENTRY_DECLARATIONS):
        yield msgspec.structs.replace(head, declared=dict(declared[start : start + ENTRY_DECLARATIONS])).seal()
    if batch.interrupted:
        yield msgspec.structs.replace(head, interrupted=True).seal()


def _records(table: Table, samples: NDArray[np.intp], head: Entry) -> Iterator[bytes]:
    if len(samples) <= ENTRY_SAMPLES:
        used, which = np.unique(table.which[samples], return_inverse=True)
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
