"""What reading a file gives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from breakoutd.errors import UserError
from breakoutd.samples import SECOND, Batch

UNTIMED_START = 946_684_800 * SECOND
"""2000-01-01: so long ago that millions of values, a minute apart, still end in the past."""
UNTIMED_STEP = 60 * SECOND

TOLERATED_ROWS, TOLERATED_SHARE = 3, 0.1
"""A footer and a few damaged rows are skipped. More suggest that the file is being read in the wrong way."""


@dataclass(frozen=True, slots=True)
class Contents:
    batch: Batch
    """In file order where that is oldest first. Each series is always in time order."""
    rows: NDArray[np.int64]
    """Each sample's data row in the file, counted from 0 at the oldest end."""
    timed: bool
    """False if the file has no times. The batch's are then made up, a minute apart."""
    notes: list[str]
    """Short warnings about what was skipped or assumed."""
    stamps: NDArray[np.int64] | None = None
    """The times as written, if samples that shared one were spread out in the batch."""
    commit: Callable[[int], str] | None = None
    """The commit of each of `rows`, if the file has such a column."""
    blank: int = 0
    """The values that are missing from rows that have none at all. A gap in one column of several does not count."""

    def check_all_clear(self) -> None:
        """Raise `UserError` if so little had a value that "no breakouts" would mislead."""
        if self.blank > len(self.batch):
            raise UserError(
                f"Most of the file was skipped: {self.blank:,} values are empty or not finite. The other"
                f" {len(self.batch):,} show no breakout. If the gaps are meant, remove their rows."
            )


def by_series(series: NDArray[np.integer]) -> NDArray[np.intp]:
    """The order that brings each series' samples together, and keeps theirs. NumPy sorts 16 bits in linear time."""
    return np.argsort(series.astype(np.uint16) if series.max(initial=0) < 1 << 16 else series, kind="stable")


def untimed(series: NDArray[np.integer]) -> NDArray[np.int64]:
    """Made-up times for rows that belong to these series."""
    order = by_series(series)
    places = np.empty(len(series), np.int64)
    places[order] = np.arange(len(series)) - np.searchsorted(series[order], series[order])
    return UNTIMED_START + UNTIMED_STEP * places


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def check_losses(bad: int, total: int, first: str, hint: str, notes: list[str]) -> None:
    """Note that `bad` rows are skipped, or raise `UserError` if they are too many. `first` describes the first."""
    if bad > max(TOLERATED_ROWS, total * TOLERATED_SHARE) or 2 * bad > total:
        raise UserError(f"{first} That goes for {bad:,} of {count_of(total, 'row')}. {hint}".strip())
    notes.append(f"{first} Skipped {count_of(bad, 'row')}.")
