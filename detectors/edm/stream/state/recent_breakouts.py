"""A series' latest breakouts: which of them a new one undoes."""

import math
from typing import Any, NamedTuple

from edm.stream.state.layout import ENTRY, SPREAD, Series

RETURNED = 0.35
"""A series is back when no more than this share of its way out is left."""


class Entry(NamedTuple):
    """The fields of `state.ENTRY`. `before` and `change` are in the metric's unit."""

    time: int
    before: float
    change: float
    kind: int
    reported: bool
    standing: bool


def entries(series: Series) -> list[Entry]:
    """Newest first."""
    return [entry for fields in _table(series).tolist() if (entry := Entry(*fields)).kind]


def latest_of_level(series: Series) -> Entry | None:
    return next((entry for entry in entries(series) if entry.kind != SPREAD), None)


def undone_by(series: Series, of_spread: bool, before: float, after: float) -> Entry | None:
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


def enter(series: Series, entry: Entry, undone: Entry | None) -> None:
    table = _table(series)
    if undone:
        same_sort = (table["kind"] == SPREAD) == (entry.kind == SPREAD)
        table["standing"][same_sort & (table["time"] >= undone.time)] = False
    table[1:] = table[:-1].copy()
    table[0] = entry


def extend(series: Series, entry: Entry, change: float) -> None:
    """A ramp went on by `change` after it was reported."""
    table = _table(series)
    table["change"][table["time"] == entry.time] = entry.change + change


def _table(series: Series) -> Any:
    return series["ledger"].view(ENTRY)


def _log_ratio(before: float, after: float) -> float:
    return math.log(after) - math.log(before) if before > 0 and after > 0 else math.nan
