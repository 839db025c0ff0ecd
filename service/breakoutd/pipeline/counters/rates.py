"""Turns counters into rates, and a histogram's sum into its mean, once samples are in time order."""

import re

import numpy as np
from numpy.typing import NDArray

from breakoutd.pipeline.counters import stored_rates
from breakoutd.pipeline.counters.means import Mean
from breakoutd.pipeline.counters.readings import (
    COUNT,
    GAUGE,
    LINK,
    MEAN,
    NO_PART,
    ON_TRIAL,
    RATE,
    RING,
    ROW,
    STATE,
    SUM,
    TRIAL,
    UNTYPED,
    convert_flow,
)
from breakoutd.pipeline.flow import (
    AS_RATES,
    NEVER,
    PLAIN,
    RAW_COUNT,
    RAW_SUM,
    SAMPLE,
    Flow,
    flow_of,
    records,
    with_room,
)
from breakoutd.samples import Kind, Series

Rows = NDArray[np.int32]
Times = NDArray[np.int64]
Values = NDArray[np.float64]
Columns = tuple[Rows, Times, Values]

LEVEL_WORDS = re.compile(
    r"(?:^|[_.])(?:used|usage|size|free|avail|available|allocated|mem|memory|heap|rss|space|percent|ratio"
    r"|depth|length|lag|backlog|pending|age)(?![_.]cpu)(?:$|[_.])",
    re.IGNORECASE,
)
"""A disk that only fills climbs just as a counter does, so only its name can tell."""
FIRST_READING: dict[int, int] = {UNTYPED: GAUGE, Kind.GAUGE: GAUGE, Kind.COUNTER: RATE, Kind.HISTOGRAM_SUM: MEAN}
PLAIN_KINDS = (Kind.GAUGE, Kind.RATE, Kind.QUANTILE)


class CounterFault(Exception):
    """A sample of `row` raised this error's cause. Those before it are `converted`; those `left` were not begun."""

    def __init__(self, row: int, converted: Flow, left: Flow) -> None:
        super().__init__(f"cannot convert a sample of row {row}")
        self.row, self.converted, self.left = row, converted, left


class Rates:
    """The counters of one partition of the samples log. The output depends on the samples, not on their batching.

    With `judge_only`, values pass unchanged and at once, each marked with how its row would be read.
    """

    def __init__(self, judge_only: bool = False) -> None:
        self._judge_only = judge_only
        self._states = np.zeros(0, ROW)
        self._rings = np.zeros(1, RING)
        self._free_rings: list[int] = []
        self._links = np.zeros(0, LINK)
        self._families: dict[int, list[int]] = {}
        """By route, the rows of a histogram's count and sums. Its classic and native forms each have a sum."""
        self._route_at: dict[int, int] = {}
        self._already_rates: set[int] = set()
        self.means: dict[int, Mean] = {}
        """By the row of the sum."""

    def add(self, row: int, series: Series, counter: bool | None = None) -> None:
        """Say what a row holds. `counter` is a rule's or a producer's word. A known row keeps its state."""
        kind = _kind(series, counter)
        self._states, self._links = with_room(self._states, row), with_room(self._links, row)
        state = self._states[row]
        self._already_rates.discard(row)
        if kind in (Kind.RATE, Kind.RATE_OR_TOTAL):
            self._already_rates.add(row)
        if kind in PLAIN_KINDS:
            if not state["seen"]:
                self._unlink(row)
                return
            kind = Kind.GAUGE  # Its next sample ends the reading that it had.
        if not state["seen"]:
            state["base_time"], state["reading"] = NEVER, FIRST_READING.get(kind, ON_TRIAL)
        state["kind"] = kind
        if not self._links[row]["watched"]:
            self._link(row, series)
        self._fit_ring(row)

    def resume(self, row: int, times: Times, values: Values) -> None:
        """Go on with a row that the first release stored with these samples in its window."""
        state = self._states[row]
        if state["reading"] == MEAN and state["base_time"] != NEVER:
            base = int(state["base_time"]), float(state["base_value"]), float(state["base_count"])
            self.means[row] = Mean(base=base)
        elif len(times) and not state["seen"] and state["reading"] != MEAN:
            ring, state["reading"], state["seen"] = self._rings[self._links[row]["ring"]], GAUGE, 1
            state["time"], state["value"] = ring["times"][0], ring["values"][0] = times[-1], values[-1]
            state["dipped"] = ((values[1:] < values[:-1]) & (values[1:] >= values[:-1] / 2)).any()

    def release(self, row: int) -> None:
        """Forget a row, which may then be given to another series."""
        self._already_rates.discard(row)
        if row < len(self._links):
            self._unlink(row)

    def forget(self, row: int) -> None:
        """Start a row afresh."""
        kind = int(self._states[row]["kind"])
        self._states[row] = np.zeros((), ROW)
        state = self._states[row]
        state["kind"], state["base_time"], state["reading"] = kind, NEVER, FIRST_READING.get(kind, ON_TRIAL)
        self._fit_ring(row)

    def take(self, flow: Flow) -> Flow:
        """The samples as the detector should see them, with a mark where a row's reading changes.

        Gauges pass as they are. A counter's first sample, resets, repeats and late samples give nothing.
        Raises `CounterFault`.
        """
        # A sample gives at most a mark, a rate and half a mean. Its row and its partner release what they held
        # once, and again after each rewind.
        releases = min(len(flow), len(self._links)) + np.count_nonzero(flow["mark"])
        out = np.empty(3 * len(flow) + 2 * TRIAL * releases, SAMPLE)
        reached = np.full(2, -1, np.int64)
        try:
            size = convert_flow(self._states, self._links, self._rings, self._judge_only, flow, out, reached)
        except Exception as error:
            at, size = reached.tolist()
            if at < 0:  # No series was reached, so none is to blame.
                raise
            raise CounterFault(int(flow["row"][at]), self._with_means(out[:size]), flow[at + 1 :]) from error
        return out[:size] if self._judge_only else self._with_means(out[:size])

    def convert(self, rows: Rows, times: Times, values: Values) -> Columns:
        """Like `take`, for whole series in any order. One that turns out to be a counter is one from its start."""
        if not self._links["watched"][rows].any():
            return rows, times, values
        flow = flow_of(rows, times, values)
        paired = np.flatnonzero(self._links["part"][rows])  # A sum and its count have to advance together.
        flow[paired] = flow[paired[np.argsort(times[paired], kind="stable")]]
        out = self.take(flow)
        if len(found := np.unique(out["row"][out["mark"] == AS_RATES])):
            self._states["kind"][found] = Kind.COUNTER
            for row in found.tolist():
                self.forget(row)
            again = self.take(flow[np.isin(flow["row"], found)])
            out = np.concatenate([out[~np.isin(out["row"], found)], again])
        out = out[out["mark"] == PLAIN]
        return out["row"].copy(), out["time"].copy(), out["value"].copy()

    def reading(self, row: int) -> int:
        return int(self._states[row]["reading"])

    def is_rate(self, row: int, reading: int | None = None) -> bool:
        """As it is read now, or under an earlier `reading`."""
        return (self.reading(row) if reading is None else reading) == RATE or row in self._already_rates

    def describe(self, row: int) -> str:
        """What the row's converted values are, in words."""
        if self.reading(row) == ON_TRIAL:
            return f"counter or gauge: {self._states[row]['seen']} of the {TRIAL} samples that tell which"
        if self.reading(row) == MEAN:
            return "mean of a histogram's or summary's new observations"
        return "rate per second of a counter" if self.is_rate(row) else "gauge"

    def caused(self, row: int, began: int, confirmed: int) -> bool:
        """Whether a breakout is only a change of unit, which the first release left in the row's window."""
        time, margin = int(self._states[row]["switch_time"]), int(self._states[row]["switch_margin"])
        return abs(began - time) < margin and confirmed >= time

    def dump(self, rows: Rows | list[int]) -> bytes:
        """The state of these rows but for `means`, in the newest of the stored layouts."""
        numbers = np.asarray(rows, np.intp)
        held, self._rings[0] = self._states[numbers], np.zeros((), RING)
        states, latest = stored_rates.by_name(held, STATE), (np.arange(len(held)), (held["seen"] - 1) % TRIAL)
        states[["times", "values"]] = self._rings[self._links["ring"][numbers]]
        states["times"][latest], states["values"][latest] = held["time"], held["value"]
        return stored_rates.pack(states, states["kind"] != 0)

    def load(self, rows: Rows | list[int], data: bytes, version: int = stored_rates.VERSION) -> None:
        """Restore a `dump` under new row numbers. Each row then needs an `add`."""
        numbers = np.asarray(rows, np.intp)
        states, watched = stored_rates.unpack(data, len(numbers), version, STATE)
        last = int(numbers.max(initial=0))
        self._states, self._links = with_room(self._states, last), with_room(self._links, last)
        held, latest = stored_rates.by_name(states, ROW), (np.arange(len(states)), (states["seen"] - 1) % TRIAL)
        held["time"], held["value"] = states["times"][latest], states["values"][latest]
        self._states[numbers[watched]] = held
        for row in numbers[watched].tolist():  # Until `add` knows which are counts.
            self._set_ring(row, True)
        self._rings[self._links["ring"][numbers[watched]]] = states[["times", "values"]]

    def _with_means(self, flow: Flow) -> Flow:
        """Put, in place of the halves of means, the means that they complete."""
        halves = np.flatnonzero((flow["mark"] == RAW_SUM) | (flow["mark"] == RAW_COUNT))
        if not len(halves):
            return flow
        sources, rows, means = [], [], []
        for at, (row, time, value, _, mark) in zip(halves.tolist(), records(flow[halves]), strict=True):
            for sum_row in (row,) if mark == RAW_SUM else self._families[self._route_at[row]]:
                if (mean := self.means.get(sum_row)) and (found := mean.take(mark == RAW_SUM, time, value)) is not None:
                    sources.append(at)
                    rows.append(sum_row)
                    means.append(found)
        copies = np.ones(len(flow), np.intp)
        copies[halves] = np.bincount(np.array(sources, np.intp), minlength=len(flow))[halves]
        out = flow.repeat(copies)
        made = (out["mark"] == RAW_SUM) | (out["mark"] == RAW_COUNT)
        out["row"][made], out["value"][made], out["mark"][made] = rows, means, PLAIN
        return out

    def _link(self, row: int, series: Series) -> None:
        is_sum = series.kind == Kind.HISTOGRAM_SUM or series.metric.endswith("_sum")
        part = SUM if is_sum else COUNT if series.metric.endswith("_count") else NO_PART
        self._links[row] = (True, part, -1, self._links[row]["ring"])
        if is_sum and not self._judge_only:
            self.means.setdefault(row, Mean())
        if part != NO_PART:
            self._route_at[row] = series.route
            self._families.setdefault(series.route, []).append(row)
            self._pair(self._families[series.route])

    def _fit_ring(self, row: int) -> None:
        self._set_ring(row, self.reading(row) == ON_TRIAL or self._links["part"][row] == COUNT)

    def _set_ring(self, row: int, wanted: bool) -> None:
        rings = self._links["ring"]
        if wanted and not rings[row]:
            if not self._free_rings:
                self._rings = with_room(self._rings, size := len(self._rings))
                self._free_rings += range(size, len(self._rings))
            rings[row] = self._free_rings.pop()
            self._rings[rings[row]] = np.zeros((), RING)
        elif rings[row] and not wanted:
            self._free_rings.append(int(rings[row]))
            rings[row] = 0

    def _unlink(self, row: int) -> None:
        self._set_ring(row, False)
        self._links[row], self._states[row] = np.zeros((), LINK), np.zeros((), ROW)
        self.means.pop(row, None)
        if (route := self._route_at.pop(row, None)) is not None:
            self._families[route].remove(row)
            self._pair(self._families[route])
            if not self._families[route]:
                del self._families[route]

    def _pair(self, family: list[int]) -> None:
        parts = self._links["part"]
        for row in family:
            self._links["partner"][row] = next((other for other in family if parts[other] != parts[row]), -1)


def rates_of(times: Times, totals: Values) -> tuple[Times, Values]:
    """A counter's samples as `Rates` would have given them."""
    rates = Rates()
    rates.add(0, Series.of("", kind=Kind.COUNTER))
    return rates.convert(np.zeros(len(times), np.int32), times, totals)[1:]


def _kind(series: Series, counter: bool | None) -> int:
    if counter is not None and not (counter and series.kind == Kind.HISTOGRAM_SUM):
        return Kind.COUNTER if counter else Kind.GAUGE
    if series.kind == Kind.UNTYPED:
        return Kind.GAUGE if LEVEL_WORDS.search(series.metric) else UNTYPED
    return series.kind
