"""Puts the members of a merged series in time order. A histogram's count, mean and quantiles share one such queue.

A sample has its turn once every member that still reports has passed it. When that is depends on the log, but what
comes of it depends on the samples alone, which is why a replay gives the same merged series.
"""

from bisect import bisect_right
from operator import itemgetter
from typing import Any

import msgspec

from breakoutd.pipeline.counters.means import MOST_AHEAD
from breakoutd.pipeline.counters.readings import GAUGE, ON_TRIAL, RATE, TRIAL
from breakoutd.pipeline.derived.whole import ROUND, USUAL_INTERVAL, Output, Whole
from breakoutd.pipeline.flow import NEVER
from breakoutd.samples import SECOND, Kind, Series

MISSED = 3
"""A member has gone once the others have reported this many times without it, and `LINGER` has passed."""
LINGER = 10 * SECOND
"""On the log's clock. In a backlog, one member's samples can come many reports after another's."""
MOST_MISSED = MOST_AHEAD // 2
"""The wait for it ends once the quickest member has reported this many times, or that one's queue would overflow."""
FORGOTTEN, LEAST_MEMORY, FIRST_MEMORY = 16, 600 * SECOND, 2 * 86_400 * SECOND
"""A member that returns after 16 intervals, and ten minutes, is taken for a new one. One may report only daily."""
COUNT = 0
"""The number of a histogram's count, which has its turn before the sum of the same time."""

Waiting = tuple[int, int, int, Any, int, int]
"""A sample's time, its whole's number, its member's, its value or buckets, its verdict and its interval."""


class Sender(msgspec.Struct, array_like=True, gc=False):
    """One member of one whole, as of its latest sample to arrive."""

    pace: int
    heard: int
    newest: int = NEVER
    gap: int = 0
    interval: int = 0
    """The lesser of its last two gaps."""
    waiting: int = 0

    def is_forgotten_by(self, time: int) -> bool:
        return time - self.newest > (max(FORGOTTEN * self.interval, LEAST_MEMORY) if self.interval else FIRST_MEMORY)


class Group(msgspec.Struct):
    wholes: dict[int, Whole] = {}
    """By `number_of` their series."""
    senders: dict[int, dict[int, Sender]] = {}
    """By whole and member."""
    waiting: list[Waiting] = []
    pace: int = 0
    """The time that the busiest member's reports have covered. No member's clock can make it jump."""
    head: int = NEVER
    """The newest time that two samples vouch for."""
    previous: int = NEVER
    done: int = NEVER
    """Samples up to here have had their turn."""
    heard: int = 0
    arrivals: int = 0
    """Since the last `drain`, less one for each sender. Draining costs a pass over them."""
    wake: int | None = None
    """From when `drain` may have something to give, though no more samples come."""

    def add(self, whole: int, member: int, time: int, sent: Any, verdict: int, clock: int) -> bool:
        """Returns whether it is time to `drain`."""
        sender = self.senders[whole].get(member)
        if sender is None:
            sender = self.senders[whole][member] = Sender(self.pace, clock)
        elif (gap := time - sender.newest) > LEAST_MEMORY and sender.is_forgotten_by(time):
            sender.pace, sender.gap, sender.interval = self.pace, 0, 0
        elif gap > 0:
            # Calls of `min` and `max` would cost as much as all the rest.
            sender.interval, sender.gap = sender.gap if 0 < sender.gap < gap else gap, gap
            if (pace := sender.pace + sender.interval) > self.pace:
                self.pace = pace
            sender.pace = self.pace
        else:  # What it sent for this time or later was wrongly dated.
            kept = [one for one in self.waiting if one[1:3] != (whole, member) or one[0] < time]
            sender.waiting -= len(self.waiting) - len(kept)
            self.waiting = kept
        sender.newest, sender.heard, self.heard, self.wake = time, clock, clock, clock
        if time > self.head:
            self.head = time if sender.gap else max(self.head, min(time, self.previous))
        self.previous = time
        if sender.waiting < MOST_AHEAD:
            sender.waiting += 1
            self.waiting.append((time, whole, member, sent, verdict, sender.interval))
        else:
            self.wholes[whole].drop("ahead")
        self.arrivals += 1
        return self.arrivals >= 0

    def drain(self, clock: int) -> list[Output]:
        """Give their turn to the samples that nothing is to come before."""
        until, done, self.arrivals = self.head, self.done, 0
        queued = [one.interval for senders in self.senders.values() for one in senders.values() if one.waiting]
        patience = MOST_MISSED * min(filter(None, queued), default=USUAL_INTERVAL)
        for whole, senders in self.senders.items():
            gone = []
            for member, sender in senders.items():
                if sender.newest < done:
                    if not sender.waiting and sender.is_forgotten_by(done):
                        gone.append(member)
                elif sender.newest < until:
                    # One that has reported once may never do so again, so it is waited for only as in a backlog.
                    missed = min(self.pace - sender.pace, self.head - sender.newest)
                    lingers = missed <= patience and clock - sender.heard < LINGER
                    if lingers or (sender.gap and missed <= MISSED * sender.interval):
                        until = sender.newest
            for member in gone:
                del senders[member], self.wholes[whole].members[member]
            self.arrivals -= len(senders)
        ended = self.heard + LINGER + MISSED * max((whole.interval for whole in self.wholes.values()), default=0)
        outputs = self._play(until if clock < ended else self.head)
        if clock >= ended:  # Every member has stopped, so no later sample will close the round.
            outputs += [one for _, whole in sorted(self.wholes.items()) for one in whole.close_round()]
        self.wake = None if clock >= ended else clock if self.waiting else ended
        return outputs

    def _play(self, until: int) -> list[Output]:
        self.waiting.sort()  # No two are alike in time, whole and member.
        ripe = self.waiting[: bisect_right(self.waiting, until, key=itemgetter(0))]
        if not ripe or not all(self._settle(number, whole, ripe) for number, whole in self.wholes.items()):
            return []
        del self.waiting[: len(ripe)]
        outputs: list[Output] = []
        counts = self.wholes[COUNT].members if COUNT in self.wholes else {}
        for time, number, member, sent, verdict, interval in ripe:
            whole = self.wholes[number]
            self.senders[number][member].waiting -= 1
            last = whole.members[member].time
            if time <= last:
                continue
            if time < self.done:  # It still counts in the open round, if it is recent enough.
                if time + interval < self.done:
                    whole.drop("late")
            elif (began := whole.began) is not None and (last >= began or time >= began + ROUND * whole.interval):
                outputs += whole.close_round()
            whole.take(member, time, sent, verdict, interval, counts.get(member) if number != COUNT else None)
            if whole.began == time < self.done:
                whole.began = None
        self.done = max(self.done, ripe[-1][0])
        return outputs

    def _settle(self, number: int, whole: Whole, ripe: list[Waiting]) -> bool:
        """Whether it is known how to read the whole: as the first of its members to end their trial are read."""
        if whole.reading != ON_TRIAL or not (own := [one for one in ripe if one[1] == number]):
            return True
        if judged := [(time, verdict) for time, _, _, _, verdict, _ in own if verdict != ON_TRIAL]:
            whole.reading = max(verdict for time, verdict in judged if time == judged[0][0])
        elif ripe[-1][0] - own[0][0] > 4 * TRIAL * (own[-1][5] or USUAL_INTERVAL):  # No member lives long enough.
            whole.reading = RATE if whole.series.kind == Kind.LIKELY_COUNTER else GAUGE
        return whole.reading != ON_TRIAL


def number_of(whole: Series) -> int:
    return COUNT if whole.metric.endswith("_count") else whole.id
