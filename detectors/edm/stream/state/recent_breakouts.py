"""A series' latest breakouts: which of them a new one undoes."""

import math
import struct
from functools import lru_cache
from typing import NamedTuple

from edm.stream.policy import DAY
from edm.stream.state.layout import RECENT_BREAKOUT, SPREAD, Series

RETURNED = 0.35
"""A series is back when no more than this share of its way out is left."""


class RecentBreakout(NamedTuple):
    """The fields of `layout.RECENT_BREAKOUT`. `before` and `change` are in the metric's unit."""

    time: int
    before: float
    change: float
    kind: int
    reported: bool
    standing: bool
    detected_at: int = 0
    after: float = 0.0
    statistic: float = 0.0
    p_value: float = 0.0
    reverts_time: int = 0
    reverts_kind: int = 0
    new_by: int = 0
    minor: bool = False
    slow: bool = False

    @property
    def is_recovery(self) -> bool:
        """A return within a day ends a trouble. After that, the level that it leaves had become normal."""
        return bool(self.reverts_kind) and self.time - self.reverts_time <= DAY


KIND = RecentBreakout._fields.index("kind")
PACKED = struct.Struct("<qddhhiqdddqhhhh")
assert PACKED.size == RECENT_BREAKOUT.itemsize


def entries(series: Series) -> tuple[RecentBreakout, ...]:
    """Newest first."""
    return _unpacked(bytes(series.raw_recent_breakouts))


def latest_of_level(series: Series) -> RecentBreakout | None:
    for entry in entries(series):
        if entry.kind != SPREAD:
            return entry
    return None


def undone_by(series: Series, of_spread: bool, before: float, after: float) -> RecentBreakout | None:
    """The standing breakout whose earlier level this change returns to.

    On a cycle or a trend the level itself moves on, so changes that cancel, as sums or as ratios, count too.
    """
    total = log_total = 0.0
    for entry in entries(series):
        if not entry.standing or (entry.kind == SPREAD) != of_spread:
            continue
        total += entry.change
        log_total += _log_ratio(entry.before, entry.before + entry.change)
        ways = (
            (after - entry.before, before - entry.before),
            (total + (after - before), total),
            (log_total + _log_ratio(before, after), log_total),
        )
        if (after > before) != (entry.change > 0) and any(abs(left) <= RETURNED * abs(out) for left, out in ways):
            return entry
    return None


def enter(series: Series, entry: RecentBreakout, undone: RecentBreakout | None) -> None:
    for one in entries(series):
        if undone and one.standing and one.time >= undone.time and (one.kind == SPREAD) == (entry.kind == SPREAD):
            amend(series, one._replace(standing=False))
    table = memoryview(series.raw_recent_breakouts).cast("B")
    table[:] = PACKED.pack(*entry) + table[: -PACKED.size]


def amend(series: Series, entry: RecentBreakout) -> None:
    """Replace the breakout of the same time and kind."""
    for place, one in enumerate(entries(series)):
        if one.time == entry.time and one.kind == entry.kind:
            PACKED.pack_into(series.raw_recent_breakouts, place * PACKED.size, *entry)


def absorb(series: Series, since: int, up: bool) -> None:
    """The small steps since then are part of one larger change, and must not count twice in a return."""
    for one in entries(series):
        if one.kind != SPREAD and one.time >= since and (one.change > 0) == up:
            amend(series, one._replace(standing=False))


def extend(series: Series, change: float) -> None:
    """The latest change of level went on by `change` after it was reported."""
    if last := latest_of_level(series):
        amend(series, last._replace(change=last.change + change))


@lru_cache(maxsize=16)  # One decision asks many times.
def _unpacked(table: bytes) -> tuple[RecentBreakout, ...]:
    return tuple([RecentBreakout._make(fields) for fields in PACKED.iter_unpack(table) if fields[KIND]])


def _log_ratio(before: float, after: float) -> float:
    return math.log(after) - math.log(before) if before > 0 and after > 0 else math.nan
