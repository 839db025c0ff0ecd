"""Which of a table's other columns tell series apart.

A label gives series that run side by side. A status, a remark or a thread's name only cuts one series in pieces.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from breakoutd.feeds.files import headings
from breakoutd.feeds.files.column import STEP, Codes, Column
from breakoutd.feeds.files.contents import by_series

Times = NDArray[np.int64]

SHORTEST = 10
"""Rows in the usual series. A column that leaves fewer is an id, unless its series share their times."""
SHARING = 0.05
"""A column separates rows of one time if it does so for this share of them."""
MOSTLY = 0.7
"""Of the rows, for series to count as sharing their times, keeping a beat or taking turns."""
JITTER = 2.5
"""In a steady series an interval is within this factor of the one before. Of random ones, under half are."""
APART = 2
"""Series are at different levels if their own medians explain the values this many times as well as a joint one."""


class Grouping(NamedTuple):
    """How the rows fall into series."""

    lengths: NDArray[np.intp]
    moments: int
    """Different times, counted for each series."""
    steady: float
    """The share of the intervals that are about as long as the one before."""


def numbered(keys: NDArray[np.integer[Any]]) -> tuple[NDArray[np.intp], Codes]:
    """Number the different keys in order of appearance. Returns where each first appears, and each row's number."""
    if len(keys) and keys.max() > 4 * len(keys):
        keys = np.unique(keys, return_inverse=True)[1]
    first = np.full(keys.max(initial=-1) + 1, len(keys))
    for start in range(0, len(keys), STEP):
        np.minimum.at(first, keys[start : start + STEP], np.arange(start, min(start + STEP, len(keys))))
    used = np.flatnonzero(first < len(keys))
    used = used[np.argsort(first[used])]
    numbers = np.zeros(len(first), np.int32)
    numbers[used] = np.arange(len(used))
    return first[used], numbers[keys]


def split(groups: Codes, column: Column) -> Codes:
    """A number for each row that is the same for the same group and cell."""
    cells, codes = column.distinct()
    tidied: dict[str, int] = {}
    codes = np.array([tidied.setdefault(headings.tidy(cell), len(tidied)) for cell in cells], np.int32)[codes]
    return numbered(groups.astype(np.int64) * len(tidied) + codes)[1] if groups.any() else codes


class Rows:
    """A table's usable rows, in the groups that its labels so far make."""

    def __init__(self, groups: Codes, usable: NDArray[np.bool_], times: Times, values: NDArray[np.float64]) -> None:
        self.groups = groups
        self._usable = slice(None) if usable.all() else usable
        self._times, self._values = times[self._usable], values[self._usable]
        self._by_time = np.argsort(self._times, kind="stable")
        self._now = self._measure(groups)

    def take_texts(self, columns: list[Column]) -> list[Column]:
        """Split by those of the columns that are labels, and return them."""
        taken: list[Column] = []
        # Two labels may each leave a muddle alone, so one that fails is tried again once another is taken.
        while label := next((each for each in columns if each not in taken and self._try([each])), None):
            taken.append(label)
        rest = [each for each in columns if each not in taken and not _is_status(each) and self.varies(each)]
        return taken + rest if len(rest) > 1 and self._try(rest) else taken

    def take_numbers(self, columns: list[Column], values: list[Column]) -> list[Column]:
        """Split by the numbers that count off the rows of each time, as that of a core does, if `values` remain."""
        groups, now = self.groups, self._now
        taken: list[Column] = []
        for column in columns:
            if now.moments > (1 - SHARING) * len(self._times):
                break
            if all(cell.lstrip("-").isdecimal() for cell in column.sample()):
                after = self._measure(finer := split(groups, column))
                if _is_grid(now, after):
                    groups, now, taken = finer, after, [*taken, column]
        if now.moments <= (1 - SHARING) * len(self._times) or set(values) <= set(taken):
            return []
        self.groups, self._now = groups, now
        return taken

    def take_sections(self, column: Column) -> bool:
        """Split by the parts of a table if they cover the same time."""
        if side_by_side := self._take_turns(finer := split(self.groups, column)):
            self.groups, self._now = finer, self._measure(finer)
        return side_by_side

    def varies(self, column: Column) -> bool:
        return bool(split(self.groups, column).max() > self.groups.max())

    def _try(self, columns: list[Column]) -> bool:
        finer = self.groups
        for column in columns:
            finer = split(finer, column)
        if finer.max() == self.groups.max() or 2 * finer.max() >= len(finer):
            return False
        after = self._measure(finer)
        if is_label := _is_grid(self._now, after) or (
            not any(map(_is_status, columns)) and self._are_series(finer, after)
        ):
            self.groups, self._now = finer, after
        return is_label

    def _are_series(self, finer: Codes, after: Grouping) -> bool:
        if np.median(after.lengths[after.lengths > 0]) < SHORTEST:
            return False
        few = SHARING * len(self._times)
        one_at_a_time = len(self._times) - after.moments < few
        if one_at_a_time and after.moments - self._now.moments > few:
            return True
        steady = one_at_a_time and after.steady > max(MOSTLY, self._now.steady - SHARING)
        return self._take_turns(finer) and (steady or self._at_own_levels(finer))

    def _in_order(self, groups: Codes) -> NDArray[np.intp]:
        return self._by_time[by_series(groups[self._by_time])]

    def _measure(self, groups: Codes) -> Grouping:
        order = self._in_order(groups := groups[self._usable])
        steps = np.diff(self._times[order])
        intervals = steps[(np.diff(groups[order]) == 0) & (steps > 0)]
        ratios = intervals[1:] / intervals[:-1]
        steady = np.count_nonzero((ratios < JITTER) & (ratios > 1 / JITTER)) / max(len(ratios), 1)
        lengths = np.bincount(groups)
        return Grouping(lengths, len(intervals) + int(np.count_nonzero(lengths)), float(steady))

    def _take_turns(self, finer: Codes) -> bool:
        """Whether the new series run side by side: in time order, most rows of the smaller ones follow another's."""
        groups, finer = self.groups[self._usable], finer[self._usable]
        order = self._in_order(groups)
        turns = np.count_nonzero((np.diff(finer[order]) != 0) & (np.diff(groups[order]) == 0))
        largest = np.zeros(len(self._now.lengths), np.intp)
        np.maximum.at(largest, groups, np.bincount(finer)[finer])
        return bool(turns > MOSTLY * (len(finer) - largest.sum()))

    def _at_own_levels(self, finer: Codes) -> bool:
        """In a log of requests, or of a poller that takes its hosts in no order, only the values can tell."""
        known = np.isfinite(self._values)
        joint, own = (_spread(each[self._usable][known], self._values[known]) for each in (self.groups, finer))
        return joint > APART * own


def _is_status(column: Column) -> bool:
    """Such a column follows from the values, so it sorts them by level without being a label."""
    return headings.STATUS.fullmatch(headings.plain(column.name)) is not None


def _is_grid(now: Grouping, after: Grouping) -> bool:
    """Whether there are new series, and each has a row at most of the times."""
    factor = np.count_nonzero(after.lengths) / max(int(np.count_nonzero(now.lengths)), 1)
    return bool(factor > 1 and after.moments - now.moments > MOSTLY * (factor - 1) * now.moments)


def _spread(groups: Codes, values: NDArray[np.float64]) -> float:
    """The mean distance of values from their group's median."""
    order = np.lexsort((values, groups))
    lengths = np.bincount(groups)
    middles = (lengths.cumsum() - lengths + lengths // 2)[groups]
    with np.errstate(over="ignore"):
        return float(np.abs(values - values[order[middles]]).sum()) / max(len(values), 1)
