"""A shard as a run of sealed parts, and back.

A head; the windows in slices; the merged series; the buckets and shares; and last the samples held for ordering.
"""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import msgspec
import numpy as np

from breakoutd.errors import Damaged, NewerFormat
from breakoutd.pipeline import frame, timeline
from breakoutd.pipeline.counters import stored_rates
from breakoutd.pipeline.counters.means import Mean
from breakoutd.pipeline.derived.parts import LANES, OWN, SHARE
from breakoutd.pipeline.derived.stored import Group, Stream, dump_group, dump_streams, load_group, load_stream
from breakoutd.pipeline.flow import NEVER
from breakoutd.pipeline.order import Held, Samples, Watermark
from breakoutd.pipeline.paging import Siblings
from breakoutd.pipeline.roster import HEARD
from breakoutd.pipeline.shard import Shard
from breakoutd.pipeline.silence import Listening, Watch
from breakoutd.pipeline.windows import ROLE
from breakoutd.pipeline.writers import Writer
from breakoutd.samples import Kind, Series
from edm.stream.state import storage

Item = TypeVar("Item")

SLICE_SERIES = 250
"""Writing and reading go a slice at a time, so that neither needs a second copy of the state in memory."""
SLICE_PARTS = 2000
SLICE_GROUPS = 50


class Head(msgspec.Struct, tag="head"):
    offset: int
    series: int
    parts: int = 0
    groups: int = 0
    declared: dict[str, Kind] = {}
    listening: Listening = msgspec.field(default_factory=Listening)


class Slice(msgspec.Struct, tag="slice"):
    """The first release wrote nothing after `rates`. Dictionaries go by the place of a series in the slice."""

    keys: bytes
    last_seen: bytes
    windows: bytes
    rates: bytes
    rates_version: int = 1
    last_heard: bytes = b""
    timelines: bytes = b""
    roles: bytes = b""
    means: dict[int, Mean] = {}
    watches: dict[int, Watch] = {}
    siblings: dict[int, Siblings] = {}


class GroupSlice(msgspec.Struct, tag="groups"):
    groups: dict[int, Group]


class PartSlice(msgspec.Struct, tag="parts"):
    keys: list[bytes]
    parts: list[tuple[int, int, float]]
    """An id, the place of its key, and a bound."""
    heard: bytes
    streams: dict[int, Stream]
    """By the place of the key."""
    timelines: bytes
    rates: bytes
    """Both of the shares among `parts`."""
    rates_version: int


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


Part = Head | Slice | GroupSlice | PartSlice | Tail


def dump(shard: Shard, offset: int) -> Iterator[bytes]:
    """The shard must not consume anything until the last part has been taken."""
    return (frame.seal(part, frame.FORMAT) for part in _parts(shard, offset))


def _parts(shard: Shard, offset: int) -> Iterator[Part]:
    rows, groups, order = list(shard.series_at), list(shard.parts.groups.by_route), shard.order
    parts = [(number, inlet) for number, inlet in shard.roster.inlet_of.items() if inlet % LANES != OWN]
    yield Head(offset, len(rows), len(parts), len(groups), shard.roster.declared, shard.listening)
    yield from (_slice(shard, some) for some in _pieces(rows, SLICE_SERIES))
    for routes in _pieces(groups, SLICE_GROUPS):
        yield GroupSlice({route: dump_group(shard.parts.groups, route) for route in routes})
    yield from (_part_slice(shard, some) for some in _pieces(parts, SLICE_PARTS))
    place_of = np.zeros(len(shard.roster.heard), "<i4")
    place_of[[row * LANES for row in rows] + [inlet for _, inlet in parts]] = np.arange(len(rows) + len(parts))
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


def _pieces(items: Sequence[Item], size: int) -> Iterator[Sequence[Item]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def _slice(shard: Shard, some: Sequence[int]) -> Slice:
    windows, rows, series = shard.windows, np.array(some, np.int32), [shard.series_at[row] for row in some]
    heard = shard.roster.heard[rows * LANES]
    return Slice(
        b"\n".join(one.key for one in series),
        heard["log"].tobytes(),
        windows.bank.dump(rows),
        windows.rates.dump(rows),
        stored_rates.VERSION,
        heard["listening"].tobytes(),
        windows.timeline.states[rows].tobytes(),
        windows.roles[rows].tobytes(),
        {place: windows.rates.means[row] for place, row in enumerate(some) if row in windows.rates.means},
        {place: windows.watches[row] for place, row in enumerate(some) if row in windows.watches},
        {place: windows.siblings[one.route] for place, one in enumerate(series) if one.route in windows.siblings},
    )


def _part_slice(shard: Shard, some: Sequence[tuple[int, int]]) -> PartSlice:
    place_of: dict[bytes, int] = {}
    parts, stream_at = [], {}
    for number, inlet in some:
        source, bound = shard.parts.at(inlet)
        parts.append((number, place := place_of.setdefault(source.key, len(place_of)), bound))
        if inlet % LANES != SHARE:
            stream_at[place] = source.row
    streams = dict(zip(stream_at, dump_streams(shard.parts.histograms, list(stream_at.values())), strict=True))
    shares = [inlet // LANES for _, inlet in some if inlet % LANES == SHARE]
    heard, timelines = shard.roster.heard[[inlet for _, inlet in some]], shard.parts.timeline.states[shares]
    rates = shard.parts.rates.dump(shares)
    return PartSlice(list(place_of), parts, heard.tobytes(), streams, timelines.tobytes(), rates, stored_rates.VERSION)


class Loader:
    """Fills an empty shard from parts. Raises `Damaged` or `NewerFormat`, after which the shard is of no use."""

    def __init__(self, shard: Shard, what: str) -> None:
        self._shard, self._what = shard, what
        self._head: Head | None = None
        self._inlets: list[int] = []
        self._groups = 0
        self._whole = False

    def add(self, data: bytes) -> None:
        part: Part = frame.unseal(data, Part, self._what)  # type: ignore[arg-type]
        try:
            self._add(part)
        except storage.NewerFormat as error:
            raise NewerFormat(f"{self._what} is from a newer release ({error})") from error
        except ValueError as error:
            raise Damaged(str(error)) from error

    def finish(self) -> int:
        """Return the offset of the samples log to go on from."""
        if not self._whole or self._head is None:
            raise Damaged("a part is missing")
        return self._head.offset

    def _add(self, part: Part) -> None:
        if isinstance(part, Head):
            self._head, self._shard.roster.declared, self._shard.listening = part, part.declared, part.listening
        elif isinstance(part, Slice):
            self._add_slice(part)
        elif isinstance(part, GroupSlice):
            self._groups += len(part.groups)
            for route, group in part.groups.items():
                load_group(self._shard.parts.groups, route, group)
        elif isinstance(part, PartSlice):
            self._add_parts(part)
        elif (head := self._head) and (head.series + head.parts, head.groups) == (len(self._inlets), self._groups):
            self._add_tail(part)
            self._whole = True

    def _add_slice(self, part: Slice) -> None:
        roster, windows = self._shard.roster, self._shard.windows
        rows = windows.bank.load(part.windows)
        windows.rates.load(rows, part.rates, part.rates_version)
        roles = np.frombuffer(part.roles, ROLE) if part.roles else np.array([(NEVER, 0, False)] * len(rows), ROLE)
        series = [Series.from_key(key) for key in part.keys.split(b"\n")]
        roster.adopt(series, rows.tolist(), roles["origin"].tolist())
        roster.heard["log"][rows * LANES] = np.frombuffer(part.last_seen, "<i8")
        if part.timelines:
            roster.heard["listening"][rows * LANES] = np.frombuffer(part.last_heard, "<i8")
            windows.timeline.states[rows] = np.frombuffer(part.timelines, timeline.STATE)
        else:
            for row in rows.tolist():
                windows.resume(row)
        windows.restore_roles(rows, roles)
        windows.rates.means |= {int(rows[place]): mean for place, mean in part.means.items()}
        windows.siblings |= {series[place].route: siblings for place, siblings in part.siblings.items()}
        for place, row in enumerate(rows.tolist()):
            if row in windows.watches:
                windows.restore_watch(row, part.watches.get(place))
        self._inlets += (rows * LANES).tolist()

    def _add_parts(self, part: PartSlice) -> None:
        roster, parts = self._shard.roster, self._shard.parts
        inlets = [roster.add_part(number, part.keys[place], bound) for number, place, bound in part.parts]
        roster.heard[inlets] = np.frombuffer(part.heard, HEARD)
        for place, stream in part.streams.items():
            load_stream(parts.histograms, parts.sources[part.keys[place]].row, stream)
        shares = [inlet // LANES for inlet in inlets if inlet % LANES == SHARE]
        parts.timeline.states[shares] = np.frombuffer(part.timelines, timeline.STATE)
        parts.rates.load(shares, part.rates, part.rates_version)
        for row in shares:
            parts.judge(row)
        self._inlets += inlets

    def _add_tail(self, part: Tail) -> None:
        order, inlet_at = self._shard.order, np.array(self._inlets, np.int32)
        order.stamp, order.clock, order.sources, order.writers = part.stamp, part.clock, part.sources, part.writers
        for held in part.held:
            inlets = inlet_at[np.frombuffer(held.series, "<i4")]
            samples = Samples(inlets, np.frombuffer(held.times, "<i8"), np.frombuffer(held.values, "<f8"))
            order.held.append(Held(held.stamp, held.record_time, samples))
            order.size += len(inlets)
