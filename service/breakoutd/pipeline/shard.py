"""Detect: all the state of one partition of the samples log. What it finds is a function of that partition alone."""

import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from breakoutd import telemetry
from breakoutd.events import Event
from breakoutd.health import report
from breakoutd.index.charts import keep_chart
from breakoutd.index.store import Note
from breakoutd.pipeline.entry import Entry
from breakoutd.pipeline.order import Order, Samples
from breakoutd.pipeline.quota import Quota
from breakoutd.pipeline.rates import CounterFault, Rates
from breakoutd.rules import treatment
from breakoutd.samples import SECOND, Series
from breakoutd.settings import Settings
from edm.stream.bank import TIME_LIMIT, Bank
from edm.stream.results import LiveBreakout, Status

STRIDE = 48
"""A series takes at most this many samples in one step, so a breakout is still in its window when its chart is kept."""
SWEEPS_PER_IDLE_TIME = 10
RESET = "it starts afresh"
FAULTS_LOGGED = 3
"""Of one batch. A bug that strikes every series must not flood the log."""


class Fault(NamedTuple):
    series: Series
    consequence: str
    error: BaseException


@dataclass
class Findings:
    events: list[Event] = field(default_factory=list)
    charts: list[Note] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    processed: int = 0
    expired: int = 0
    faults: list[Fault] = field(default_factory=list)

    def report_faults(self) -> None:
        for series, consequence, error in self.faults[:FAULTS_LOGGED]:
            message = f"detection failed on {series.metric} (series {series.series_id}): {error!r}; {consequence}"
            report("series_fault", message, error)
        telemetry.ERRORS.labels("series_fault").inc(len(self.faults[FAULTS_LOGGED:]))


class Shard:
    """Its methods block. Hold `lock` around any use from more than one thread.

    A fault in one series takes effect at the sample that caused it, so that batching cannot change what follows.
    """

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
        self._quota.restore(series)
        for one, row in zip(series, rows.tolist(), strict=True):
            self._register(one, row)

    def status(self, row: int) -> Status:
        status = self.bank.status(row)
        return replace(status, alerting=False, reason="ignored by a rule") if row in self.ignored else status

    def close(self) -> None:
        """Give its series back to the quota."""
        self._quota.release(self.series_at.values())
        self.row_of.clear()
        self.series_at.clear()

    def _admit(self, entry: Entry, findings: Findings) -> Samples:
        known = self.row_of.get
        rows = np.array([known(number, -1) for number in entry.series_ids()], np.int32)
        which, times, values = entry.columns()
        if rows.min() >= 0:
            return Samples(rows[which], times, values)
        new = np.flatnonzero(rows < 0).tolist()
        if not self._quota.full():
            for place, series in zip(new, entry.series_at(new), strict=True):
                # It may be listed twice, as two kinds.
                if series.id not in self.row_of and self._quota.admit(series):
                    self._register(series, None)
                rows[place] = known(series.id, -1)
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
        samples = self._usable(Samples.join(ready), findings)
        ready.clear()
        findings.processed += len(samples.rows)
        while True:
            try:
                converted = self.rates.convert(*samples)
            except CounterFault as fault:
                self._update(Samples(*fault.converted), findings)
                series = self.series_at[fault.row]
                self.rates.release(fault.row)
                self.rates.add(fault.row, series, treatment(self._rules, series.metric, series.labels).counter)
                self._reset(fault.row, fault.__cause__ or fault, findings)
                samples = Samples(*fault.left)
            else:
                self._update(Samples(*converted), findings)
                return

    def _usable(self, samples: Samples, findings: Findings) -> Samples:
        """Feeds let no other sample through. If one did, the bank would refuse every series' samples with it."""
        usable = np.isfinite(samples.values) & (samples.times > -TIME_LIMIT) & (samples.times < TIME_LIMIT)
        if usable.all():
            return samples
        error = ValueError("a value is not finite, or a time is out of range")
        findings.faults += [
            Fault(self.series_at[row], "that sample is skipped", error) for row in samples.rows[~usable]
        ]
        return samples.pick(usable)

    def _update(self, samples: Samples, findings: Findings) -> None:
        for step in _steps(samples):
            outcome = self.bank.update(*step)
            findings.dropped.update(late=outcome.late, repeated=outcome.repeated)
            findings.faults += [Fault(self.series_at[row], RESET, error) for row, error in outcome.failed]
            restarted = set()
            for row, breakout in outcome.breakouts:
                if row in self.ignored or row in restarted:
                    continue
                try:
                    self._announce(row, breakout, findings)
                except Exception as error:
                    self._reset(row, error, findings)
                    restarted.add(row)
                    # The bank has run on to the end of the step, so what followed the breakout is given again.
                    own = step.pick(step.rows == row)
                    self._update(own.pick(np.cumsum(own.times > breakout.detected_at) > 0), findings)

    def _announce(self, row: int, breakout: LiveBreakout, findings: Findings) -> None:
        if self.rates.caused(row, breakout.timestamp, breakout.detected_at):
            return
        event = Event.of(self.series_at[row], breakout)
        findings.events.append(event)
        try:
            findings.charts.append(keep_chart(event.id, breakout.timestamp, *self.bank.window(row)))
        except Exception as error:  # No reset: what a chart holds depends on batching, and so might its failure.
            findings.faults.append(Fault(self.series_at[row], "its breakout has no chart", error))

    def _reset(self, row: int, error: BaseException, findings: Findings) -> None:
        self.bank.reset(row)
        findings.faults.append(Fault(self.series_at[row], RESET, error))

    def _expire(self, findings: Findings) -> None:
        rows = np.fromiter(self.series_at, np.int32, len(self.series_at))
        idle = rows[self.order.clock - self.last_seen[rows] > self._idle]
        for held in self.order.held:
            idle = idle[~np.isin(idle, held.samples.rows)]
        self._quota.release([self.series_at[row] for row in idle.tolist()])
        for row in idle.tolist():
            del self.row_of[self.series_at.pop(row).id]
            self.ignored.discard(row)
            self.rates.release(row)
            self.bank.release(row)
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
