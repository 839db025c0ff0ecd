"""Puts a histogram's buckets together again, and finds the observations between two reports. The kernels behind
`Histograms`."""

import math
from typing import Any, NamedTuple

import numpy as np

from breakoutd.pipeline.counters.means import MOST_AHEAD
from breakoutd.pipeline.derived.tables import compiled_take_free
from breakoutd.pipeline.flow import NEVER, REPORTED, emit
from breakoutd.samples import SECOND, Kind
from edm.kernels.jit import frees_gil, kernel

NATIVE_LEAD = 600 * SECOND
"""Prometheus can send both forms of a histogram. For this long after the native one, the classic one is left out."""
ROUNDING = 1e-9
"""Counts may be fractions, whose sums are not exact."""
CLASSIC, DELTA = int(Kind.BUCKET), int(Kind.DELTA_SNAPSHOT)
NOTHING, UNFINISHED = 0, -1
"""In place of a report: one with no observations that can be trusted, and none at all."""

STREAM = np.dtype(
    [
        ("kind", "u1"),
        ("alone", "?"),  # Whether its own quantiles are wanted.
        ("merged", "?"),
        ("native", "i8"),  # The same histogram's other stream, if this is the classic one.
        ("layout", "i8"),  # A report of the bounds that a classic one must have.
        ("partial", "i8"),  # A chain of the reports that are not whole yet.
        ("base", "i8"),
        ("former", "i8"),  # The base before, in case the latest was wrongly dated.
    ],
    align=True,
)
"""The buckets of one histogram that come in one form."""
REPORT = np.dtype([(name, "i8") for name in ("time", "start", "size", "room", "next")])
"""Its cells ascend by bound. Row 0 has none, and its `start` is the first cell that is free."""
CELL = np.dtype([("bound", "f8"), ("count", "f8"), ("increase", "f8")])
"""How many observations were at or under a bound: as sent, and since the report before."""


class Store(NamedTuple):
    streams: Any
    reports: Any
    cells: Any


@kernel
@frees_gil
def assemble(store: Store, buckets: Any, flow: Any, quantiles: Any, out: Any, size: int) -> Any:
    """Adds to `out` the reports that are to be merged, and stops early where the store may be too small.

    Returns how much of `flow` is done, how much of `out` is filled, and the streams' own quantiles: each a place,
    a stream, a time, a number among `quantiles` and a value.
    """
    streams, reports, cells = store
    own = [(0, 0, 0, 0, 0.0)] * 0  # A list gets its type from an item.
    for done, sample in enumerate(flow):
        bucket, time = buckets[sample.row], sample.time
        stream = streams[bucket.stream]
        row, passed = stream.partial, 0
        while row and reports[row].time != time:
            row, passed = reports[row].next, passed + 1
        needed = 2 * (reports[row].size + reports[stream.layout].size + reports[stream.base].size + 2)
        if reports[0].start + needed > len(cells) or not reports[reports[0].next].next:
            return done, size, own
        if not row:
            if passed >= MOST_AHEAD:  # A bucket has gone for good.
                stream.partial, stream.layout = 0, 0
            row = _begin(reports, time, reports[stream.base].size)
            reports[row].next, stream.partial = stream.partial, row
        _put(reports, cells, row, bucket.bound, sample.value)
        if stream.kind == CLASSIC:
            stream.layout = stream.layout or _begin(reports, 0, 0)
            _put(reports, cells, stream.layout, bucket.bound, 0.0)
            found = _finish_classic(reports, cells, stream, row)
        else:
            found = _finish(reports, cells, stream, row) if bucket.bound == math.inf else UNFINISHED
        native = streams[stream.native].base
        if found == UNFINISHED or (native and abs(time - reports[native].time) <= NATIVE_LEAD):
            continue
        for number in range(len(quantiles) if stream.alone else 0):
            value = quantile_of(cells_of(reports, cells, found), quantiles[number])
            own.append((sample.place, bucket.stream, time, number, value))
        if stream.merged:
            size = emit(out, size, sample, time, float(found), REPORTED)
            out[size - 1].row = bucket.stream
    return len(flow), size, own


@kernel
def cells_of(reports: Any, cells: Any, row: int) -> Any:
    return cells[reports[row].start : reports[row].start + reports[row].size]


@kernel
def quantile_of(cells: Any, quantile: float) -> float:
    """As Prometheus has it: linear within a bucket, and never past the last finite bound. NaN where there is none."""
    if len(cells) < 2 or not cells[-1].increase > 0:
        return math.nan
    rank = quantile * cells[-1].increase
    place, end = 0, len(cells)
    while place < end:
        middle = (place + end) // 2
        place, end = (middle + 1, end) if cells[middle].increase < rank else (place, middle)
    if place >= len(cells) - 1:
        return float(cells[-2].bound)
    cell, under = cells[place], cells[place - 1]
    lower, below = (under.bound, under.increase) if place else (min(0.0, cell.bound), 0.0)
    share = (rank - below) / (cell.increase - below) if cell.increase > below else 1.0
    return float(lower + (cell.bound - lower) * share)


@kernel
def same_bounds(some: Any, others: Any) -> bool:
    same = len(some) == len(others)
    for place in range(len(some)):
        same = same and some[place].bound == others[place].bound
    return same


@kernel
def _begin(reports: Any, time: int, room: int) -> int:
    row = compiled_take_free(reports)
    report = reports[row]
    report.time, report.start, report.size, report.room, report.next = time, reports[0].start, 0, room, 0
    reports[0].start += room
    return row


@kernel
def _put(reports: Any, cells: Any, row: int, bound: float, count: float) -> None:
    report = reports[row]
    place, end = 0, report.size
    while place < end:
        middle = (place + end) // 2
        place, end = (middle + 1, end) if cells[report.start + middle].bound < bound else (place, middle)
    if place == report.size or cells[report.start + place].bound != bound:
        if report.size == report.room:
            for at in range(report.size):
                cells[reports[0].start + at] = cells[report.start + at]
            report.start, report.room = reports[0].start, 2 * report.size + 2
            reports[0].start += report.room
        for at in range(report.start + report.size, report.start + place, -1):
            cells[at] = cells[at - 1]
        report.size += 1
    cell = cells[report.start + place]
    cell.bound, cell.count, cell.increase = bound, count, count


@kernel
def _finish_classic(reports: Any, cells: Any, stream: Any, row: int) -> int:
    report = reports[row]
    if report.size < reports[stream.layout].size or cells[report.start + report.size - 1].bound != math.inf:
        return UNFINISHED
    if not stream.base:  # Only a second report shows that the first was whole.
        other = stream.partial
        while other:
            is_whole = reports[other].time < report.time and reports[other].size == report.size
            if is_whole and (not stream.base or reports[other].time > reports[stream.base].time):
                stream.base = other
            other = reports[other].next
        if not stream.base:
            return UNFINISHED
    return _finish(reports, cells, stream, row)


@kernel
def _finish(reports: Any, cells: Any, stream: Any, row: int) -> int:
    """Returns the report, now with its increases, or what stands in its place."""
    time, old = reports[row].time, stream.base
    _drop_partial(reports, stream, time, time)
    if stream.kind == DELTA:
        return row
    if old and time <= reports[old].time:
        if time == reports[old].time or (stream.former and time <= reports[stream.former].time):
            return UNFINISHED
        old = stream.former
    stream.former, stream.base = old, row
    if not old:
        return UNFINISHED
    _drop_partial(reports, stream, NEVER, reports[old].time)
    before, after = cells_of(reports, cells, old), cells_of(reports, cells, row)
    return row if (stream.kind != CLASSIC or same_bounds(before, after)) and _subtract(before, after) else NOTHING


@kernel
def _drop_partial(reports: Any, stream: Any, first: int, last: int) -> None:
    row, newer = stream.partial, 0
    while row:
        if not first <= reports[row].time <= last:
            newer = row
        elif newer:
            reports[newer].next = reports[row].next
        else:
            stream.partial = reports[row].next
        row = reports[row].next


@kernel
def _subtract(before: Any, after: Any) -> bool:
    """Returns False after a reset. Buckets that were left out were empty."""
    passed, count = 0, 0.0
    for cell in after:
        while passed < len(before) and before[passed].bound <= cell.bound:
            passed, count = passed + 1, before[passed].count
        cell.increase = cell.count - count
    sound = True
    for cell in after:
        sound &= -ROUNDING * count <= cell.increase <= after[-1].increase + ROUNDING * count
    return sound
