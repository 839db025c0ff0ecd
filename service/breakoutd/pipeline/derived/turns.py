"""The kernels that put a merged series' members in time order. A histogram's count, mean and quantiles share one queue.

A sample has its turn once every member that still reports has passed it. When that is depends on the log, but what
comes of it depends on the samples alone, which is why a replay gives the same merged series.
"""

from typing import Any

import numpy as np

from breakoutd.pipeline.counters.means import MOST_AHEAD
from breakoutd.pipeline.counters.readings import GAUGE, ON_TRIAL, RATE, TRIAL
from breakoutd.pipeline.derived.rounds import ROUND, USUAL_INTERVAL, Closed, Tables, close_round, take_sample
from breakoutd.pipeline.derived.tables import chained, compiled_chain, compiled_take_free
from breakoutd.pipeline.flow import JUDGED, NEVER, PLAIN, REPORTED
from breakoutd.samples import SECOND
from edm.kernels.jit import frees_gil, kernel

MISSED = 3
"""A member has gone once the others have reported this many times without it, and `LINGER` has passed."""
LINGER = 10 * SECOND
"""On the log's clock. In a backlog, one member's samples can come many reports after another's."""
MOST_MISSED = MOST_AHEAD // 2
"""The wait for it ends once the quickest member has reported this many times, or that one's queue would overflow."""
FORGOTTEN, LEAST_MEMORY, FIRST_MEMORY = 16, 600 * SECOND, 2 * 86_400 * SECOND
"""A member that returns after 16 intervals, and ten minutes, is taken for a new one. One may report only daily."""

GROUP = np.dtype(
    [
        ("pace", "i8"),  # The time that the busiest member's reports have covered. No member's clock can make it jump.
        ("head", "i8"),  # The newest time that two samples vouch for.
        ("previous", "i8"),
        ("done", "i8"),  # Samples up to here have had their turn.
        ("heard", "i8"),
        ("arrivals", "i8"),  # Since the last drain, less one for each sender. Draining costs a pass over them.
        ("wake", "i8"),  # From when a drain may have something to give, though no more samples come; or NEVER.
        *((chain, "i8") for chain in ("wholes", "senders", "waiting")),
    ]
)
SENDER = np.dtype(
    [
        *((name, "i8") for name in ("pace", "heard", "newest", "gap")),
        ("interval", "i8"),  # The lesser of its last two gaps.
        ("waiting", "i8"),
        ("number", "u8"),  # Within its whole.
        ("serial", "i8"),  # Tells it from the others that have had its row. 0 once it has gone.
        ("whole", "i8"),
        ("counted_by", "i8"),  # The same member of the histogram's count.
        ("next", "i8"),
    ]
)
"""One member of one whole, as of its latest sample to arrive."""
WAITING = np.dtype(
    [("time", "i8"), ("sent", "f8"), *((name, "i8") for name in ("interval", "member", "report", "verdict", "next"))]
)
SOURCE = np.dtype([("member", "i8"), ("serial", "i8"), ("function", "i8")])
"""The member that a share was last found to be, and how the share says to merge it."""

Turn = tuple[int, Any, Any, int]
"""A time, the numbers of a whole and a member, and a row. The count's number is 0, so it comes before its sum."""


@kernel
@frees_gil
def take_turns(tables: Tables, sources: Any, flow: Any, due: Any, clock: int) -> tuple[int, Closed]:
    """Drain the groups that are `due`, and take shares and reports, whose rows are among `sources`.

    Returns how much of `flow` is done. It stops where there is no room to wait, or a source is out of date.
    """
    # A list gets its type from an item.
    out = Closed([(0, 0, 0, 0, 0, False, 0)] * 0, [np.uint64(0)] * 0, [0.0] * 0, [0.0] * 0, [0] * 0)
    groups, wholes, senders, _, waiting = tables
    for row in due:
        _drain(tables, groups[row], clock, 0, out)
    for done, sample in enumerate(flow):
        if sample.mark != PLAIN and sample.mark < REPORTED:
            continue
        source = sources[sample.row]
        sender = senders[source.member]
        whole = wholes[sender.whole]
        if not (0 < source.serial == sender.serial and source.function == whole.function and waiting[0].next):
            return done, out
        group = groups[whole.group]
        if whole.has_buckets == (sample.mark == REPORTED):  # A plain series may have the name of a histogram's buckets.
            whole.ahead += not _add(waiting, group, sender, source.member, sample, clock)
            if group.arrivals >= 0:
                _drain(tables, group, clock, sample.place, out)
    return len(flow), out


@kernel
def _is_forgotten(sender: Any, time: int) -> bool:
    memory = max(FORGOTTEN * sender.interval, LEAST_MEMORY) if sender.interval else FIRST_MEMORY
    return bool(time - sender.newest > memory)


@kernel
def _add(waiting: Any, group: Any, sender: Any, member: int, sample: Any, clock: int) -> bool:
    """Returns False if the member has too many waiting."""
    time = sample.time
    if sender.newest == NEVER or _is_forgotten(sender, time):
        sender.pace, sender.gap, sender.interval = group.pace, 0, 0
    elif time > sender.newest:
        gap = time - sender.newest
        sender.interval, sender.gap = min(sender.gap or gap, gap), gap
        sender.pace = group.pace = max(group.pace, sender.pace + sender.interval)
    else:  # What it sent for this time or later was wrongly dated.
        for row in compiled_chain(waiting, group.waiting):
            if waiting[row].member == member and waiting[row].time >= time:
                waiting[row].member = 0
                sender.waiting -= 1
        _free_spent(waiting, group)
    sender.newest, sender.heard, group.heard, group.wake = time, clock, clock, clock
    if time > group.head:
        group.head = time if sender.gap else max(group.head, min(time, group.previous))
    group.previous = time
    group.arrivals += 1
    if sender.waiting >= MOST_AHEAD:
        return False
    sender.waiting += 1
    row = compiled_take_free(waiting)
    new = waiting[row]
    new.time, new.interval, new.member, new.next, group.waiting = time, sender.interval, member, group.waiting, row
    new.sent, new.report = (0.0, int(sample.value)) if sample.mark == REPORTED else (sample.value, 0)
    new.verdict = sample.mark - JUDGED if sample.mark >= JUDGED else GAUGE
    return True


@kernel
def _free_spent(waiting: Any, group: Any) -> None:
    """Those that no longer have a member."""
    rows, group.waiting = compiled_chain(waiting, group.waiting), 0
    for row in rows:
        if waiting[row].member:
            waiting[row].next, group.waiting = group.waiting, row
        else:
            waiting[row].next, waiting[0].next, waiting[row].report = waiting[0].next, row, 0


@kernel
def _drain(tables: Tables, group: Any, clock: int, place: int, out: Closed) -> None:
    """Give their turn to the samples that nothing is to come before."""
    senders, rows, quickest, longest = tables.senders, [0] * 0, 0, 0
    for row in compiled_chain(senders, group.senders):
        sender = senders[row]
        if sender.waiting and sender.interval:
            quickest = min(quickest or sender.interval, sender.interval)
        if not sender.waiting and sender.newest < group.done and _is_forgotten(sender, group.done):
            sender.serial, tables.members[row].time = 0, NEVER
            out.gone.append(row)
        else:
            rows.append(row)
    group.senders, group.arrivals = chained(senders, rows), -len(rows)
    until, patience = group.head, MOST_MISSED * (quickest or USUAL_INTERVAL)
    for row in rows:
        sender = senders[row]
        if group.done <= sender.newest < until:
            # One that has reported once may never do so again, so it is waited for only as in a backlog.
            missed = min(group.pace - sender.pace, group.head - sender.newest)
            lingers = missed <= patience and clock - sender.heard < LINGER
            if lingers or (sender.gap and missed <= MISSED * sender.interval):
                until = sender.newest
    wholes = compiled_chain(tables.wholes, group.wholes)
    for row in wholes:
        longest = max(longest, tables.wholes[row].interval)
    ended = group.heard + LINGER + MISSED * longest
    ripe = _ripe(tables, group, until if clock < ended else group.head)
    if ripe and _settle(tables, wholes, ripe):
        _play(tables, group, ripe, rows, place, out)
    if clock >= ended:  # Every member has stopped, so no later sample will close the round.
        ripe.clear()
        for row in wholes:
            ripe.append((0, tables.wholes[row].number, np.uint64(0), row))
        for turn in _in_order(ripe):
            close_round(tables, turn[3], rows, place, out)
    group.wake = NEVER if clock >= ended else clock if group.waiting else ended


@kernel
def _ripe(tables: Tables, group: Any, until: int) -> list[Turn]:
    turns = []
    for row in compiled_chain(tables.waiting, group.waiting):
        sample = tables.waiting[row]
        if sample.time <= until:
            sender = tables.senders[sample.member]
            turns.append((sample.time, tables.wholes[sender.whole].number, sender.number, row))
    return _in_order(turns)


@kernel
def _in_order(turns: list[Turn]) -> list[Turn]:
    """By Shell's method. Numba's own sort is slow to compile."""
    gap = len(turns)
    while gap > 1:
        gap = gap // 3 + 1
        for place in range(gap, len(turns)):
            turn = turns[place]
            while place >= gap and turn < turns[place - gap]:
                turns[place], place = turns[place - gap], place - gap
            turns[place] = turn
    return turns


@kernel
def _settle(tables: Tables, wholes: list[int], ripe: list[Turn]) -> bool:
    """Whether it is known how to read the wholes: each as the first of its members to end their trial are read."""
    for row in wholes:
        whole = tables.wholes[row]
        if whole.reading != ON_TRIAL:
            continue
        first, judged, interval = NEVER, NEVER, 0
        for time, number, _, at in ripe:
            if number != whole.number:
                continue
            first = time if first == NEVER else first
            interval, verdict = tables.waiting[at].interval, tables.waiting[at].verdict
            if verdict != ON_TRIAL and (judged == NEVER or (judged == time and verdict > whole.reading)):
                whole.reading, judged = verdict, time
        if first != NEVER and judged == NEVER:
            if ripe[-1][0] - first <= 4 * TRIAL * (interval or USUAL_INTERVAL):
                return False
            whole.reading = RATE if whole.likely_counter else GAUGE  # No member lives long enough.
    return True


@kernel
def _play(tables: Tables, group: Any, ripe: list[Turn], rows: list[int], place: int, out: Closed) -> None:
    _, wholes, senders, members, waiting = tables
    for time, _, _, row in ripe:
        sample = waiting[row]
        sender, member = senders[sample.member], members[sample.member]
        whole = wholes[sender.whole]
        if time > member.time:
            if time < group.done:  # It still counts in the open round, if it is recent enough.
                whole.late += time + sample.interval < group.done
            elif member.time >= whole.began or time >= whole.began + ROUND * whole.interval:
                close_round(tables, sender.whole, rows, place, out)
            if not sample.interval:  # It is new, or as good as new.
                members[sample.member] = members[0]
            if take_sample(whole, member, members[sender.counted_by], sample):
                for other in rows:
                    if senders[other].whole == sender.whole and other != sample.member:
                        members[other].value = np.nan
            if whole.began == time < group.done:
                whole.began = NEVER
        sender.waiting, sample.member = sender.waiting - 1, 0
    _free_spent(waiting, group)
    group.done = max(group.done, ripe[-1][0])
