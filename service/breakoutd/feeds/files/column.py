"""A column of text cells, kept compactly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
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
    """Its cells or, if there are `codes`, each different one once. Short cells without `codes` may be in UTF-8."""
    codes: Codes | None
    place: Callable[[int], str]
    """Where in the file a row is, such as "Line 7"."""

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        return len(self.texts if self.codes is None else self.codes)

    def cells(self, rows: Any = slice(None)) -> NDArray[Any]:
        return self.texts[rows if self.codes is None else self.codes[rows]].astype(TEXT, copy=False)  # type: ignore[no-any-return]

    def cell(self, row: int) -> str:
        return str(self.cells([row])[0])

    def each_once(self) -> "Column":
        """With a row for each of `texts`."""
        if (codes := self.codes) is None:
            return self
        return replace(self, codes=None, place=lambda at: self.place(int(np.argmax(codes == at))))

    def blank(self) -> NDArray[np.bool_]:
        return self.by_row(np.strings.strip(self.each_once().cells()) == "")

    def by_row(self, of_texts: NDArray[Any]) -> NDArray[Any]:
        """From something for each of `texts` to the same for each row."""
        return of_texts if self.codes is None else of_texts[self.codes]

    def find(self, text: str) -> int:
        """The first row that holds `text`."""
        return int(np.argmax(self.by_row(np.strings.find(self.each_once().cells(), text) >= 0)))

    def sample(self) -> list[str]:
        """Cells that are not empty, from all over the column."""
        cells = self.cells(slice(None, None, len(self) // SAMPLED + 1))
        if (cells == "").any():
            filled = np.flatnonzero(self.by_row(self.texts != self.texts.dtype.type()))
            cells = self.cells(filled[:: len(filled) // SAMPLED + 1])
        return [cell.strip() for cell in cells.tolist()]

    def floats(self) -> NDArray[np.float64] | None:
        """The values, with NaN for an empty cell, or None unless all are plain numbers."""
        values = np.empty(len(self.texts))
        for start in range(0, len(values), STEP):
            if (part := bulk.decimals(self.texts[start : start + STEP])) is None:
                texts = self.each_once().cells(slice(start, start + STEP))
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
            codes[start : start + STEP] = numbering.codes(self.cells(slice(start, start + STEP)).tolist())
        return list(numbering), codes


class ColumnBuilder:
    """Takes a column's cells a few at a time. Names and times repeat, so it numbers them for as long as that pays."""

    def __init__(self, columns: int) -> None:
        self._most = NUMBERED // columns
        self._numbering: _Numbering | None = _Numbering()
        self._room: NDArray[Any] = np.empty(0, np.int32)
        """One array, whose unused end takes no memory. Many small ones would not be given back to the system."""
        self._count = 0

    def add(self, cells: list[str] | bulk.Cells) -> None:
        if self._numbering is None:
            self._append(_compact(cells) if isinstance(cells, list) else cells)
            return
        if isinstance(cells, list):
            self._append(self._numbering.codes(cells))
        else:
            different, which = bulk.distinct(cells) or (cells.astype(TEXT).tolist(), slice(None))
            self._append(self._numbering.codes(different)[which])
        if len(self._numbering) > self._most:
            self._room, self._numbering = _compact(list(self._numbering))[self._room[: self._count]], None

    def _append(self, part: NDArray[Any]) -> None:
        end, kinds = self._count + len(part), (self._room.dtype, part.dtype)
        kind = TEXT if TEXT in kinds or part.itemsize > TEXT.itemsize else np.result_type(*kinds)
        if end > len(self._room) or kind != self._room.dtype:
            filled, self._room = self._room[: self._count], np.empty(end + self._count, kind)
            self._room[: self._count] = filled
        self._room[self._count : end], self._count = part, end

    def column(self, name: str, number: int, place: Callable[[int], str]) -> Column:
        if self._numbering is None:
            return Column(name, number, self._room[: self._count], None, place)
        return Column(name, number, np.array(list(self._numbering), TEXT), self._room[: self._count], place)


def _compact(cells: list[str]) -> NDArray[Any]:
    """As bytes where that takes no more room, as it does for most numbers. Bytes would lose a closing zero."""
    joined = "".join(cells)
    is_short = max(map(len, cells), default=0) <= TEXT.itemsize and joined.isascii() and "\0" not in joined
    return np.array(cells, np.bytes_ if is_short else TEXT)


class _Numbering(dict[str, int]):
    def __missing__(self, cell: str) -> int:
        self[cell] = number = len(self)
        return number

    def codes(self, cells: Sequence[str]) -> Codes:
        return np.fromiter(map(self.__getitem__, cells), np.int32, len(cells))
