"""One change is one page. The detector judges each series alone; these rules know which tell the same story."""

import re

import msgspec
import numpy as np
from numpy.typing import NDArray

from breakoutd.clock import from_datetime
from breakoutd.events import Event
from breakoutd.samples import SECOND
from edm.stream.results import LiveBreakout

MEMBER = "its merged series speaks for it"
RESTARTED = "memory falls when processes are replaced"
REFILLED = "memory is back where it was before processes were replaced"
MEMORY = re.compile(r"(?:^|[_.])(?:mem|memory|memstats|heap|rss)(?:$|[_.])")

JITTER = 0.05
"""Of a rate. A scrape that is timed 250 ms off, every 5 s, moves it this much."""
RECENT = 18
"""Samples that give a rate's level and interval."""
TOGETHER = 600 * SECOND
"""A histogram's mean and quantiles that change within this time of each other have one cause."""
REMEMBERED = 16


def told_at(breakout: LiveBreakout) -> int:
    """The time of the sample at which the bank returned it."""
    return int(breakout.major_at or breakout.detected_at)


def as_minor(event: Event, reason: str) -> Event | None:
    """None if it has been published as minor already."""
    if event.severity == "minor":
        return event
    return (
        None if event.escalated else event.model_copy(update={"severity": "minor", "reason": reason, "major_at": None})
    )


def is_restart(event: Event) -> bool:
    """For a merged series whose members were replaced as it changed."""
    return event.direction == "down" and bool(MEMORY.search(event.metric))


def is_refill(event: Event) -> bool:
    """For a merged series that returns from a change which came with new members."""
    return event.direction == "up" and bool(MEMORY.search(event.metric))


def is_jitter(breakout: LiveBreakout, times: NDArray[np.int64], rates: NDArray[np.float64]) -> bool:
    """Whether a change of spread in a counter's rate is within what timing, or one count more or less, explains."""
    if breakout.kind != "spread":
        return False
    end = int(np.searchsorted(times, told_at(breakout), "right"))
    recent = slice(max(0, end - RECENT), end)
    level, interval = float(np.median(rates[recent])), float(np.median(np.diff(times[recent]))) / SECOND
    one_count = 1 / interval if level * interval >= 2 else 0
    return max(breakout.before, breakout.after) <= JITTER * level + one_count


class Siblings(msgspec.Struct, array_like=True):
    """The mean and the quantiles of one histogram or summary. The first to be major pages for them all."""

    leads: dict[str, tuple[int, str, str]] = {}
    """By direction: when the latest page's change began, and its series' id and metric."""
    quiet: list[str] = []
    """The ids of the latest events that were made minor."""

    def review(self, event: Event) -> Event | None:
        if event.severity == "minor":
            return event
        if event.reverts:
            return as_minor(event, "it ends a minor breakout") if event.reverts in self.quiet else event
        began, lead = from_datetime(event.timestamp), self.leads.get(event.direction)
        if lead and lead[1] != event.series_id and abs(began - lead[0]) <= TOGETHER:
            self.quiet = [*self.quiet[1 - REMEMBERED :], event.id]
            return as_minor(event, f"part of the breakout in {lead[2]}")
        self.leads[event.direction] = (began, event.series_id, event.metric)
        return event
