"""A column of text cells, kept compactly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breakoutd.feeds.files import bulk

TEXT = np.dtypes.StringDType()

SAMPLED = 200
"""Cells that tell what a column holds."""

STEP = 1 << 16
"""Cells that are turned into Python strings at a time."""

NUMBERED = 1 << 17
"""Different cells that a table's columns may remember between them, at about 100 bytes each."""

Codes = NDArray[np.int32]


@dataclass(frozen=True, slots=True, eq=False)
class Column:
    name: str
    """Its heading, or "" if it has none."""
    number: int
    """Its place, counted from 1."""
    texts: NDArray[Any]
    """Its cells or, if there are `codes`, each different one once."""
    codes: Codes | None
    place: Callable[[int], str]
    """Where in the file a row is, such as "Line 7"."""

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        return len(self.texts if self.codes is None else self.codes)

    def cells(self, rows: Any = slice(None)) -> NDArray[Any]:
        return self.texts[rows if self.codes is None else self.codes[rows]]  # type: ignore[no-any-return]

    def cell(self, row: int) -> str:
        return str(self.cells(row))

    def by_row(self, of_texts: NDArray[Any]) -> NDArray[Any]:
        """From something for each of `texts` to the same for each row."""
        return of_texts if self.codes is None else of_texts[self.codes]

    def find(self, text: str) -> int:
        """The first row that holds `text`."""
        return int(np.argmax(self.by_row(np.strings.find(self.texts, text) >= 0)))

    def sample(self) -> list[str]:
        """Cells that are not empty, from all over the column."""
        cells = self.cells(slice(None, None, len(self) // SAMPLED + 1))
        if (cells == "").any():
            filled = np.flatnonzero(self.by_row(self.texts != ""))
            cells = self.cells(filled[:: len(filled) // SAMPLED + 1])
        return [cell.strip() for cell in cells.tolist()]

    def floats(self) -> NDArray[np.float64] | None:
        """The values, with NaN for an empty cell, or None unless all are plain numbers."""
        values = np.empty(len(self.texts))
        for start in range(0, len(values), STEP):
            texts = self.texts[start : start + STEP]
            if (part := bulk.decimals(texts)) is None:
                try:
                    with np.errstate(over="ignore"):
                        part = np.where(texts == "", "nan", texts).astype(np.float64)
                except ValueError:
                    return None
            values[start : start + STEP] = part
        return self.by_row(values)

    def distinct(self) -> tuple[list[str], Codes]:
        """The different cells in order of appearance, and which of them each row has."""
        if self.codes is not None:
            return self.texts.tolist(), self.codes
        numbering = _Numbering()
        codes = np.empty(len(self), np.int32)
        for start in range(0, len(codes), STEP):
            codes[start : start + STEP] = numbering.codes(self.texts[start : start + STEP].tolist())
        return list(numbering), codes


class ColumnBuilder:
    """Takes a column's cells a few at a time. Names and times repeat, so it numbers them for as long as that pays."""

    def __init__(self, columns: int) -> None:
        self._most = NUMBERED // columns
        self._numbering: _Numbering | None = _Numbering()
        self._parts: list[NDArray[Any]] = []

    def add(self, cells: list[str] | bulk.Cells) -> None:
        if self._numbering is None:
            self._parts.append(np.array(cells, TEXT) if isinstance(cells, list) else cells)
            return
        if isinstance(cells, list):
            self._parts.append(self._numbering.codes(cells))
        else:
            different, which = bulk.distinct(cells) or (cells.astype(TEXT).tolist(), slice(None))
            self._parts.append(self._numbering.codes(different)[which])
        if len(self._numbering) > self._most:
            texts = np.array(list(self._numbering), TEXT)
            self._parts, self._numbering = [texts[codes] for codes in self._parts], None

    def column(self, name: str, number: int, place: Callable[[int], str]) -> Column:
        end = sum(map(len, self._parts))
        whole = np.empty(end, TEXT if self._numbering is None else np.int32)
        while self._parts:  # Each part is let go as it is copied.
            part = self._parts.pop()
            whole[end - len(part) : end], end = part, end - len(part)
        if self._numbering is None:
            return Column(name, number, whole, None, place)
        return Column(name, number, np.array(list(self._numbering), TEXT), whole, place)


class _Numbering(dict[str, int]):
    def __missing__(self, cell: str) -> int:
        self[cell] = number = len(self)
        return number

    def codes(self, cells: Sequence[str]) -> Codes:
        return np.fromiter(map(self.__getitem__, cells), np.int32, len(cells))
