"""Turns counters into rates, and a histogram's sum into its mean, once samples are in time order.

A name is only a hint: `thread_count` is a gauge and `request_count` a counter. So a series whose kind is a guess is
on trial for its first few samples, which are held back and then released in the reading that they support.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from breakoutd.pipeline import stored_rates
from breakoutd.samples import SECOND, Kind, Series
from edm.kernels.jit import kernel

Rows = NDArray[np.int32]
Times = NDArray[np.int64]
Values = NDArray[np.float64]
Columns = tuple[Rows, Times, Values]

TRIAL = 16
"""Samples that settle a guess. Also how far a histogram's sum and count may run ahead of each other."""
TRIAL_RISES = 3
"""A counter that updates at every fourth sample rises this often on trial. A gauge that does also falls."""
LATE_RISES = 64
"""Rises in a row, after the trial, that show a counter which was idle at first. Few ramps are so long."""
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
        ("dipped", "u1"),  # It has fallen in a way that a reset does not explain.
        ("seen", "<i8"),
        ("rises", "<i4"),  # Since the last fall.
        ("falls", "<i4"),
        ("doubt", "<i4"),
        ("repeats", "<i4"),  # Of the counter's latest value.
        ("usual_repeats", "<i4"),
        ("steady_updates", "<i4"),
        ("base_time", "<i8"),  # The sample from which the next increase is measured.
        ("base_value", "<f8"),
        ("base_count", "<f8"),
        ("switch_time", "<i8"),  # Of the latest change of reading.
        ("switch_margin", "<i8"),  # How far from it the detector may place it. Zero if there was none.
        ("times", "<i8", TRIAL),  # A ring of the latest samples.
        ("values", "<f8", TRIAL),
    ]
)
LINK = np.dtype([("watched", "?"), ("part", "u1"), ("partner", "i4")], align=True)
"""What `add` works out afresh. A row that is not watched is a plain gauge and has no state."""
SAMPLE = np.dtype([("row", "i4"), ("time", "i8"), ("value", "f8")], align=True)

NEVER = np.iinfo(np.int64).min
LIKELY, POSSIBLE, HISTOGRAM_SUM = int(Kind.LIKELY_COUNTER), int(Kind.POSSIBLE_COUNTER), int(Kind.HISTOGRAM_SUM)
FIRST_READING = {Kind.GAUGE: GAUGE, Kind.RATE: GAUGE, Kind.COUNTER: RATE, Kind.HISTOGRAM_SUM: MEAN}


class CounterFault(Exception):
    """A sample of `row` raised this error's cause. Those before it are `converted`; those `left` were not begun."""

    def __init__(self, row: int, converted: Columns, left: Columns) -> None:
        super().__init__(f"cannot convert a sample of row {row}")
        self.row, self.converted, self.left = row, converted, left


class Rates:
    """The counters of one partition of the samples log. The output depends on the samples, not on their batching."""

    def __init__(self) -> None:
        self._states = np.zeros(0, STATE)
        self._links = np.zeros(0, LINK)
        self._row_by_part: dict[tuple[int, int], int] = {}
        self._part_by_row: dict[int, tuple[int, int]] = {}
        self._already_rates: set[int] = set()

    def add(self, row: int, series: Series, counter: bool | None = None) -> None:
        """Say what a row holds. `counter` is a user's rule and overrides its kind. A known row keeps its state."""
        kind = series.kind
        if counter is not None and not (counter and kind == Kind.HISTOGRAM_SUM):
            kind = Kind.COUNTER if counter else Kind.GAUGE
        self._make_room(row + 1)
        if kind in (Kind.GAUGE, Kind.RATE):
            self.release(row)
            if kind == Kind.RATE:
                self._already_rates.add(row)
            return
        state = self._states[row]
        if state["kind"] != kind:
            if not state["seen"]:
                state["base_time"] = NEVER
            if kind in FIRST_READING or not state["seen"]:
                state["reading"] = FIRST_READING.get(kind, ON_TRIAL)
            state["kind"] = kind
        if not self._links[row]["watched"]:
            self._link(row, series)

    def release(self, row: int) -> None:
        """Forget a row, which may then be given to another series."""
        self._already_rates.discard(row)
        if row >= len(self._links) or not self._states[row]["kind"]:
            return
        if row in self._part_by_row:
            del self._row_by_part[self._part_by_row.pop(row)]
            if (partner := self._links[row]["partner"]) >= 0:
                self._links[partner]["partner"] = -1
        self._links[row], self._states[row] = np.zeros((), LINK), np.zeros((), STATE)

    def convert(self, rows: Rows, times: Times, values: Values) -> Columns:
        """The samples as the detector should see them, each row's still in time order.

        Gauges pass as they are. A counter's first sample, resets, repeats and late samples give nothing.
        Raises `CounterFault`.
        """
        if not self._links["watched"][rows].any():
            return rows, times, values
        order = np.arange(len(rows))
        paired = np.flatnonzero(self._links["part"][rows])  # A sum and its count have to advance together.
        order[paired] = paired[np.argsort(times[paired], kind="stable")]
        # A sample gives at most one of its own. Beyond that, its row and its partner may release what they held.
        out = np.empty(len(rows) + 2 * TRIAL * min(len(rows), len(self._links)), SAMPLE)
        reached = np.zeros(2, np.int64)
        try:
            size = _convert(self._states, self._links, rows[order], times[order], values[order], out, reached)
        except Exception as error:
            at, size = reached.tolist()
            left = order[at + 1 :]
            raise CounterFault(
                int(rows[order[at]]), _columns(out[:size]), (rows[left], times[left], values[left])
            ) from error
        return _columns(out[:size])

    def describe(self, row: int) -> str:
        """What the row's converted values are, in words."""
        state = self._states[row]
        if state["reading"] == ON_TRIAL:
            return f"counter or gauge: {state['seen']} of the {TRIAL} samples that tell which"
        if state["reading"] == MEAN:
            return "mean of a histogram's or summary's new observations"
        return "rate per second of a counter" if state["reading"] == RATE or row in self._already_rates else "gauge"

    def caused(self, row: int, began: int, confirmed: int) -> bool:
        """Whether a breakout is only a change of unit, because the row's values overturned a guess about it there."""
        time, margin = int(self._states[row]["switch_time"]), int(self._states[row]["switch_margin"])
        return abs(began - time) < margin and confirmed >= time

    def dump(self, rows: Rows | list[int]) -> bytes:
        """The state of these rows, in the newest of the stored layouts."""
        states = self._states[np.asarray(rows, np.intp)]
        return stored_rates.pack(states, states["kind"] != Kind.GAUGE)

    def load(self, rows: Rows | list[int], data: bytes, version: int = stored_rates.VERSION) -> None:
        """Restore a `dump` under new row numbers. Each row also needs an `add`, before or after."""
        numbers = np.asarray(rows, np.intp)
        states, watched = stored_rates.unpack(data, len(numbers), version, STATE)
        self._make_room(int(numbers.max(initial=-1)) + 1)
        self._states[numbers[watched]] = states

    def _make_room(self, count: int) -> None:
        if count > len(self._links):
            states, links = np.zeros(2 * count, STATE), np.zeros(2 * count, LINK)
            used = np.flatnonzero(self._states["kind"])  # Untouched pages take no memory, so gauges cost none.
            states[used], links[: len(self._links)] = self._states[used], self._links
            self._states, self._links = states, links

    def _link(self, row: int, series: Series) -> None:
        is_sum = series.kind == Kind.HISTOGRAM_SUM or series.metric.endswith("_sum")
        part = SUM if is_sum else COUNT if series.metric.endswith("_count") else NO_PART
        partner = -1
        if part != NO_PART and self._row_by_part.setdefault((series.route, part), row) == row:
            self._part_by_row[row] = (series.route, part)
            partner = self._row_by_part.get((series.route, SUM + COUNT - part), -1)
            if partner >= 0:
                self._links[partner]["partner"] = row
        self._links[row] = (True, part, partner)


def _columns(samples: NDArray[np.void]) -> Columns:
    return samples["row"].copy(), samples["time"].copy(), samples["value"].copy()


@kernel
def _convert(states: Any, links: Any, rows: Rows, times: Times, values: Values, out: Any, reached: Any) -> int:
    """Fills `out`. Like each kernel below that takes `size`, it returns how much of `out` is now filled.

    `reached` holds the sample in hand and the size before it, which an exception would otherwise lose.
    """
    size = 0
    for i in range(len(rows)):
        reached[0], reached[1] = i, size
        row, time, value = rows[i], times[i], values[i]
        if not links[row].watched:
            size = _emit(out, size, row, time, value)
            continue
        state, partner = states[row], links[row].partner
        if state.seen and time <= state.times[(state.seen - 1) % TRIAL]:
            if state.reading == GAUGE:  # The detector counts it as late.
                size = _emit(out, size, row, time, value)
            continue
        paired = partner >= 0 and states[partner].seen > 0 and states[partner].reading != GAUGE
        before = state.reading
        _observe(state, time, value)
        state.reading = _judge(state, paired, links[row].part == SUM)
        if before != state.reading and before != ON_TRIAL:
            _note_switch(state, time)
        for number in range(0 if before == ON_TRIAL else state.seen - 1, state.seen):
            if state.reading == GAUGE:
                size = _emit(out, size, row, state.times[number % TRIAL], state.values[number % TRIAL])
            elif state.reading == RATE:
                size = _emit_rate(out, size, row, state, state.times[number % TRIAL], state.values[number % TRIAL])
        if partner >= 0:
            sum_row, count_row = (row, partner) if links[row].part == SUM else (partner, row)
            if states[sum_row].reading == MEAN:
                size = _emit_means(out, size, sum_row, states[sum_row], states[count_row])
    return size


@kernel
def _observe(state: Any, time: int, value: float) -> None:
    """Keep the sample, and tally what it says. A reset falls to near zero; a dip is any lesser fall."""
    previous = state.values[(state.seen - 1) % TRIAL] if state.seen else value
    if value < 0 or previous / 2 <= value < previous:
        state.dipped = True
        state.doubt = min(state.doubt + DIP_DOUBT, 2 * MOST_DOUBT)
    elif state.doubt:
        state.doubt -= 1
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
    as_counter = MEAN if paired and is_sum else RATE
    if state.kind != LIKELY and state.kind != POSSIBLE:
        return as_counter
    if state.reading == GAUGE:
        return as_counter if state.rises >= LATE_RISES and not state.dipped else GAUGE
    if state.reading != ON_TRIAL:
        return GAUGE if state.doubt > MOST_DOUBT else as_counter
    if state.falls > 1 or state.values[state.seen - 1] < 0:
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
def _note_switch(state: Any, time: int) -> None:
    earliest = state.times[state.seen % TRIAL if state.seen >= TRIAL else 0]
    state.switch_time, state.switch_margin = time, time - earliest
    # Measure afresh from this sample on: what came before has been passed on in the old reading.
    state.base_time, state.base_value, state.base_count = time - 1, np.inf, np.inf


@kernel
def _emit_rate(out: Any, size: int, row: int, state: Any, time: int, value: float) -> int:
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
        if increase >= 0:
            size = _emit(out, size, row, time, increase / ((time - state.base_time) / SECOND))
    state.base_time, state.base_value = time, value
    return size


@kernel
def _emit_means(out: Any, size: int, row: int, sums: Any, counts: Any) -> int:
    """A mean for each time that the sum and the count have both reached. An interval with no events has none."""
    for number in range(max(0, sums.seen - TRIAL), sums.seen):
        time, total = sums.times[number % TRIAL], sums.values[number % TRIAL]
        if time <= sums.base_time:
            continue
        for place in range(min(counts.seen, TRIAL)):
            if counts.times[place] == time:
                events, increase = counts.values[place] - sums.base_count, total - sums.base_value
                # A sum may fall only if it can be negative. Otherwise it was reset, and the count has caught up.
                if sums.base_time != NEVER and events > 0 and (increase >= 0 or total < 0):
                    size = _emit(out, size, row, time, increase / events)
                sums.base_time, sums.base_value, sums.base_count = time, total, counts.values[place]
    return size


@kernel
def _emit(out: Any, size: int, row: int, time: int, value: float) -> int:
    if not np.isfinite(value):
        return size
    out[size].row, out[size].time, out[size].value = row, time, value
    return size + 1
