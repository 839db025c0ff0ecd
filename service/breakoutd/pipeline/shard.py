"""Detect: all the state of one partition of the samples log. What it finds is a function of that partition alone."""

import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from breakoutd.events import Event
from breakoutd.index.charts import keep_chart
from breakoutd.index.store import Note
from breakoutd.pipeline.entry import Entry
from breakoutd.pipeline.order import Order, Samples
from breakoutd.pipeline.quota import Quota
from breakoutd.pipeline.rates import Rates
from breakoutd.rules import treatment
from breakoutd.samples import SECOND, Series
from breakoutd.settings import Settings
from edm.stream.bank import Bank
from edm.stream.results import Status

STRIDE = 48
"""A series takes at most this many samples in one step, so a breakout is still in its window when its chart is kept."""
SWEEPS_PER_IDLE_TIME = 10


@dataclass
class Findings:
    events: list[Event] = field(default_factory=list)
    charts: list[Note] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    processed: int = 0
    expired: int = 0


class Shard:
    """Its methods block. Hold `lock` around any use from more than one thread."""

    def __init__(self, settings: Settings, quota: Quota) -> None:
        self.lock = threading.Lock()
        self.order = Order(round(settings.reorder_grace * SECOND))
        self.bank = Bank()
        self.rates = Rates()
        self.row_of: dict[int, int] = {}
        self.series_at: dict[int, Series] = {}
        self.last_seen = np.zeros(0, np.int64)
        """By row, on the log's clock."""
        self.ignored: set[int] = set()
        """Rows that a rule silences. They keep their windows, so that lifting the rule needs no warm-up."""
        self._rules, self._quota = settings.rules, quota
        self._idle = round(settings.series_idle * SECOND)

    def consume(self, entries: Iterable[Entry]) -> Findings:
        findings = Findings()
        ready: list[Samples] = []
        sweep = max(1, self._idle // SWEEPS_PER_IDLE_TIME)
        for entry in entries:
            before = self.order.clock
            samples = self._admit(entry, findings) if entry.times else None
            if released := self.order.take(entry, samples):
                ready.append(released)
            if samples:
                self.last_seen[samples.rows] = self.order.clock
            if self.order.clock // sweep != before // sweep:
                self._detect(ready, findings)
                self._expire(findings)
        self._detect(ready, findings)
        return findings

    def adopt(self, series: list[Series], rows: NDArray[np.int32]) -> None:
        """Register restored series at the rows that the bank gave them, under the rules now in force."""
        self._quota.adjust(len(series))
        for one, row in zip(series, rows.tolist(), strict=True):
            self._register(one, row)

    def status(self, row: int) -> Status:
        status = self.bank.status(row)
        return replace(status, alerting=False, reason="ignored by a rule") if row in self.ignored else status

    def close(self) -> None:
        """Give its series back to the quota."""
        self._quota.adjust(-len(self.row_of))
        self.row_of.clear()
        self.series_at.clear()

    def _admit(self, entry: Entry, findings: Findings) -> Samples:
        known = self.row_of.get
        rows = np.array([known(number, -1) for number in entry.series_ids()], np.int32)
        which, times, values = entry.columns()
        if rows.min() >= 0:
            return Samples(rows[which], times, values)
        new = np.flatnonzero(rows < 0).tolist()
        if new := new[: self._quota.claim(len(new))]:
            for place, series in zip(new, entry.series_at(new), strict=True):
                if series.id in self.row_of:  # Listed twice, as two kinds.
                    self._quota.adjust(-1)
                else:
                    self._register(series, None)
                rows[place] = self.row_of[series.id]
        samples = Samples(rows[which], times, values)
        admitted = samples.pick(samples.rows >= 0)
        findings.dropped["series_limit"] += len(times) - len(admitted.rows)
        return admitted

    def _register(self, series: Series, row: int | None) -> None:
        treat = treatment(self._rules, series.metric, series.labels)
        if row is None:
            row = self.bank.add(treat.policy)
        else:
            self.bank.set_policy(row, treat.policy)
        self.rates.add(row, series, treat.counter)
        self.row_of[series.id], self.series_at[row] = row, series
        if treat.ignore:
            self.ignored.add(row)
        if row >= len(self.last_seen):
            self.last_seen = np.pad(self.last_seen, (0, row + 64))

    def _detect(self, ready: list[Samples], findings: Findings) -> None:
        if not ready:
            return
        samples = Samples.join(ready)
        ready.clear()
        findings.processed += len(samples.rows)
        for step in _steps(Samples(*self.rates.convert(*samples))):
            outcome = self.bank.update(*step)
            findings.dropped.update(late=outcome.late, repeated=outcome.repeated)
            for row, breakout in outcome.breakouts:
                if row not in self.ignored and not self.rates.caused(row, breakout.timestamp, breakout.detected_at):
                    event = Event.of(self.series_at[row], breakout)
                    findings.events.append(event)
                    findings.charts.append(keep_chart(event.id, breakout.timestamp, *self.bank.window(row)))

    def _expire(self, findings: Findings) -> None:
        rows = np.fromiter(self.series_at, np.int32, len(self.series_at))
        idle = rows[self.order.clock - self.last_seen[rows] > self._idle]
        for held in self.order.held:
            idle = idle[~np.isin(idle, held.samples.rows)]
        for row in idle.tolist():
            del self.row_of[self.series_at.pop(row).id]
            self.ignored.discard(row)
            self.rates.release(row)
            self.bank.release(row)
        self._quota.adjust(-len(idle))
        findings.expired += len(idle)


def _steps(samples: Samples) -> Iterator[Samples]:
    """Split samples so that no series has more than `STRIDE` in a step, keeping the order within each series."""
    counts = np.bincount(samples.rows, minlength=1)
    if counts.max() <= STRIDE:
        yield samples
        return
    by_row = np.argsort(samples.rows, kind="stable")
    step = (np.arange(len(by_row)) - np.repeat(np.cumsum(counts) - counts, counts)) // STRIDE
    for picked in np.split(by_row[np.argsort(step, kind="stable")], np.cumsum(np.bincount(step))[:-1]):
        yield samples.pick(picked)
