"""Histograms and merged series as checkpoints hold them. Add fields only at the end, with defaults.

The records in `reports`, `rounds` and `turns` say what the fields mean.
"""

from collections.abc import Iterator
from math import isnan, nan
from typing import Any

import msgspec
from msgspec.structs import astuple

from breakoutd.pipeline.derived.culprits import Culprits
from breakoutd.pipeline.derived.groups import Groups
from breakoutd.pipeline.derived.histograms import Counts, Histograms
from breakoutd.pipeline.derived.rounds import UNCHANGED
from breakoutd.pipeline.derived.tables import Records, chain, fill, grown, take_free
from breakoutd.pipeline.derived.whole import Whole as LiveWhole
from breakoutd.pipeline.flow import NEVER
from breakoutd.rules import Function
from breakoutd.samples import Kind, Series


class Report(msgspec.Struct, array_like=True, gc=False):
    time: int
    bounds: list[float]
    counts: list[float]


class Stream(msgspec.Struct, array_like=True, gc=False):
    kind: Kind
    layout: set[float]
    partial: dict[int, dict[float, float]]
    base: Report | None
    former: Report | None


class Member(msgspec.Struct, array_like=True, gc=False):
    labels: dict[str, str]
    time: int
    sent: float
    count: float | None
    verdict: int
    value: float | None
    weight: float
    buckets: Counts | None
    until: int
    changed_at: int
    repeats: int
    usual_repeats: int
    steady_updates: int


class Whole(msgspec.Struct):
    key: bytes
    function: Function | None
    reading: int
    dipped: bool
    members: dict[int, Member]
    began: int | None
    interval: int
    former_reading: int | None
    size: int
    culprits: dict[str, Culprits]
    dropped: dict[str, int]


class Group(msgspec.Struct):
    wholes: dict[int, Whole]
    senders: dict[int, dict[int, tuple[int, int, int, int, int, int]]]
    """By whole and member: their `SENDER_FIELDS`."""
    waiting: list[tuple[int, int, int, Any, int, int]]
    """A sample's time, its whole's number, its member's, its value or buckets, its verdict and its interval."""
    pace: int
    head: int
    previous: int
    done: int
    heard: int
    arrivals: int
    wake: int | None


SENDER_FIELDS = ["pace", "heard", "newest", "gap", "interval", "waiting"]
GROUP_FIELDS = ["pace", "head", "previous", "done", "heard", "arrivals"]


def dump_streams(histograms: Histograms, rows: list[int]) -> Iterator[Stream]:
    def reports(rows: Any) -> Iterator[Report | None]:
        for time, counts in zip(
            histograms.reports["time"][rows].tolist(), histograms.counts(rows, "count"), strict=True
        ):
            yield Report(time, *counts) if counts[0] else None

    streams = histograms.streams[rows]
    columns = (reports(streams[name]) for name in ("layout", "base", "former"))
    for (kind, head), layout, base, former in zip(streams[["kind", "partial"]].tolist(), *columns, strict=True):
        unfinished = filter(None, reports(chain(histograms.reports, head))) if head else ()
        partial = {one.time: dict(zip(one.bounds, one.counts, strict=True)) for one in unfinished}
        yield Stream(kind, set(layout.bounds if layout else ()), partial, base, former)


def load_stream(histograms: Histograms, row: int, stored: Stream) -> None:
    partial, layout = 0, sorted(stored.layout)
    for time, counts in stored.partial.items():
        partial = histograms.keep(list(zip(*sorted(counts.items()), strict=True)), time, partial)
    base, former = (histograms.keep((r.bounds, r.counts), r.time) if r else 0 for r in (stored.base, stored.former))
    fill(histograms.streams[row], layout=histograms.keep((layout, layout)), partial=partial, base=base, former=former)


def dump_group(groups: Groups, route: int) -> Group:
    group, tables = groups.by_route[route], groups.tables()
    pace, head, previous, done, heard, arrivals, wake, _, _, last = tables.groups[group.row].item()
    stored = Group({}, {}, [], pace, head, previous, done, heard, arrivals, None if wake == NEVER else wake)
    for number, whole in group.wholes.items():
        rows = [member.row for member in whole.members.values()]
        stored.senders[number] = {
            name: fields[: len(SENDER_FIELDS)]
            for name, fields in zip(whole.members, tables.senders.take(rows).tolist(), strict=True)
        }
        stored.wholes[number] = _dump_whole(groups, whole, tables.members.take(rows))
    samples = tables.waiting.take(chain(tables.waiting, last))
    owners, reports = tables.senders.take(samples["member"]), groups.histograms.counts(samples["report"], "increase")
    numbers, names = tables.wholes["number"][owners["whole"]].tolist(), owners["number"].tolist()
    for fields, number, name, buckets in zip(samples.tolist(), numbers, names, reports, strict=True):
        time, sent, interval, _, _, verdict, _ = fields
        stored.waiting.append(
            (time, number, name, buckets if group.wholes[number].has_buckets else sent, verdict, interval)
        )
    return stored


def _dump_whole(groups: Groups, whole: LiveWhole, records: Records) -> Whole:
    state, members = groups.tables().wholes[whole.row], {}
    reports = groups.histograms.counts(records["report"], "increase") if whole.has_buckets else [None] * len(records)
    for (name, live), fields, buckets in zip(whole.members.items(), records.tolist(), reports, strict=True):
        member = members[name] = Member(live.labels, *fields)
        member.buckets = buckets
        if isnan(member.count or 0):
            member.count = None
        if isnan(member.value or 0):
            member.value = None
    return Whole(
        whole.series.key,
        whole.function,
        int(state["reading"]),
        bool(state["dipped"]),
        members,
        None if state["began"] == NEVER else int(state["began"]),
        int(state["interval"]),
        None if state["former_reading"] == UNCHANGED else int(state["former_reading"]),
        whole.size,
        dict(whole.culprits),
        whole.dropped,
    )


def load_group(groups: Groups, route: int, stored: Group) -> None:
    group, keep = groups.group(route), groups.histograms.keep
    for number, one in stored.wholes.items():
        whole = groups.whole(Series.from_key(one.key), one.function)
        whole.culprits |= one.culprits
        fill(
            groups.tables().wholes[whole.row],
            reading=one.reading,
            dipped=one.dipped,
            began=NEVER if one.began is None else one.began,
            interval=one.interval,
            former_reading=UNCHANGED if one.former_reading is None else one.former_reading,
            size=one.size,
            **one.dropped,
        )
        for name, member in one.members.items():
            row, report = groups.member(whole, name, member.labels), keep(member.buckets) if member.buckets else 0
            fields = astuple(msgspec.structs.replace(member, buckets=report))[1:]
            groups.tables().members[row] = tuple(nan if field is None else field for field in fields)
            groups.tables().senders[SENDER_FIELDS][row] = stored.senders[number][name]
    head = 0
    for time, number, name, payload, verdict, interval in stored.waiting:
        if not groups.waiting["next"][0]:
            groups.waiting = grown(groups.waiting)
        whole, row = group.wholes[number], take_free(groups.waiting)
        sent, report = (0.0, keep(payload)) if whole.has_buckets else (payload, 0)
        groups.waiting[row], head = (time, sent, interval, whole.members[name].row, report, verdict, head), row
    rest = {name: getattr(stored, name) for name in GROUP_FIELDS}
    fill(groups.tables().groups[group.row], wake=NEVER if stored.wake is None else stored.wake, waiting=head, **rest)
