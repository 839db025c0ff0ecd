"""A column of text cells, kept compactly."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

TEXT = np.dtypes.StringDType()

SAMPLED = 200
"""Cells that tell what a column holds."""

STEP = 1 << 16
"""Cells that are turned into Python strings at a time."""


@dataclass(frozen=True, slots=True, eq=False)
class Column:
    name: str
    """Its heading, or "" if it has none."""
    number: int
    """Its place, counted from 1."""
    cells: NDArray[Any]
    line: Callable[[int], int]
    """The line of the file on which a row is. Slow: for messages."""

    def cell(self, row: int) -> str:
        return str(self.cells[row])

    def find(self, text: str) -> int:
        """The first row that holds `text`."""
        return int(np.argmax(np.strings.find(self.cells, text) >= 0))

    def sample(self) -> list[str]:
        """Cells that are not empty, from all over the column."""
        filled = np.flatnonzero(self.cells != "")
        return [cell.strip() for cell in self.cells[filled[:: len(filled) // SAMPLED + 1]].tolist()]

    def floats(self) -> NDArray[np.float64] | None:
        """The values, with NaN for an empty cell, or None unless all are plain numbers."""
        filled = self.cells != ""
        values = np.full(len(filled), np.nan)
        try:
            with np.errstate(over="ignore"):
                values[filled] = (self.cells if filled.all() else self.cells[filled]).astype(np.float64)
        except ValueError:
            return None
        return values

    def distinct(self) -> tuple[list[str], NDArray[np.int64]]:
        """The different cells in order of appearance, and which of them each row has."""
        numbering = _Numbering()
        codes = np.empty(len(self.cells), np.int64)
        for start in range(0, len(codes), STEP):
            codes[start : start + STEP] = list(map(numbering.__getitem__, self.cells[start : start + STEP].tolist()))
        return list(numbering), codes


class _Numbering(dict[str, int]):
    def __missing__(self, cell: str) -> int:
        self[cell] = number = len(self)
        return number
