"""What a shard takes in without keeping a window: histograms' buckets, and members' shares of merged series.

From them it makes the series that no producer sends.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from breakoutd.pipeline.counters.rates import Rates
from breakoutd.pipeline.derived.groups import CODES, Groups
from breakoutd.pipeline.derived.histograms import Histograms
from breakoutd.pipeline.derived.tables import Table, fill
from breakoutd.pipeline.derived.turns import SOURCE
from breakoutd.pipeline.derived.whole import Output, Quantiles, Whole
from breakoutd.pipeline.flow import PLAIN, SAMPLE, Flow, joined
from breakoutd.pipeline.merging import Share, read_key
from breakoutd.pipeline.timeline import Timeline
from breakoutd.rules import Function
from breakoutd.samples import BUCKETS, Kind, Series, quantile_name
from edm.kernels.jit import kernel

LANES = 4
OWN, SHARE, BUCKET, SHARED_BUCKET = range(LANES)
"""An inlet is `row * LANES + lane`. Windows, shares and buckets are numbered apart."""
SENT, OF_BUCKETS, OF_SHARE, MERGED = range(4)
"""A series' origin. `OF_SHARE` is a member's quantile, which is made in the partition of its whole."""
LONGEST_NAME = 256
"""A longer label is no name for a member. Nor is its command line, which may hold a password."""
BOUND = np.dtype([("stream", "i8"), ("bound", "f8")])


class Source(msgspec.Struct, gc=False):
    """What one key of the samples log names: a member's share, or all the buckets of a histogram."""

    key: bytes
    series: Series
    whole: Series | None = None
    labels: dict[str, str] = {}
    """Those that its whole lacks."""
    function: Function | None = None
    quantiles: Quantiles = ()
    row: int = 0
    """Of its share or its stream."""
    inlets: int = 0

    @property
    def has_buckets(self) -> bool:
        return self.series.kind in BUCKETS

    @property
    def histogram(self) -> tuple[int, int]:
        """The same for its classic and native forms."""
        return self.series.id, self.whole.route if self.whole else 0


Made = tuple[int, int, list[Output]]
"""The place of the sample that completed them, their origin, and the samples."""


class Lane(Table[Source]):
    @property
    def sources(self) -> dict[int, Source]:
        return self.items


class Parts:
    def __init__(
        self,
        quantiles: list[float],
        is_counter: Callable[[Series], bool | None],
        failed: Callable[[Series, Exception], None],
    ) -> None:
        self._quantiles, self._is_counter = quantiles, is_counter
        self.sources: dict[bytes, Source] = {}
        self.lanes = {SHARE: Lane(SOURCE), **dict.fromkeys((BUCKET, SHARED_BUCKET), Lane(BOUND))}
        """Every source has a row among the shares, and a histogram's is the row of its stream."""
        self.timeline, self.rates = Timeline(), Rates(judge_only=True)
        """Of the shares."""
        self.histograms = Histograms(quantiles)
        self.groups = Groups(self.histograms, self._quantiles_of, failed)

    def add(self, key: bytes, bound: float) -> int:
        """Returns the inlet of a new share or bucket."""
        source = self.sources.get(key) or self._add_source(key)
        source.inlets += 1
        if source.has_buckets:
            row = self.lanes[BUCKET].add(source, stream=source.row, bound=bound)
            return row * LANES + (BUCKET if source.quantiles else SHARED_BUCKET)
        self.timeline.add(source.row)
        self.judge(source.row)
        return source.row * LANES + SHARE

    def judge(self, row: int) -> None:
        """Tell `rates` what a share is, by the rules and declarations now in force."""
        source = self.lanes[SHARE].sources[row]
        if not source.has_buckets:
            assert source.whole
            paired = msgspec.structs.replace(source.series, route=source.series.route ^ source.whole.route)
            self.rates.add(row, paired, self._is_counter(source.series))

    def at(self, inlet: int) -> tuple[Source, float]:
        lane, row = self.lanes[inlet % LANES], inlet // LANES
        return lane.sources[row], np.nan if inlet % LANES == SHARE else lane.records.item(row)[1]

    def release(self, inlet: int) -> None:
        source = self.at(inlet)[0]
        if source.has_buckets:
            self.lanes[BUCKET].release(inlet // LANES)
        source.inlets -= 1
        if source.inlets:
            return
        del self.sources[source.key]
        self.lanes[SHARE].release(source.row)
        if source.has_buckets:
            self.histograms.release(source.row, source.histogram)
        else:
            self.rates.release(source.row)
        if source.whole:
            group = self.groups.by_route[source.whole.route]
            group.sources -= 1
            if not group.sources:
                self.groups.release(source.whole.route)

    def take(self, shares: Flow, buckets: Flow, stamps: NDArray[np.int64], clock: int) -> list[Made]:
        """What these samples complete."""
        made: list[Made] = []
        lane = self.lanes[SHARE]
        if len(shares):
            shares = self.rates.take(self.timeline.check(shares, stamps, Counter()))  # Each member counts its own.
        if len(buckets):
            reports, quantiles = self.histograms.take(buckets, self.lanes[BUCKET].records)
            shares = joined(shares, reports)
            for place, row, time, number, value in quantiles:
                source = lane.items[row]
                output = Output(source.quantiles[number][0], time, value)
                made.append((place, OF_SHARE if source.whole else OF_BUCKETS, [output]))
        while len(shares):
            done, outputs = self.groups.take(shares, lane.records, [], clock)
            made += [(place, MERGED, some) for place, some in outputs]
            if len(shares := shares[done:]):
                self._join(lane.items[int(shares["row"][0])])
        return sorted(made, key=itemgetter(0))

    def tick(self, clock: int, routes: Iterable[int] | None = None) -> list[Output]:
        """What has only waited for members that have gone, in these groups or in all."""
        if not self.groups.by_route or not (due := self.groups.due(clock, routes)):
            return []
        _, outputs = self.groups.take(np.zeros(0, SAMPLE), self.lanes[SHARE].records, due, clock)
        return [output for _, some in outputs for output in some]

    def settle(self) -> None:
        """The detector has taken every output."""
        if self.sources:
            self.groups.settle()

    def whole_of(self, series: Series) -> Whole | None:
        """Where a merged series comes from."""
        for whole in group.wholes.values() if (group := self.groups.by_route.get(series.route)) else ():
            if series.id == whole.series.id or any(series.id == one.id for one, _ in whole.quantiles):
                return whole
        return None

    def _add_source(self, key: bytes) -> Source:
        series, share = read_key(key)
        source = Source(key, series, quantiles=self._quantiles_of(series) if not share or share.alone else ())
        if share:
            source.whole, source.function = share.whole(series), share.function
            source.labels = {name: value for name, value in series.labels.items() if _names_member(name, value, share)}
            self.groups.group(source.whole.route).sources += 1
        self.sources[key], source.row = source, self.lanes[SHARE].add(source, function=CODES.index(source.function))
        if source.has_buckets:
            self.histograms.add(source.row, source.histogram, series.kind, bool(source.quantiles), bool(share))
        return source

    def _join(self, source: Source) -> None:
        """Bring its record up to date. A whole and a member begin with their first sample."""
        assert source.whole
        row = self.groups.member(self.groups.whole(source.whole, source.function), source.series.route, source.labels)
        fill(self.lanes[SHARE].records[source.row], member=row, serial=self.groups.tables().senders["serial"][row])

    def _quantiles_of(self, buckets: Series) -> Quantiles:
        wanted = self._quantiles if buckets.kind in BUCKETS else ()
        return tuple((Series.of(quantile_name(buckets.stem, q), buckets.labels, Kind.QUANTILE), q) for q in wanted)


def parted(
    rows: NDArray[np.int32], times: NDArray[np.int64], values: NDArray[np.float64]
) -> tuple[Flow, Flow, Flow, int]:
    """Samples, by their inlets, as flows to windows, shares and buckets; and how many are only copies.

    NumPy would give up the GIL at each of some twenty steps, which costs more than the steps do.
    """
    out = np.empty((3, len(rows)), SAMPLE)
    sizes = np.zeros(3, np.int64)
    copies = _part(rows, times, values, out, sizes)
    own, shares, buckets = sizes.tolist()
    return out[OWN, :own], out[SHARE, :shares], out[BUCKET, :buckets], copies


@kernel
def _part(inlets: Any, times: Any, values: Any, out: Any, sizes: Any) -> int:
    copies = 0
    for place in range(len(inlets)):
        row, lane = divmod(inlets[place], LANES)
        copies += lane in (SHARE, SHARED_BUCKET)
        lane = min(lane, BUCKET)
        sample = out[lane, sizes[lane]]
        sample.time, sample.value = times[place], values[place]
        sample.row, sample.place, sample.mark = row, place, PLAIN
        sizes[lane] += 1
    return copies


def _names_member(label: str, value: str, share: Share) -> bool:
    return label not in share.kept and len(value) <= LONGEST_NAME and "command" not in label
