"""Detect: all the state of one partition of the samples log. What it finds is a function of that partition alone.

entries ─► order ─┬─► timeline ─► rates ──────┬─► windows ─► events
                  └─► buckets and shares ─────┘
"""

import threading
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from breakoutd.pipeline.derived.parts import LANES, MERGED, OF_BUCKETS, OF_SHARE, Made, parted
from breakoutd.pipeline.derived.whole import Output
from breakoutd.pipeline.entry import Entry
from breakoutd.pipeline.findings import Fault, Findings
from breakoutd.pipeline.flow import Flow, flow_of, joined
from breakoutd.pipeline.inlets import Inlets
from breakoutd.pipeline.order import Order, Samples
from breakoutd.pipeline.quota import Quota
from breakoutd.pipeline.roster import Roster
from breakoutd.pipeline.silence import DEAFNESS, Listening, has_stopped, spell
from breakoutd.samples import SECOND
from breakoutd.settings import Settings
from edm.stream.bank import TIME_LIMIT
from edm.stream.results import Status

SWEEPS_PER_IDLE_TIME = 10
TICK = 2 * SECOND
"""How often, on the log's clock, it looks for what has not come: silence, and members that have gone."""
FOR_EVER = 2**61


class Shard:
    """Its methods block. Hold `lock` around any use from more than one thread.

    Samples are detected on in batches. Whatever else changes its state first finishes the batch so far, so that
    batching cannot change what is found.
    """

    def __init__(self, settings: Settings, quota: Quota) -> None:
        self.lock = threading.Lock()
        self.order = Order(round(settings.reorder_grace * SECOND))
        self.listening = Listening()
        self.roster = Roster(settings, quota)
        self.windows, self.parts = self.roster.windows, self.roster.parts
        self.bank, self.rates, self.ignored = self.windows.bank, self.windows.rates, self.windows.ignored
        self.row_of, self.series_at = self.windows.row_of, self.windows.series_at
        self._inlets = Inlets(self.roster.inlet_of)
        self._sweep = max(1, round(settings.series_idle * SECOND) // SWEEPS_PER_IDLE_TIME)
        self._ready: list[tuple[int, Samples]] = []
        """Released by `order`, each with the stamp at which they were."""

    def consume(self, entries: Iterable[Entry]) -> Findings:
        findings = self.roster.findings = Findings()
        for entry in entries:
            before = self.order.clock
            samples = self._admit(entry, findings)
            released = self.order.take(entry, samples)
            if entry.interrupted:
                self.listening.deaf_until = self.order.clock + DEAFNESS
            if (step := self.listening.step(self.order)) is None and self.windows.watches:
                self._detect(findings)
            self.listening.advance(self.order, step)
            if released:
                self._ready.append((self.order.stamp, self._skip_unusable(released, findings)))
            if samples:
                self.roster.hear(samples.rows, self.order.clock, self.listening.clock)
            if self.order.clock // TICK != before // TICK:
                self._tick(findings)
            if self.order.clock // self._sweep != before // self._sweep:
                self._detect(findings)
                findings.expired += self.roster.expire(self.order)
                self._inlets = Inlets(self.roster.inlet_of)
        self._detect(findings)
        return findings

    def finish(self, end: int) -> Findings:
        """For a replay whose last sample is at `end`: wait no longer for anything."""
        findings = self.roster.findings = Findings()
        self._take_merged(self.parts.tick(FOR_EVER), findings)
        rows = np.fromiter(self.series_at, np.int32, len(self.series_at))
        self.windows.take(self.windows.timeline.flush(rows), self.listening.interruptions, findings)
        watches = self.windows.watches.items()
        self.windows.fall_silent([row for row, watch in watches if end - watch.newest > watch.after], findings)
        return findings

    def status(self, row: int) -> Status:
        status = self.bank.status(row)
        if row in self.ignored:
            return replace(status, alerting=False, reason="ignored by a rule")
        quiet, watch = self._quiet(row), self.windows.watches.get(row)
        if watch and watch.silent_since is not None:
            quiet = max(quiet, watch.after)
        elif not has_stopped(quiet, int(self.windows.timeline.states["interval"][row])):
            return status
        return replace(status, alerting=False, reason=f"silent: no sample for {spell(quiet)}")

    def reading(self, row: int) -> str:
        """What the row's values are, in words."""
        if whole := self.windows.whole_at(row):
            return whole.describe()
        is_quantile = self.windows.roles[row]["origin"] in (OF_BUCKETS, OF_SHARE)
        return "quantile of a histogram's new observations" if is_quantile else self.rates.describe(row)

    def dropped(self, row: int) -> dict[str, int]:
        """How many of the row's samples, or of its members', were not used, by reason."""
        whole = self.windows.whole_at(row)
        return dict(self.windows.timeline.dropped(row) + Counter(whole.dropped if whole else ()))

    def members(self, row: int) -> int | None:
        """How many series a merged one now stands for."""
        return whole.size if (whole := self.windows.whole_at(row)) else None

    def close(self) -> None:
        """Give its series back to the quota."""
        self.roster.close()

    def _quiet(self, row: int) -> int:
        """How long it has listened for the row in vain. A merged series is heard when any member is."""
        if self.windows.whole_at(row):
            return self.listening.clock - self.parts.groups.heard(self.series_at[row].route)
        return self.listening.clock - int(self.roster.heard["listening"][row * LANES])

    def _admit(self, entry: Entry, findings: Findings) -> Samples | None:
        if entry.declared and (news := self.roster.news_in(entry.declared)):
            self._detect(findings)
            self.roster.declare(news)
        if not entry.times:
            return None
        inlets = self._inlets.find(np.frombuffer(entry.ids, "<u8"))
        which, times, values = entry.columns()
        if inlets.min() >= 0:
            return Samples(inlets[which], times, values)
        self._detect(findings)
        self.roster.admit(entry, inlets)
        samples = Samples(inlets[which], times, values)
        findings.dropped["series_limit"] += int(np.count_nonzero(samples.rows == -1))
        return samples.pick(samples.rows >= 0)

    def _detect(self, findings: Findings) -> None:
        if not self._ready:
            return
        stamps = np.repeat([stamp for stamp, _ in self._ready], [len(some.rows) for _, some in self._ready])
        samples = Samples.join([some for _, some in self._ready])
        self._ready.clear()
        if self.parts.sources:
            flow, shares, buckets, copies = parted(*samples)
            made = self.parts.take(shares, buckets, stamps, self.listening.ticked[1])
        else:
            flow, made, copies = flow_of(samples.rows // LANES, *samples[1:], np.arange(len(stamps))), [], 0
        findings.processed += len(stamps) - copies
        findings.shares += copies
        self._take_made(made, flow, stamps, findings)

    def _skip_unusable(self, samples: Samples, findings: Findings) -> Samples:
        """Feeds let no such sample through. If one did, the bank would refuse every series' samples with it."""
        rows, times, values = samples
        if np.isfinite(values).all() and times.min(initial=0) > -TIME_LIMIT and times.max(initial=0) < TIME_LIMIT:
            return samples
        usable = np.isfinite(values) & (times > -TIME_LIMIT) & (times < TIME_LIMIT)
        for inlet in rows[~usable].tolist():
            error = ValueError("a value is not finite, or a time is out of range")
            findings.faults.append(Fault(self.roster.series(inlet), "that sample is skipped", error))
        return samples.pick(usable)

    def _take_made(
        self,
        made: Iterable[Made],
        sent: Flow | None,
        stamps: NDArray[np.int64],
        findings: Findings,
    ) -> None:
        """Detect on the samples that were made of buckets and shares, together with those that were sent."""
        flow = self.roster.flow_of_made(made, *self.listening.ticked)
        flow = self.windows.timeline.check(flow if sent is None else joined(sent, flow), stamps, findings.dropped)
        self.windows.take(flow, self.listening.interruptions, findings)
        self.parts.settle()

    def _take_merged(self, outputs: list[Output], findings: Findings) -> None:
        if outputs:
            self._take_made([(0, MERGED, outputs)], None, np.array([self.order.stamp]), findings)

    def _tick(self, findings: Findings) -> None:
        if self.parts.sources or self.windows.watches:
            self._detect(findings)
        self.listening.ticked = self.order.clock, self.listening.clock
        self._take_merged(self.parts.tick(self.listening.clock), findings)
        if self.windows.watches and (due := self._newly_silent()):
            self._take_merged(self.parts.tick(FOR_EVER, {self.series_at[row].route for row in due}), findings)
            self.windows.fall_silent(due, findings)

    def _newly_silent(self) -> list[int]:
        # What is made here is heard of only to the tick.
        limits = {row: watch.after + TICK for row, watch in self.windows.watches.items() if watch.silent_since is None}
        rows = np.fromiter(limits, np.int32, len(limits))
        quiet = self.listening.clock - self.roster.heard["listening"][rows * LANES]
        suspects = rows[(quiet > list(limits.values())) | (self.windows.roles["origin"][rows] == MERGED)]
        return [row for row in suspects.tolist() if self._quiet(row) > limits[row]]
