"""The kernels that read a merged series' members, in time order, and gather their values into rounds.

A round is about one interval long, and has the time of its first sample. So there is no grid to choose, members need
not report together, and a whole with one member has just that member's samples.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from breakoutd.pipeline.counters.means import mean_between
from breakoutd.pipeline.counters.readings import GAUGE, MEAN, ON_TRIAL, RATE, STEADY_UPDATES, TRIAL
from breakoutd.pipeline.flow import NEVER
from breakoutd.samples import SECOND
from edm.kernels.jit import kernel

ROUND = 0.9
"""Of an interval. A member that reports a little early still begins the next round."""
USUAL_INTERVAL = 60 * SECOND
"""Until a member has reported twice."""
UNCHANGED = -1

WHOLE = np.dtype(
    [
        ("number", "u8"),  # Within its group.
        ("group", "i8"),
        ("next", "i8"),
        ("began", "i8"),  # The open round's time.
        ("interval", "i8"),
        ("reading", "i8"),
        ("former_reading", "i8"),  # From a change of reading until the end of its round.
        ("size", "i8"),  # How many members the last round had.
        ("late", "i8"),
        ("ahead", "i8"),
        ("function", "u1"),
        ("dipped", "?"),  # A member has fallen as no counter does.
        ("has_buckets", "?"),
        ("is_mean", "?"),
        ("likely_counter", "?"),
    ],
    align=True,
)
MEMBER = np.dtype(
    [
        ("time", "i8"),
        ("sent", "f8"),
        ("count", "f8"),  # For a histogram's sum: its count, as sent at the same time, or NaN.
        ("verdict", "i8"),
        ("value", "f8"),  # Or NaN.
        ("weight", "f8"),
        ("report", "i8"),
        ("until", "i8"),  # When its next sample is due.
        *((name, "i8") for name in ("changed_at", "repeats", "usual_repeats", "steady_updates")),
    ]
)
"""As of the last of its samples that has had its turn."""
NEW_MEMBER = (NEVER, 0.0, math.nan, ON_TRIAL, math.nan, 1.0, 0, NEVER, NEVER, 0, 0, 0)
"""Row 0 holds this."""

_mean_between = kernel(mean_between)


class Tables(NamedTuple):
    """A member has the same row among `senders` and `members`."""

    groups: Any
    wholes: Any
    senders: Any
    members: Any
    waiting: Any


class Closed(NamedTuple):
    """What the kernels leave for Python to finish."""

    rounds: list[tuple[int, int, int, int, int, bool, int]]
    """A place, a whole, a time, its reading, its former one, whether it is weighed, and where its members end below."""
    numbers: list[Any]
    values: list[float]
    """For buckets, reports."""
    weights: list[float]
    gone: list[int]
    """Members that have been forgotten."""


@kernel
def take_sample(whole: Any, member: Any, count: Any, sample: Any) -> bool:
    """Returns whether it changes how the whole is read, which leaves the other members' values of no use.

    `count` is the same member of the histogram's count, if this is its sum.
    """
    if whole.began == NEVER:
        whole.began, whole.interval = sample.time, sample.interval or whole.interval
    overturns = _overturns(whole, member, sample.verdict)
    if overturns:
        if whole.former_reading == UNCHANGED:
            whole.former_reading = whole.reading
        whole.reading, member.value = sample.verdict, math.nan
    if whole.has_buckets:
        member.report = sample.report
    else:
        member.verdict = sample.verdict
        _read(whole, member, sample.time, sample.sent, count)
    member.time, member.until = sample.time, sample.time + (sample.interval or whole.interval)
    return overturns


@kernel
def close_round(tables: Tables, whole_row: int, rows: list[int], place: int, out: Closed) -> None:
    """`rows` are all the members of its group."""
    whole = tables.wholes[whole_row]
    if whole.began == NEVER:
        return
    # A member that reports less often than the others, or out of step with them, counts until it is due.
    due, whole.size, weighed = whole.began + whole.interval // 2, 0, False
    for row in rows:
        sender, member = tables.senders[row], tables.members[row]
        if sender.whole != whole_row:
            continue
        weighed |= not math.isnan(member.count)
        value = float(member.report) if whole.has_buckets else member.value
        whole.size += member.until > due
        if member.until > due and not math.isnan(value):
            out.numbers.append(sender.number)
            out.values.append(value)
            out.weights.append(member.weight)
    out.rounds.append((place, whole_row, whole.began, whole.reading, whole.former_reading, weighed, len(out.values)))
    whole.began, whole.former_reading = NEVER, UNCHANGED


@kernel
def _overturns(whole: Any, member: Any, verdict: int) -> bool:
    """A new member is read as the others are. Only one that overturns its own reading changes the whole's."""
    if member.verdict in (ON_TRIAL, verdict) or verdict in (ON_TRIAL, whole.reading):
        return False
    return verdict == GAUGE or not (whole.dipped or (whole.reading == MEAN and verdict == RATE))


@kernel
def _read(whole: Any, member: Any, time: int, sent: float, count: Any) -> None:
    paired = count.time == time
    if whole.reading == GAUGE:
        whole.dipped |= member.time != NEVER and member.sent / 2 <= sent < member.sent
        member.value, member.weight = sent, count.value if paired and whole.is_mean and abs(count.value) > 0 else 1.0
    elif whole.reading == RATE:
        _read_rate(member, time, sent)
    elif paired and not math.isnan(member.count):
        mean = _mean_between(member.sent, member.count, sent, count.sent)
        member.value = math.nan if mean is None else mean
        member.weight = (count.sent - member.count) / (time - member.time)
    else:
        member.value = math.nan
    member.sent, member.count = sent, count.sent if paired else math.nan


@kernel
def _read_rate(member: Any, time: int, sent: float) -> None:
    """As `Rates` does, but a counter that is yet to be updated keeps its last rate, since the sum needs one."""
    if member.changed_at == NEVER:
        member.changed_at = time
        return
    increase = sent - member.sent
    if increase == 0:
        member.repeats += 1
        if member.steady_updates >= STEADY_UPDATES and member.repeats <= member.usual_repeats + 1:
            return
    else:
        steady = 0 < member.repeats <= TRIAL and abs(member.repeats - member.usual_repeats) <= 1
        member.steady_updates = member.steady_updates + 1 if steady else 0
        member.usual_repeats, member.repeats = member.repeats, 0
    if increase >= 0:  # Over a reset, too, the last rate is the best guess.
        member.value = increase / ((time - member.changed_at) / SECOND)
    member.changed_at = time
