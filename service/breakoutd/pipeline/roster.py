"""Who is in a shard: it admits series under the rules and the quota, and lets go of those that have gone idle."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from breakoutd.pipeline.derived.parts import LANES, MERGED, OWN, SENT, SHARE, Made, Parts
from breakoutd.pipeline.entry import Entry
from breakoutd.pipeline.findings import RESET, Fault, Findings
from breakoutd.pipeline.flow import SAMPLE, Flow, with_room
from breakoutd.pipeline.merging import Merging
from breakoutd.pipeline.order import Order
from breakoutd.pipeline.quota import Quota
from breakoutd.pipeline.windows import Windows
from breakoutd.rules import treatment
from breakoutd.samples import SECOND, Kind, Series
from breakoutd.settings import Settings

HEARD = np.dtype([("log", "<i8"), ("listening", "<i8")])
"""When a series last had a sample, on each of the two clocks."""
REFUSED, FAILED = -1, -2
"""In place of an inlet."""
PART_BYTES = 1024
"""Of a bucket or a share, beyond its key."""
MOST_DECLARED = 50_000
"""Metrics. A large Prometheus has a few thousand."""


class Roster:
    def __init__(self, settings: Settings, quota: Quota) -> None:
        self._rules, self._quota, self._merging = settings.rules, quota, Merging(settings)
        self._idle = round(settings.series_idle * SECOND)
        self.parts = Parts(settings.quantiles, self._is_counter, self._failed)
        self.windows = Windows(self.parts)
        self.inlet_of: dict[int, int] = {}
        """By the id in the samples log. A series that is made here has none."""
        self.heard = np.zeros(0, HEARD)
        """By inlet, and for every window at the inlet that it has or would have."""
        self.declared: dict[str, Kind] = {}
        self.findings = Findings()
        """Of the batch in hand."""
        self._part_bytes = 0

    def series(self, inlet: int) -> Series:
        return self.windows.series_at[inlet // LANES] if inlet % LANES == OWN else self.parts.at(inlet)[0].series

    def hear(self, inlets: NDArray[np.integer], log_clock: int, listening_clock: int) -> None:
        self.heard.put(inlets, np.array((log_clock, listening_clock), HEARD))

    def admit(self, entry: Entry, inlets: NDArray[np.int32]) -> None:
        """Fill in the inlets of the entry's new series, where there is room for them."""
        ids, keys = entry.series_ids(), entry.series_keys()
        bounds = np.frombuffer(entry.bounds, "<f8").tolist() or [math.nan] * len(ids)
        for place in np.flatnonzero(inlets < 0).tolist():
            number, key, bound = ids[place], keys[place], bounds[place]
            try:
                if number in self.inlet_of:  # Listed twice, as two kinds.
                    inlets[place] = self.inlet_of[number]
                elif b"\t" in key or not math.isnan(bound):
                    has_room = self._quota.used_bytes < self._quota.byte_limit
                    inlets[place] = self.add_part(number, key, bound) if has_room else REFUSED
                elif number in self.windows.row_of or not self._quota.full():
                    inlets[place] = self._add_sent(Series.from_key(key))
            except Exception as error:
                inlets[place] = FAILED
                unread = Series.of(key[:100].decode(errors="replace"))
                self.findings.faults.append(Fault(unread, "its samples are skipped", error))

    def add_part(self, number: int, key: bytes, bound: float) -> int:
        inlet = self.inlet_of[number] = self.parts.add(key, bound)
        self.heard = with_room(self.heard, inlet)
        self._spend(PART_BYTES + len(key))
        return inlet

    def adopt(self, series: list[Series], rows: list[int], origins: list[int]) -> None:
        """Register restored series at the rows that the bank gave them, under the rules now in force."""
        self._quota.restore(series)
        for one, row, origin in zip(series, rows, origins, strict=True):
            try:
                self.windows.bank.set_policy(row, treatment(self._rules, one.metric, one.labels).policy)
            except Exception as error:
                self.windows.bank.reset(row)
                self.findings.faults.append(Fault(one, RESET, error))
            self._register(row, one, origin)

    def flow_of_made(self, made: Iterable[Made], log_clock: int, listening_clock: int) -> Flow:
        """Merged series and quantiles get a window with their first value."""
        windows, found = self.windows, []
        for place, origin, outputs in made:
            for output in outputs:
                series, value = output.series, output.value
                if series.id in self.inlet_of:  # A producer sends a series of this very name.
                    continue
                row = windows.row_of.get(series.id)
                if row is None and not math.isnan(value):
                    row = self._add_made(series, origin)
                if row is not None:
                    found.append((output.time, value if math.isfinite(value) else math.nan, row, place, output.mark))
        flow = np.array(found, SAMPLE)
        self.hear(flow["row"] * LANES, log_clock, listening_clock)
        return flow

    def news_in(self, declared: Mapping[str, Kind]) -> dict[str, Kind]:
        """A metric that is declared both ways, as two jobs or two versions may, is left to its values."""
        news = {}
        for metric, kind in declared.items():
            known = self.declared.get(metric)
            if known not in (kind, Kind.UNTYPED) and (known or len(self.declared) < MOST_DECLARED):
                news[metric] = Kind.UNTYPED if known else kind
        return news

    def declare(self, news: dict[str, Kind]) -> None:
        self.declared |= news
        for row, series in self.windows.series_at.items():
            if series.metric in news and series.id in self.inlet_of:
                self.windows.rates.add(row, series, self._is_counter(series))
        for row, source in self.parts.lanes[SHARE].sources.items():
            if source.series.metric in news:
                self.parts.judge(row)

    def expire(self, order: Order) -> int:
        """Returns how many windows it let go of."""
        inlets = np.array([*{*self.inlet_of.values(), *(row * LANES for row in self.windows.series_at)}], np.int32)
        idle = inlets[order.clock - self.heard["log"][inlets] > self._idle]
        for held in order.held:
            idle = idle[~np.isin(idle, held.samples.rows)]
        gone = set(idle.tolist())
        for number in [number for number, inlet in self.inlet_of.items() if inlet in gone]:
            del self.inlet_of[number]
        rows = [inlet // LANES for inlet in gone if inlet % LANES == OWN]
        self._quota.release([self.windows.series_at[row] for row in rows])
        for row in rows:
            self.windows.release(row)
        for inlet in gone:
            if inlet % LANES != OWN:
                self._spend(-PART_BYTES - len(self.parts.at(inlet)[0].key))
                self.parts.release(inlet)
        return len(rows)

    def close(self) -> None:
        self._quota.release(self.windows.series_at.values())
        self._spend(-self._part_bytes)
        self.windows.row_of.clear()
        self.windows.series_at.clear()

    def _add_sent(self, series: Series) -> int:
        if (row := self.windows.row_of.get(series.id)) is not None:  # It takes the place of one that was made here.
            self._quota.release([self.windows.series_at[row]])
            self.windows.release(row)
        return REFUSED if (row := self._add(series, SENT)) is None else row * LANES

    def _add_made(self, series: Series, origin: int) -> int | None:
        try:
            row = self._add(series, origin)
        except Exception as error:
            self.findings.faults.append(Fault(series, "its samples are skipped", error))
            return None
        self.findings.dropped["series_limit"] += row is None
        return row

    def _add(self, series: Series, origin: int) -> int | None:
        """Leaves nothing behind if it fails."""
        if not self._quota.admit(series):
            return None
        row = None
        try:
            row = self.windows.bank.add(treatment(self._rules, series.metric, series.labels).policy)
            self._register(row, series, origin)
        except Exception:
            self._quota.release([series])
            if row is not None:
                self.windows.rates.release(row)
                self.windows.bank.release(row)
            raise
        return row

    def _register(self, row: int, series: Series, origin: int) -> None:
        treat = treatment(self._rules, series.metric, series.labels)
        is_member = origin != MERGED and treat.policy.severity != "major" and bool(self._merging.shares(series)[0])
        self.heard = with_room(self.heard, row * LANES)
        self.windows.add(row, series, origin, treat, self._is_counter(series), is_member)
        if origin == SENT:
            self.inlet_of[series.id] = row * LANES

    def _is_counter(self, series: Series) -> bool | None:
        """By a rule, or else by a declaration where the series' own kind is a guess."""
        counter = treatment(self._rules, series.metric, series.labels).counter
        guessed = series.kind in (Kind.UNTYPED, Kind.LIKELY_COUNTER, Kind.POSSIBLE_COUNTER)
        declared = self.declared.get(series.metric) if guessed else None
        return declared == Kind.COUNTER if counter is None and declared else counter

    def _spend(self, size: int) -> None:
        self._part_bytes += size
        self._quota.spend(size)

    def _failed(self, series: Series, error: Exception) -> None:
        self.findings.faults.append(Fault(series, "a sample of it is skipped", error))
