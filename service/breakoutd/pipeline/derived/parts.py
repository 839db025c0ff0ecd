"""What a shard takes in without keeping a window: histograms' buckets, and members' shares of merged series.

From them it makes the series that no producer sends.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from breakoutd.pipeline.counters.rates import Rates
from breakoutd.pipeline.counters.readings import GAUGE
from breakoutd.pipeline.derived.group import Group, number_of
from breakoutd.pipeline.derived.histograms import Stream, quantile_of
from breakoutd.pipeline.derived.whole import Member, Output, Whole
from breakoutd.pipeline.flow import JUDGED, LATE, PLAIN, Flow, with_room
from breakoutd.pipeline.merging import Share, read_key
from breakoutd.pipeline.timeline import Timeline
from breakoutd.rules import Function
from breakoutd.samples import BUCKETS, Kind, Series, quantile_name

LANES = 4
OWN, SHARE, BUCKET, SHARED_BUCKET = range(LANES)
"""An inlet is `row * LANES + lane`. Windows, shares and buckets are numbered apart."""
SENT, OF_BUCKETS, OF_SHARE, MERGED = range(4)
"""A series' origin. `OF_SHARE` is a member's quantile, which is made in the partition of its whole."""
LONGEST_NAME = 256
"""A longer label is no name for a member. Nor is its command line, which may hold a password."""


@dataclass(slots=True)
class Source:
    """What one key of the samples log names: a member's share, or all the buckets of a histogram."""

    key: bytes
    series: Series
    whole: Series | None
    labels: dict[str, str]
    """Those that its whole lacks."""
    function: Function | None
    number: int
    """Of its whole, within their group."""
    stream: Stream | None = None
    quantiles: list[tuple[Series, float]] = field(default_factory=list)
    rows: int = 0


Arrival = tuple[int, Source, int, Any, int]
"""A place, a source, a time, a value or a histogram's new observations, and how that would be read."""
Made = tuple[int, int, list[Output]]
"""The place of the sample that completed them, their origin, and the samples."""


class Rows:
    """The rows of a lane, each with its source and its bound. Freed ones are used again."""

    def __init__(self) -> None:
        self.sources: dict[int, Source] = {}
        self.bounds, self.owners = np.zeros(0), np.zeros(0, np.int64)
        self._free: list[int] = []

    def add(self, source: Source, bound: float) -> int:
        row = self._free.pop() if self._free else len(self.sources)
        self.bounds, self.owners = with_room(self.bounds, row), with_room(self.owners, row)
        self.sources[row], self.bounds[row], self.owners[row] = source, bound, id(source)
        return row

    def release(self, row: int) -> None:
        del self.sources[row]
        self._free.append(row)


class Parts:
    def __init__(
        self,
        quantiles: list[float],
        is_counter: Callable[[Series], bool | None],
        failed: Callable[[Series, Exception], None],
    ) -> None:
        self._quantiles, self._is_counter, self._failed = quantiles, is_counter, failed
        self.sources: dict[bytes, Source] = {}
        self.lanes = {SHARE: Rows(), **dict.fromkeys((BUCKET, SHARED_BUCKET), Rows())}
        self.timeline, self.rates = Timeline(), Rates(judge_only=True)
        """Of the shares."""
        self.groups: dict[int, Group] = {}
        """By the route of their wholes."""
        self._sources_in: Counter[int] = Counter()
        self._snapshots: dict[tuple[int, int | None], Stream] = {}
        """Of histograms that come whole, by their series and their whole's route."""
        self._drained: set[int] = set()

    def add(self, key: bytes, bound: float) -> int:
        """Returns the inlet of a new share or bucket."""
        source = self.sources.get(key) or self._add_source(key)
        source.rows += 1
        if source.stream:
            return self.lanes[BUCKET].add(source, bound) * LANES + (BUCKET if source.quantiles else SHARED_BUCKET)
        row = self.lanes[SHARE].add(source, bound)
        self.timeline.add(row)
        self.judge(row)
        return row * LANES + SHARE

    def judge(self, row: int) -> None:
        """Tell `rates` what a share is, by the rules and declarations now in force."""
        source = self.lanes[SHARE].sources[row]
        assert source.whole
        paired = msgspec.structs.replace(source.series, route=source.series.route ^ source.whole.route)
        self.rates.add(row, paired, self._is_counter(source.series))

    def at(self, inlet: int) -> tuple[Source, float]:
        rows = self.lanes[inlet % LANES]
        return rows.sources[inlet // LANES], float(rows.bounds[inlet // LANES])

    def release(self, inlet: int) -> None:
        source = self.at(inlet)[0]
        self.lanes[inlet % LANES].release(inlet // LANES)
        if inlet % LANES == SHARE:
            self.rates.release(inlet // LANES)
        source.rows -= 1
        if source.rows:
            return
        del self.sources[source.key]
        if source.series.kind == Kind.SNAPSHOT:
            self._snapshots.pop(_histogram(source), None)
        if source.whole:
            self._sources_in[source.whole.route] -= 1
            if not self._sources_in[source.whole.route]:
                del self._sources_in[source.whole.route], self.groups[source.whole.route]

    def restore_stream(self, key: bytes, stream: Stream) -> None:
        source = self.sources[key]
        source.stream = stream
        if stream.kind == Kind.SNAPSHOT:
            self._snapshots[_histogram(source)] = stream

    def restore_group(self, route: int, group: Group) -> None:
        """Call it before its members are added."""
        self.groups[route] = group
        for whole in group.wholes.values():
            whole.quantiles = self._quantiles_of(whole.series)

    def take(self, shares: Flow, buckets: Flow, stamps: NDArray[np.int64], clock: int) -> Iterator[Made]:
        """What these samples complete."""
        for place, source, time, sent, verdict in sorted(
            [*self._judged(shares, stamps), *self._reports(buckets)], key=itemgetter(0)
        ):
            try:
                if source.quantiles:
                    own = [Output(series, time, quantile_of(sent, quantile)) for series, quantile in source.quantiles]
                    yield place, OF_SHARE if source.whole else OF_BUCKETS, own
                if source.whole and (outputs := self._merge(source, time, sent, verdict, clock)):
                    yield place, MERGED, outputs
            except Exception as error:
                self._failed(source.whole or source.series, error)
                if source.whole:
                    self.groups[source.whole.route] = Group()

    def tick(self, clock: int, routes: Iterable[int] | None = None) -> list[Output]:
        """What has only waited for members that have gone, in these groups or in all."""
        outputs = []
        groups = self.groups if routes is None else {route: self.groups[route] for route in self.groups.keys() & routes}
        for route in sorted(route for route, group in groups.items() if group.wake is not None and group.wake <= clock):
            group = self.groups[route]
            try:
                outputs += group.drain(clock)
                self._drained.add(route)
            except Exception as error:
                self._failed(next(iter(group.wholes.values())).series, error)
                self.groups[route] = Group()
        return outputs

    def settle(self) -> None:
        """The detector has taken every output."""
        for route in self._drained & self.groups.keys():
            for whole in self.groups[route].wholes.values():
                for culprits in whole.culprits.values():
                    culprits.trim()
        self._drained.clear()

    def whole_of(self, series: Series) -> Whole | None:
        """Where a merged series comes from."""
        for whole in group.wholes.values() if (group := self.groups.get(series.route)) else ():
            if series.id == whole.series.id or any(series.id == one.id for one, _ in whole.quantiles):
                return whole
        return None

    def _add_source(self, key: bytes) -> Source:
        series, share = read_key(key)
        if share:
            whole = share.whole(series)
            labels = {name: value for name, value in series.labels.items() if _names_member(name, value, share)}
            source = Source(key, series, whole, labels, share.function, number_of(whole))
            source.quantiles = self._quantiles_of(series) if share.alone else []
            self._sources_in[whole.route] += 1
            self.groups.setdefault(whole.route, Group())
        else:
            source = Source(key, series, None, {}, None, 0, quantiles=self._quantiles_of(series))
        self.sources[key] = source
        if series.kind in BUCKETS:
            self.restore_stream(key, Stream(series.kind))
        return source

    def _quantiles_of(self, buckets: Series) -> list[tuple[Series, float]]:
        if buckets.kind not in BUCKETS:
            return []
        return [(Series.of(quantile_name(buckets.stem, q), buckets.labels, Kind.QUANTILE), q) for q in self._quantiles]

    def _is_copy(self, source: Source, time: int) -> bool:
        if source.series.kind != Kind.BUCKET:
            return False
        native = self._snapshots.get(_histogram(source))
        return native is not None and native.covers(time)

    def _merge(self, source: Source, time: int, sent: object, verdict: int, clock: int) -> list[Output]:
        assert source.whole
        group, number, member = self.groups[source.whole.route], source.number, source.series.route
        if (whole := group.wholes.get(number)) is None:
            whole = group.wholes[number] = Whole(source.whole.key, source.function)
            whole.quantiles, group.senders[number] = self._quantiles_of(source.whole), {}
        if member not in whole.members:
            whole.members[member] = Member(source.labels)
        whole.function = source.function
        if not group.add(number, member, time, sent, verdict, clock):
            return []
        self._drained.add(source.whole.route)
        return group.drain(clock)

    def _judged(self, shares: Flow, stamps: NDArray[np.int64]) -> Iterable[Arrival]:
        if not len(shares):
            return ()
        shares = self.timeline.check(shares, stamps, Counter())  # Each member counts its own.
        shares = self.rates.take(shares[shares["mark"] != LATE])
        shares = shares[(shares["mark"] == PLAIN) | (shares["mark"] >= JUDGED)]
        verdicts = np.maximum(shares["mark"], JUDGED + GAUGE) - JUDGED
        sources = map(self.lanes[SHARE].sources.__getitem__, shares["row"].tolist())
        columns = (shares["time"].tolist(), shares["value"].tolist(), verdicts.tolist())
        return zip(shares["place"].tolist(), sources, *columns, strict=True)

    def _reports(self, buckets: Flow) -> Iterator[Arrival]:
        """A histogram's buckets mostly come in a run, which costs far less to take at once."""
        if not len(buckets):
            return
        rows, times = self.lanes[BUCKET], buckets["time"]
        bounds, owners = rows.bounds[buckets["row"]].tolist(), rows.owners[buckets["row"]]
        counts, places = buckets["value"].tolist(), buckets["place"].tolist()
        starts = np.flatnonzero(np.r_[True, (owners[1:] != owners[:-1]) | (times[1:] != times[:-1])])
        runs = zip(
            buckets["row"][starts].tolist(),
            times[starts].tolist(),
            pairwise([*starts.tolist(), len(times)]),
            strict=True,
        )
        for row, time, (start, end) in runs:
            source = rows.sources[row]
            assert source.stream
            try:
                for last, found in source.stream.take_run(time, bounds[start:end], counts[start:end]):
                    if not (self._snapshots and self._is_copy(source, time)):
                        yield places[start + last], source, time, found, GAUGE
            except Exception as error:
                self._failed(source.series, error)
                self.restore_stream(source.key, Stream(source.series.kind))


def _names_member(label: str, value: str, share: Share) -> bool:
    return label not in share.kept and len(value) <= LONGEST_NAME and "command" not in label


def _histogram(source: Source) -> tuple[int, int | None]:
    return source.series.id, source.whole.route if source.whole else None
