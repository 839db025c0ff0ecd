"""How a series' values are read: as a gauge, a rate or a mean. The kernels behind `Rates`.

A name is only a hint: `thread_count` is a gauge and `request_count` a counter. So a series whose kind is a guess is
on trial for its first few samples, which are held back and then released in the reading that they support. A series
with no such hint starts as a gauge, until it has climbed for longer than gauges do.
"""

from typing import Any

import numpy as np

from breakoutd.pipeline.flow import AS_RATES, JUDGED, NEVER, PLAIN, RAW_COUNT, RAW_SUM, RESTART, REWIND, emit
from breakoutd.samples import SECOND, Kind
from edm.kernels.jit import kernel

TRIAL = 16
"""Samples that settle a guess."""
TRIAL_RISES = 3
"""A counter that updates at every fourth sample rises this often on trial. A gauge that does also falls."""
LATE_RISES = 64
"""Rises in a row, after the trial, that show a counter which was idle at first. Few ramps are so long."""
UNTYPED_SAMPLES = 8 * LATE_RISES
"""An untyped series that has not shown itself a counter by then is a gauge, whatever backlog it builds up later."""
DIP_DOUBT, MOST_DOUBT = 32, 64
"""A dip adds doubt and any other sample takes one away: three dips within 32 samples show a gauge."""
STEADY_UPDATES = 3
"""After this many evenly spaced updates, the repeats between them mean "not updated yet" rather than "idle"."""

# How a row is read now.
GAUGE, ON_TRIAL, RATE, MEAN = range(4)
# A row's part in a histogram.
NO_PART, SUM, COUNT = range(3)

TALLIES = np.dtype(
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
    ]
)
RING = np.dtype([("times", "<i8", TRIAL), ("values", "<f8", TRIAL)])
"""The latest samples. Only a row on trial and a count look back, so all others write to ring 0."""
STATE = np.dtype([*TALLIES.descr, *RING.descr])
"""As it is stored."""
ROW = np.dtype([*TALLIES.descr, ("time", "<i8"), ("value", "<f8")])
"""As it is held, with the latest sample."""
LINK = np.dtype([("watched", "?"), ("part", "u1"), ("partner", "i4"), ("ring", "i4")], align=True)
"""What `add` works out afresh. A row that is not watched is a plain gauge and has no state."""

LIKELY, POSSIBLE, HISTOGRAM_SUM = int(Kind.LIKELY_COUNTER), int(Kind.POSSIBLE_COUNTER), int(Kind.HISTOGRAM_SUM)
COUNTER, DECLARED_GAUGE, RATE_OR_TOTAL = int(Kind.COUNTER), int(Kind.GAUGE), int(Kind.RATE_OR_TOTAL)
UNTYPED = 255
"""In a state, where a kind of 0 means that there is none."""


@kernel
def convert_flow(states: Any, links: Any, rings: Any, judge_only: bool, flow: Any, out: Any, reached: Any) -> int:
    """Fills `out`. Like each kernel below that takes `size`, it returns how much of `out` is now filled.

    `reached` holds the sample in hand and the size before it, which an exception would otherwise lose.
    """
    size = 0
    for i in range(len(flow)):
        reached[0], reached[1] = i, size
        sample = flow[i]
        state, link, time = states[sample.row], links[sample.row], sample.time
        ring = rings[link.ring]
        if sample.mark != PLAIN or not link.watched:
            if sample.mark == REWIND and link.watched:
                _rewind(state, ring, time)
            size = emit(out, size, sample, time, sample.value, sample.mark)
            continue
        if state.seen and time <= state.time:
            continue
        paired = link.partner >= 0 and states[link.partner].seen > 0 and states[link.partner].reading != GAUGE
        before, previous = state.reading, (state.time, state.value)
        _observe(state, ring, time, sample.value)
        state.reading = _judge(state, ring, paired, link.part == SUM)
        if judge_only:
            size = emit(out, size, sample, time, sample.value, JUDGED + state.reading)
            continue
        if before != state.reading and before != ON_TRIAL:
            is_counter = before == GAUGE and state.reading == RATE
            size = emit(out, size, sample, time, float(before), AS_RATES if is_counter else RESTART)
            state.base_time, state.base_value = previous
        for number in range(0 if before == ON_TRIAL else state.seen - 1, state.seen):
            when, value = ring.times[number % TRIAL], ring.values[number % TRIAL]
            if state.reading == RATE:
                size = _emit_rate(out, size, sample, state, when, value)
            elif state.reading != ON_TRIAL:
                size = emit(out, size, sample, when, value, PLAIN if state.reading == GAUGE else RAW_SUM)
        if paired and link.part == COUNT:
            size = emit(out, size, sample, time, sample.value, RAW_COUNT)
        elif link.partner >= 0 and link.part == SUM and state.seen == 1:  # Its count may have begun before it.
            seen, counts, first = states[link.partner].seen, rings[links[link.partner].ring], size
            for number in range(max(0, seen - TRIAL), seen):
                size = emit(out, size, sample, counts.times[number % TRIAL], counts.values[number % TRIAL], RAW_COUNT)
            for record in out[first:size]:
                record.row = link.partner
    return size


@kernel
def _rewind(state: Any, ring: Any, time: int) -> None:
    state.base_time = NEVER
    if state.reading == ON_TRIAL or state.seen == 1:
        state.seen, state.rises, state.falls, state.time, state.value = 0, 0, 0, 0, 0.0
    else:
        state.time = ring.times[(state.seen - 1) % TRIAL] = time - 1


@kernel
def _observe(state: Any, ring: Any, time: int, value: float) -> None:
    """Keep the sample, and tally what it says. A reset falls to near zero; a dip is any lesser fall."""
    previous = state.value if state.seen else value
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
    state.time, state.value = ring.times[state.seen % TRIAL], ring.values[state.seen % TRIAL] = time, value
    state.seen += 1


@kernel
def _judge(state: Any, ring: Any, paired: bool, is_sum: bool) -> int:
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
    if state.falls > 1 or state.value < 0:
        return GAUGE
    if state.kind == RATE_OR_TOTAL and state.value != np.floor(state.value):
        return GAUGE
    if state.seen < TRIAL:
        return ON_TRIAL
    rises = 0
    for place in range(1, len(ring.values)):
        rises += ring.values[place] > ring.values[place - 1]
    still_rising = state.value > ring.values[TRIAL - 1 - TRIAL // TRIAL_RISES]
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
