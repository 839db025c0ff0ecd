"""The series of a shard that have windows: from their samples, in time order, to events."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import msgspec
import numpy as np
from numpy.typing import NDArray

from breakoutd.clock import from_datetime
from breakoutd.events import Event
from breakoutd.index.charts import keep_charts
from breakoutd.pipeline import paging
from breakoutd.pipeline.counters.rates import CounterFault, Rates, rates_of
from breakoutd.pipeline.derived.culprits import Changed
from breakoutd.pipeline.derived.parts import MERGED, OF_SHARE, SENT, Parts
from breakoutd.pipeline.derived.whole import Whole
from breakoutd.pipeline.findings import RESET, Fault, Findings
from breakoutd.pipeline.flow import AS_RATES, LATE, NEVER, PLAIN, RESTART, REWIND, Flow, joined, records, with_room
from breakoutd.pipeline.paging import Siblings
from breakoutd.pipeline.silence import Watch
from breakoutd.pipeline.timeline import Timeline
from breakoutd.rules import Treatment
from breakoutd.samples import Kind, Series
from breakoutd.units import unit_of
from edm.stream.bank import Bank
from edm.stream.results import LiveBreakout

STRIDE = 48
"""A series takes at most this many samples in one step, so a breakout is still in its window when its chart is kept."""
WARMING_SAMPLES = 160
"""By then a new merged series, under the default rule, can report a change."""

ROLE = np.dtype([("pages_until", "<i8"), ("origin", "u1"), ("is_member", "?")])
"""A member's breakouts are minor, but one that was watched before it was merged pages until its whole is warm.
Checkpoints hold this as it is."""


class Windows:
    """A fault in one series takes effect at the sample that caused it, so that batching cannot change what follows."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self.bank, self.rates, self.timeline = Bank(), Rates(), Timeline()
        self.row_of: dict[int, int] = {}
        self.series_at: dict[int, Series] = {}
        self.roles = np.zeros(0, ROLE)
        self.ignored: set[int] = set()
        """Rows that a rule silences. They keep their windows, so that lifting the rule needs no warm-up."""
        self.watches: dict[int, Watch] = {}
        self.siblings: dict[int, Siblings] = {}
        """By route."""
        self._found: list[tuple[int, int, Event]] = []
        """Each with the place of the sample that gave it, and its row."""

    def add(self, row: int, series: Series, origin: int, treat: Treatment, counter: bool | None, member: bool) -> None:
        """Say what a row of the bank holds."""
        self.rates.add(row, series, counter if origin == SENT else False)
        self.timeline.add(row)
        self.roles = with_room(self.roles, row)
        self.roles[row] = (NEVER, origin, member)
        self.row_of[series.id], self.series_at[row] = row, series
        if treat.ignore:
            self.ignored.add(row)
        elif treat.silence_after:
            self.watches[row] = Watch(treat.silence_after)

    def resume(self, row: int) -> None:
        """Go on with a row that the first release stored."""
        times, values = self.bank.window(row)
        self.timeline.resume(row, times)
        self.rates.resume(row, times, values)

    def restore_roles(self, rows: NDArray[np.int32], stored: NDArray[np.void]) -> None:
        joins, states = self.roles["is_member"][rows] & ~stored["is_member"], self.timeline.states[rows]
        warm = states["newest"] + WARMING_SAMPLES * states["interval"]
        self.roles["pages_until"][rows] = np.where(joins, warm, stored["pages_until"])

    def restore_watch(self, row: int, stored: Watch | None) -> None:
        """Its rule may have changed, or be new."""
        values = self.bank.window(row)[1]
        fresh = Watch(0, int(self.timeline.states["newest"][row]), -1, None, float(values[-1]) if len(values) else 0.0)
        self.watches[row] = msgspec.structs.replace(stored or fresh, after=self.watches[row].after)

    def release(self, row: int) -> None:
        series = self.series_at.pop(row)
        del self.row_of[series.id]
        self.ignored.discard(row)
        self.watches.pop(row, None)
        self.siblings.pop(series.route, None)
        self.rates.release(row)
        self.bank.release(row)

    def whole_at(self, row: int) -> Whole | None:
        return self._parts.whole_of(self.series_at[row]) if self.roles[row]["origin"] == MERGED else None

    def is_rate(self, row: int, reading: int | None = None) -> bool:
        return whole.is_rate(reading) if (whole := self.whole_at(row)) else self.rates.is_rate(row, reading)

    def unit(self, row: int, reading: int | None = None) -> str | None:
        return unit_of(self.series_at[row].metric, self.is_rate(row, reading))

    def take(self, flow: Flow, interruptions: int, findings: Findings) -> None:
        """Take what has passed `timeline`."""
        late = flow[is_late := flow["mark"] == LATE]
        heard = flow[~is_late] if len(late) else flow
        flow = self._convert(heard, findings)
        if self.watches:
            self._listen(heard, flow, interruptions)
        if (empty := np.isnan(flow["value"])).any():
            flow = flow[~empty]
        # A mark acts on all of its series' samples before it, so the flow is cut there.
        cuts = np.flatnonzero(flow["mark"])
        marks = flow[cuts]
        for done, (start, end) in enumerate(pairwise([-1, *cuts.tolist(), len(flow)])):
            if start >= 0:
                self._rework(int(flow["row"][start]), int(flow["time"][start]), int(flow["mark"][start]))
            if end > start + 1:
                self._update(flow[start + 1 : end], marks[done:], findings)
        self._count_late(late, findings.dropped)
        self._publish(findings)

    def fall_silent(self, rows: list[int], findings: Findings) -> None:
        for row in rows:
            self._found += [(0, row, event) for event in self.watches[row].fall_silent(self.series_at[row])]
        self._publish(findings)

    def _convert(self, flow: Flow, findings: Findings) -> Flow:
        done: list[Flow] = []
        while True:
            try:
                return (
                    np.concatenate([*done, self.rates.take(flow)], dtype=flow.dtype) if done else self.rates.take(flow)
                )
            except CounterFault as fault:
                restart = flow[[len(flow) - len(fault.left) - 1]]
                restart["mark"], restart["value"] = RESTART, self.rates.reading(fault.row)
                done += [fault.converted, restart]
                self.rates.forget(fault.row)
                findings.faults.append(Fault(self.series_at[fault.row], RESET, fault.__cause__ or fault))
                flow = fault.left

    def _listen(self, heard: Flow, converted: Flow, interruptions: int) -> None:
        rows = np.fromiter(self.watches, np.int32, len(self.watches))
        heard, converted = (flow[np.isin(flow["row"], rows) & (flow["mark"] == PLAIN)] for flow in (heard, converted))
        heard["value"], converted["mark"] = np.nan, RESTART  # Any mark will do, to tell them apart.
        for row, time, value, place, is_value in records(joined(heard, converted)):
            watch = self.watches[row]
            if not is_value:
                self._found += [(place, row, event) for event in watch.hear(self.series_at[row], time, interruptions)]
            elif not np.isnan(value):
                watch.value = value

    def _rework(self, row: int, time: int, mark: int) -> None:
        """Start a series afresh, from as much of its window as still holds."""
        times, values = self.bank.window(row)
        if mark == REWIND and (not len(times) or times[-1] < time):
            return
        self.bank.reset(row)
        if mark != RESTART:
            times, values = rates_of(times, values) if mark == AS_RATES else (times[times < time], values[times < time])
            self.bank.update(np.full(len(times), row, np.int32), times, values)

    def _update(self, flow: Flow, marks: Flow, findings: Findings) -> None:
        """`marks` are those still to come. A row that has one is already read in its new way."""
        for step in _steps(flow):
            outcome = self.bank.update(step["row"], step["time"], step["value"])
            findings.dropped.update(late=outcome.late, repeated=outcome.repeated)
            findings.faults += [Fault(self.series_at[row], RESET, error) for row, error in outcome.failed]
            restarted = set()
            for row, breakout in outcome.breakouts:
                if row in self.ignored or row in restarted:
                    continue
                readings = marks["value"][(marks["row"] == row) & (marks["mark"] != REWIND)]
                try:
                    self._announce(row, breakout, int(readings[0]) if len(readings) else None, step, findings)
                except Exception as error:
                    self.bank.reset(row)
                    findings.faults.append(Fault(self.series_at[row], RESET, error))
                    restarted.add(row)
                    # The bank has run on to the end of the step, so what followed the breakout is given again.
                    rest = step[(step["row"] == row) & (step["time"] > paging.told_at(breakout))]
                    self._update(rest, marks, findings)

    def _announce(self, row: int, breakout: LiveBreakout, reading: int | None, step: Flow, findings: Findings) -> None:
        series, window = self.series_at[row], self.bank.window(row)
        whole = self.whole_at(row)
        if self.rates.caused(row, breakout.timestamp, breakout.detected_at):
            return
        if self.is_rate(row, reading) and paging.is_jitter(breakout, *window):
            return
        culprits = whole.culprits.get(series.metric) if whole else None
        changed = culprits.changed(breakout, whole.adds_up(reading)) if whole and culprits else Changed([], False)
        event: Event | None = Event.of(series, breakout, changed.members, self.unit(row, reading))
        if event and changed.replaced and paging.is_restart(event):
            event = paging.as_minor(event, paging.RESTARTED)
        elif event and culprits and culprits.undoes_replacement(breakout) and paging.is_refill(event):
            event = paging.as_minor(event, paging.REFILLED)
        if event is None:
            return
        # Only among siblings does the order matter, and it is dear to find.
        at = (step["row"] == row) & (step["time"] == paging.told_at(breakout)) if self._has_siblings(row) else None
        self._found.append((0 if at is None else int(step["place"][at][0]), row, event))
        try:
            findings.charts += keep_charts(event, window, self.bank.history(row))
        except Exception as error:  # No reset: what a chart holds depends on batching, and so might its failure.
            findings.faults.append(Fault(series, "its breakout has no chart", error))

    def _has_siblings(self, row: int) -> bool:
        series = self.series_at[row]
        if self.roles[row]["origin"] == OF_SHARE:  # Its siblings are in another partition.
            return False
        return series.kind == Kind.QUANTILE or series.metric.endswith(("_sum", "_mean"))

    def _publish(self, findings: Findings) -> None:
        """Decide, in the order of the log, which events page."""
        self._found.sort(key=lambda found: (found[0], found[2].major_at or found[2].detected_at, found[2].metric))
        findings.events += filter(None, (self._review(row, event) for _, row, event in self._found))
        self._found.clear()

    def _review(self, row: int, event: Event) -> Event | None:
        role = self.roles[row]
        if role["is_member"] and from_datetime(event.detected_at) > role["pages_until"]:
            return paging.as_minor(event, paging.MEMBER)
        if self._has_siblings(row):
            return self.siblings.setdefault(self.series_at[row].route, Siblings()).review(event)
        return event

    def _count_late(self, late: Flow, dropped: Counter[str]) -> None:
        """One whose time is in the window has only been sent again."""
        late = late[np.argsort(late["row"], kind="stable")]
        for own in np.split(late, np.flatnonzero(np.diff(late["row"])) + 1) if len(late) else ():
            row = int(own["row"][0])
            repeated = int(np.isin(own["time"], self.bank.window(row)[0]).sum())
            for reason, count in (("repeated", repeated), ("late", len(own) - repeated)):
                self.timeline.states[reason][row] += count
                dropped[reason] += count


def _steps(flow: Flow) -> Iterator[Flow]:
    """Split samples so that no series has more than `STRIDE` in a step, keeping the order within each series."""
    counts = np.bincount(flow["row"], minlength=1)
    if counts.max() <= STRIDE:
        yield flow
        return
    by_row = np.argsort(flow["row"], kind="stable")
    step = (np.arange(len(by_row)) - np.repeat(np.cumsum(counts) - counts, counts)) // STRIDE
    for picked in np.split(by_row[np.argsort(step, kind="stable")], np.cumsum(np.bincount(step))[:-1]):
        yield flow.take(picked)
