"""The clocks of those who write to the samples log. They may be hours apart, so each is compared only with itself."""

from bisect import bisect_right

import msgspec

from breakoutd.samples import SECOND

LONGEST_TICK = 10 * SECOND
"""The log's clock counts no more than this between two entries, so an outage ages neither sources nor series."""
MARKS_IN_A_GRACE = 5
"""Samples are released from mark to mark, and each release costs a pass over what stays."""
MAX_MARKS = 1000
"""A long backlog thins them out, which makes samples wait longer and never less."""


class Writer(msgspec.Struct):
    """One process's clock, as its entries show it."""

    stamp: int
    """Its latest reading."""
    elapsed: int
    """The log's clock, had it gone by this writer alone."""
    marks: list[tuple[int, int]] = []
    """Pairs of a reading, and what the log's clock said as that entry arrived. Both ascend."""
    aged: int = 0
    """By this clock, entries up to here on the log's clock have had their grace."""

    def advance(self, stamp: int, clock: int) -> None:
        """Take a reading. Entries that overtake each other make it seem to go back a little, and a step goes far."""
        if stamp < self.stamp - LONGEST_TICK:
            self.stamp, self.marks = stamp, []
        self.elapsed = max(self.elapsed + min(max(stamp - self.stamp, 0), LONGEST_TICK), clock - LONGEST_TICK)
        self.stamp = max(self.stamp, stamp)

    def mark(self, clock: int, grace: int) -> None:
        spacing = max(1, grace // MARKS_IN_A_GRACE)
        if self.marks and self.marks[-1][0] // spacing == self.stamp // spacing:
            self.marks.pop()
        if len(self.marks) >= MAX_MARKS:
            del self.marks[::2]
        self.marks.append((self.stamp, clock))

    def log_clock_at(self, reading: int) -> int:
        """How far the log had got, at the least, when this clock said so."""
        place = bisect_right(self.marks, reading, key=lambda mark: mark[0])
        return self.marks[place - 1][1] if place else 0

    def forget_until(self, clock: int) -> None:
        del self.marks[: bisect_right(self.marks, clock, key=lambda mark: mark[1])]
