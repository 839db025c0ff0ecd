"""Turns counters into rates, and a histogram's sum into its mean, once samples are in time order.

A name is only a hint: `thread_count` is a gauge and `request_count` a counter. So a series whose kind is a guess is
on trial for its first few samples, which are held back and then released in the reading that they support. A series
with no such hint starts as a gauge, until it has climbed for longer than gauges do.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breakoutd.pipeline import stored_rates
from breakoutd.pipeline.flow import (
    AS_RATES,
    JUDGED,
    NEVER,
    PLAIN,
    RAW_COUNT,
    RAW_SUM,
    RESTART,
    REWIND,
    SAMPLE,
    Flow,
    emit,
    flow_of,
    records,
    with_room,
)
from breakoutd.pipeline.means import Mean
from breakoutd.samples import SECOND, Kind, Series
from edm.kernels.jit import kernel

Rows = NDArray[np.int32]
Times = NDArray[np.int64]
Values = NDArray[np.float64]
Columns = tuple[Rows, Times, Values]

TRIAL = 16
"""Samples that settle a guess."""
TRIAL_RISES = 3
"""A counter that updates at every fourth sample rises this often on trial. A gauge that does also falls."""
LATE_RISES = 64
"""Rises in a row, after the trial, that show a counter which was idle at first. Few ramps are so long."""
UNTYPED_SAMPLES = 8 * LATE_RISES
"""An untyped series that has not shown itself a counter by then is a gauge, whatever backlog it builds up later."""
LEVEL_WORDS = re.compile(
    r"(?:^|[_.])(?:used|usage|size|free|avail|available|allocated|mem|memory|heap|rss|space|percent|ratio"
    r"|depth|length|lag|backlog|pending|age)(?![_.]cpu)(?:$|[_.])",
    re.IGNORECASE,
)
"""A disk that only fills climbs just as a counter does, so only its name can tell."""
DIP_DOUBT, MOST_DOUBT = 32, 64
"""A dip adds doubt and any other sample takes one away: three dips within 32 samples show a gauge."""
STEADY_UPDATES = 3
"""After this many evenly spaced updates, the repeats between them mean "not updated yet" rather than "idle"."""

# How a row is read now.
GAUGE, ON_TRIAL, RATE, MEAN = range(4)
# A row's part in a histogram.
NO_PART, SUM, COUNT = range(3)

STATE = np.dtype(
    [
        ("reading", "u1"),
        ("kind", "u1"),  # After the user's rule.
        ("dipped", "u1"),  # It has done what no counter does.
        ("seen", "<i8"),
        ("rises", "<i4"),  # Since the last fall.
        ("falls", "<i4"),
        ("doubt", "<i4"),
        ("repeats", "<i4"),  # Of the counter's latest value.
        ("usual_repeats", "<i4"),
        ("steady_updates", "<i4"),
        ("base_time", "<i8"),  # The sample from which the next increase is measured.
        ("base_value", "<f8"),
        ("base_count", "<f8"),  # Only the first release wrote it.
        ("switch_time", "<i8"),  # Of a change of reading under the first release.
        ("switch_margin", "<i8"),  # How far from it the detector may place it. Zero if there was none.
        ("times", "<i8", TRIAL),  # A ring of the latest samples.
        ("values", "<f8", TRIAL),
    ]
)
LINK = np.dtype([("watched", "?"), ("part", "u1"), ("partner", "i4")], align=True)
"""What `add` works out afresh. A row that is not watched is a plain gauge and has no state."""

LIKELY, POSSIBLE, HISTOGRAM_SUM = int(Kind.LIKELY_COUNTER), int(Kind.POSSIBLE_COUNTER), int(Kind.HISTOGRAM_SUM)
COUNTER, DECLARED_GAUGE, RATE_OR_TOTAL = int(Kind.COUNTER), int(Kind.GAUGE), int(Kind.RATE_OR_TOTAL)
UNTYPED = 255
"""In a state, where a kind of 0 means that there is none."""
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
        self._states = np.zeros(0, STATE)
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

    def resume(self, row: int, times: Times, values: Values) -> None:
        """Go on with a row that the first release stored with these samples in its window."""
        state = self._states[row]
        if state["reading"] == MEAN and state["base_time"] != NEVER:
            base = int(state["base_time"]), float(state["base_value"]), float(state["base_count"])
            self.means[row] = Mean(base=base)
        elif len(times) and not state["seen"] and state["reading"] != MEAN:
            state["reading"], state["seen"], state["times"][0], state["values"][0] = GAUGE, 1, times[-1], values[-1]
            state["dipped"] = ((values[1:] < values[:-1]) & (values[1:] >= values[:-1] / 2)).any()

    def release(self, row: int) -> None:
        """Forget a row, which may then be given to another series."""
        self._already_rates.discard(row)
        if row < len(self._links):
            self._unlink(row)

    def forget(self, row: int) -> None:
        """Start a row afresh."""
        kind = int(self._states[row]["kind"])
        self._states[row] = np.zeros((), STATE)
        state = self._states[row]
        state["kind"], state["base_time"], state["reading"] = kind, NEVER, FIRST_READING.get(kind, ON_TRIAL)

    def take(self, flow: Flow) -> Flow:
        """The samples as the detector should see them, with a mark where a row's reading changes.

        Gauges pass as they are. A counter's first sample, resets, repeats and late samples give nothing.
        Raises `CounterFault`.
        """
        # A sample gives at most a mark, a rate and half a mean. Once, its row and its partner release what they held.
        out = np.empty(3 * len(flow) + 2 * TRIAL * min(len(flow), len(self._links)), SAMPLE)
        reached = np.full(2, -1, np.int64)
        try:
            size = _convert(self._states, self._links, self._judge_only, flow, out, reached)
        except Exception as error:
            at, size = reached.tolist()
            if at < 0:  # No series was reached, so none is to blame.
                raise
            raise CounterFault(int(flow["row"][at]), self._with_means(out[:size]), flow[at + 1 :]) from error
        return self._with_means(out[:size])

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
        states = self._states[np.asarray(rows, np.intp)]
        return stored_rates.pack(states, states["kind"] != 0)

    def load(self, rows: Rows | list[int], data: bytes, version: int = stored_rates.VERSION) -> None:
        """Restore a `dump` under new row numbers. Each row then needs an `add`."""
        numbers = np.asarray(rows, np.intp)
        states, watched = stored_rates.unpack(data, len(numbers), version, STATE)
        last = int(numbers.max(initial=0))
        self._states, self._links = with_room(self._states, last), with_room(self._links, last)
        self._states[numbers[watched]] = states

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
        self._links[row] = (True, part, -1)
        if is_sum and not self._judge_only:
            self.means.setdefault(row, Mean())
        if part != NO_PART:
            self._route_at[row] = series.route
            self._families.setdefault(series.route, []).append(row)
            self._pair(self._families[series.route])

    def _unlink(self, row: int) -> None:
        self._links[row], self._states[row] = np.zeros((), LINK), np.zeros((), STATE)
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


@kernel
def _convert(states: Any, links: Any, judge_only: bool, flow: Any, out: Any, reached: Any) -> int:
    """Fills `out`. Like each kernel below that takes `size`, it returns how much of `out` is now filled.

    `reached` holds the sample in hand and the size before it, which an exception would otherwise lose.
    """
    size = 0
    for i in range(len(flow)):
        reached[0], reached[1] = i, size
        sample = flow[i]
        state, link, time = states[sample.row], links[sample.row], sample.time
        if sample.mark != PLAIN or not link.watched:
            if sample.mark == REWIND and link.watched:
                _rewind(state, time)
            size = emit(out, size, sample, time, sample.value, sample.mark)
            continue
        if state.seen and time <= state.times[(state.seen - 1) % TRIAL]:
            continue
        paired = link.partner >= 0 and states[link.partner].seen > 0 and states[link.partner].reading != GAUGE
        before = state.reading
        _observe(state, time, sample.value)
        state.reading = _judge(state, paired, link.part == SUM)
        if judge_only:
            size = emit(out, size, sample, time, sample.value, JUDGED + state.reading)
            continue
        if before != state.reading and before != ON_TRIAL:
            is_counter = before == GAUGE and state.reading == RATE
            size = emit(out, size, sample, time, float(before), AS_RATES if is_counter else RESTART)
            previous = (state.seen - 2) % TRIAL
            state.base_time, state.base_value = state.times[previous], state.values[previous]
        for number in range(0 if before == ON_TRIAL else state.seen - 1, state.seen):
            when, value = state.times[number % TRIAL], state.values[number % TRIAL]
            if state.reading == RATE:
                size = _emit_rate(out, size, sample, state, when, value)
            elif state.reading != ON_TRIAL:
                size = emit(out, size, sample, when, value, PLAIN if state.reading == GAUGE else RAW_SUM)
        if paired and link.part == COUNT:
            size = emit(out, size, sample, time, sample.value, RAW_COUNT)
        elif link.partner >= 0 and link.part == SUM and state.seen == 1:  # Its count may have begun before it.
            counts, first = states[link.partner], size
            for number in range(max(0, counts.seen - TRIAL), counts.seen):
                size = emit(out, size, sample, counts.times[number % TRIAL], counts.values[number % TRIAL], RAW_COUNT)
            for record in out[first:size]:
                record.row = link.partner
    return size


@kernel
def _rewind(state: Any, time: int) -> None:
    state.base_time = NEVER
    if state.reading == ON_TRIAL or state.seen == 1:
        state.seen, state.rises, state.falls = 0, 0, 0
    else:
        state.times[(state.seen - 1) % TRIAL] = time - 1


@kernel
def _observe(state: Any, time: int, value: float) -> None:
    """Keep the sample, and tally what it says. A reset falls to near zero; a dip is any lesser fall."""
    previous = state.values[(state.seen - 1) % TRIAL] if state.seen else value
    if value < 0 or previous / 2 <= value < previous:
        state.dipped = True
        state.doubt = min(state.doubt + DIP_DOUBT, 2 * MOST_DOUBT)
    elif state.doubt:
        state.doubt -= 1
    if state.kind == UNTYPED and value != np.floor(value):  # What is counted is whole.
        state.dipped = True
    if value < previous:
        state.rises, state.falls = 0, min(state.falls + 1, TRIAL)
    elif value > previous:
        state.rises = min(state.rises + 1, LATE_RISES)
    state.times[state.seen % TRIAL], state.values[state.seen % TRIAL] = time, value
    state.seen += 1


@kernel
def _judge(state: Any, paired: bool, is_sum: bool) -> int:
    """How the row is to be read from its latest sample on."""
    if state.kind == HISTOGRAM_SUM:
        return MEAN
    if state.kind == DECLARED_GAUGE:
        return GAUGE
    as_counter = MEAN if paired and is_sum else RATE
    if state.kind == COUNTER:
        return as_counter
    if state.reading == GAUGE:
        in_time = state.kind != UNTYPED or state.seen <= UNTYPED_SAMPLES
        return as_counter if state.rises >= LATE_RISES and in_time and not state.dipped else GAUGE
    if state.reading != ON_TRIAL:
        return GAUGE if state.doubt > MOST_DOUBT else as_counter
    if state.falls > 1 or state.values[state.seen - 1] < 0:
        return GAUGE
    if state.kind == RATE_OR_TOTAL and state.values[state.seen - 1] != np.floor(state.values[state.seen - 1]):
        return GAUGE
    if state.seen < TRIAL:
        return ON_TRIAL
    rises = (state.values[1:] > state.values[:-1]).sum()
    still_rising = state.values[TRIAL - 1] > state.values[TRIAL - 1 - TRIAL // TRIAL_RISES]
    climbs = rises >= TRIAL // 2 if state.falls else rises >= TRIAL_RISES and still_rising
    if climbs or ((state.kind == LIKELY or paired) and not state.dipped):
        state.dipped = False  # A young counter's reset can look like a dip.
        return as_counter
    return GAUGE


@kernel
def _emit_rate(out: Any, size: int, sample: Any, state: Any, time: int, value: float) -> int:
    if state.base_time != NEVER:
        increase = value - state.base_value
        if increase == 0:
            state.repeats = min(state.repeats + 1, 2 * TRIAL)
            if state.steady_updates >= STEADY_UPDATES and state.repeats <= state.usual_repeats + 1:
                return size
        else:
            steady = 0 < state.repeats <= TRIAL and abs(state.repeats - state.usual_repeats) <= 1
            state.steady_updates = min(state.steady_updates + 1, STEADY_UPDATES) if steady else 0
            state.usual_repeats, state.repeats = state.repeats, 0
        rate = increase / ((time - state.base_time) / SECOND)
        if rate >= 0 and np.isfinite(rate):
            size = emit(out, size, sample, time, rate, PLAIN)
    state.base_time, state.base_value = time, value
    return size
