"""Keeps each series' time running forward, so that one wrong timestamp costs one sample.

A sample that leaps ahead of its series is held until the next one. If that is later still, there was a gap, and both
pass. If it is earlier, the leap was a mistake.
"""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breakoutd.pipeline.flow import LATE, NEVER, PLAIN, REWIND, SAMPLE, Flow, emit, flow_of, with_room
from breakoutd.samples import SECOND
from edm.kernels.jit import kernel

LEAP = 2.5
"""In usual intervals. One missed sample is no leap."""
LEAST_LEAP = 2 * SECOND
"""Below this, the intervals of a fast series are mostly its sender's jitter."""
FIRST_LEAP = 600 * SECOND
"""While a series has no usual interval."""
SKEW = 60 * SECOND
"""A sample dated this near to its arrival is live."""

DROPS = ("late", "repeated", "ahead")
STATE = np.dtype(
    [
        ("newest", "<i8"),
        ("interval", "<i8"),  # The usual one. 0 until there are two samples.
        ("held_time", "<i8"),
        ("held_value", "<f8"),
        ("gap_start", "<i8"),  # The samples on each side of the latest leap that passed.
        ("gap_end", "<i8"),
        *((reason, "<i8") for reason in DROPS),
        ("live", "<i8"),  # Whether the newest was.
    ]
)
"""Checkpoints hold it as it is."""


class Timeline:
    def __init__(self) -> None:
        self.states = np.zeros(0, STATE)

    def add(self, row: int) -> None:
        self.states = with_room(self.states, row)
        self.states[row] = (NEVER, 0, NEVER, 0, NEVER, NEVER, 0, 0, 0, 0)

    def resume(self, row: int, times: NDArray[np.int64]) -> None:
        """Go on from these samples, of a series that was stored with no timeline."""
        state, gaps = self.states[row], np.diff(times)
        if len(times):
            state["newest"], state["gap_end"] = times[-1], times[0]
        if len(gaps):
            state["interval"] = np.median(gaps)
            state["gap_start"], state["gap_end"] = times[gaps.argmax()], times[gaps.argmax() + 1]

    def check(self, flow: Flow, stamps: NDArray[np.int64], dropped: Counter[str]) -> Flow:
        """What passes, with `LATE` and `REWIND` marks. `stamps` says, by place, when each sample arrived."""
        out, tally = np.empty(2 * len(flow), SAMPLE), np.zeros(2, np.int64)
        size = _check(self.states, flow, stamps, out, tally)
        dropped.update(repeated=int(tally[0]), ahead=int(tally[1]))
        return out[:size]

    def flush(self, rows: NDArray[np.int32]) -> Flow:
        """The samples still held, when no more will come."""
        rows = rows[self.states["held_time"][rows] != NEVER]
        flow = flow_of(rows, self.states["held_time"][rows], self.states["held_value"][rows])
        self.states["newest"][rows], self.states["held_time"][rows] = flow["time"], NEVER
        return flow

    def dropped(self, row: int) -> Counter[str]:
        return Counter({reason: int(self.states[row][reason]) for reason in DROPS})


@kernel
def _check(states: Any, flow: Any, stamps: NDArray[np.int64], out: Any, tally: NDArray[np.int64]) -> int:
    size = 0
    for sample in flow:
        state, time, stamp = states[sample.row], sample.time, stamps[sample.place]
        if sample.mark != PLAIN:
            size = emit(out, size, sample, time, sample.value, sample.mark)
            continue
        if time == state.newest or time == state.held_time:
            state.repeated += 1
            tally[0] += 1
            continue
        if time < state.newest:
            if not _was_misled(state, time, stamp):
                size = emit(out, size, sample, time, sample.value, LATE)
                continue
            size = emit(out, size, sample, time, 0.0, REWIND)
            state.newest, state.held_time = NEVER, NEVER
            state.ahead += 1
            tally[1] += 1
        if state.held_time > time:
            state.ahead += 1
            tally[1] += 1
        elif state.held_time != NEVER:
            size = emit(out, size, sample, state.held_time, state.held_value, PLAIN)
            _advance(state, state.held_time)
        state.held_time = NEVER
        live = abs(time - stamp) <= SKEW
        # A live series that goes on live has had a gap, and there is no need to wait for proof.
        if state.newest != NEVER and _leaps(state, time) and not (live and state.live and time <= stamp + LEAST_LEAP):
            state.held_time, state.held_value = time, sample.value
        else:
            size = emit(out, size, sample, time, sample.value, PLAIN)
            _advance(state, time)
            state.live = live
    return size


@kernel
def _leaps(state: Any, time: int) -> bool:
    return bool(time - state.newest > (max(LEAP * state.interval, LEAST_LEAP) if state.interval else FIRST_LEAP))


@kernel
def _was_misled(state: Any, time: int, stamp: int) -> bool:
    """Whether an earlier time is to be believed over those that passed: a lone first one, or a run in the future."""
    if not state.gap_start < time < state.gap_end:
        return False
    if not state.interval and state.newest - time > FIRST_LEAP:
        return True
    return bool(abs(time - stamp) <= SKEW and state.newest > stamp + 2 * SKEW)


@kernel
def _advance(state: Any, time: int) -> None:
    if state.newest == NEVER or _leaps(state, time):
        state.gap_start, state.gap_end = state.newest, time
    if state.newest != NEVER:
        gap = time - state.newest
        # One long gap moves the usual interval little, and a lasting change moves it all the way.
        state.interval += (min(gap, 3 * state.interval) - state.interval + 3) // 4 if state.interval else gap
    state.newest = time
