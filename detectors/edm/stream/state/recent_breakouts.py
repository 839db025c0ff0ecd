"""A series' latest breakouts: which of them a new one undoes."""

import math
from typing import Any, NamedTuple

import numpy as np

from edm.stream.policy import DAY
from edm.stream.state.formats import RECENT_BREAKOUTS
from edm.stream.state.layout import RECENT_BREAKOUT, RECENT_BREAKOUTS_START, SPREAD, Series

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


def entries(series: Series) -> list[RecentBreakout]:
    """Newest first."""
    return [RecentBreakout._make(fields) for fields in _table(series).tolist() if fields[KIND]]


def latest_of_level(series: Series) -> RecentBreakout | None:
    return next((entry for entry in entries(series) if entry.kind != SPREAD), None)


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
    table = _table(series)
    if undone:
        same_sort = (table["kind"] == SPREAD) == (entry.kind == SPREAD)
        table["standing"][same_sort & (table["time"] >= undone.time)] = False
    table[1:] = table[:-1].copy()
    table[0] = entry


def amend(series: Series, entry: RecentBreakout) -> None:
    """Replace the breakout of the same time and kind."""
    table = _table(series)
    same = (table["time"] == entry.time) & (table["kind"] == entry.kind)
    table[same] = entry


def absorb(series: Series, since: int, up: bool) -> None:
    """The small steps since then are part of one larger change, and must not count twice in a return."""
    table = _table(series)
    table["standing"][(table["kind"] != SPREAD) & (table["time"] >= since) & ((table["change"] > 0) == up)] = False


def extend(series: Series, change: float) -> None:
    """The latest change of level went on by `change` after it was reported."""
    table = _table(series)
    table["change"][np.argmax(table["kind"] != SPREAD)] += change


def _table(series: Series) -> Any:
    return np.frombuffer(series, RECENT_BREAKOUT, RECENT_BREAKOUTS, RECENT_BREAKOUTS_START)


def _log_ratio(before: float, after: float) -> float:
    return math.log(after) - math.log(before) if before > 0 and after > 0 else math.nan
