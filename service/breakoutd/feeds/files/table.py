"""From CSV text to columns: finds the delimiter, the headings and where the data begin."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from breakoutd.errors import UserError
from breakoutd.feeds.files import headings
from breakoutd.feeds.files.column import TEXT, Column
from breakoutd.feeds.files.options import FileOptions
from breakoutd.feeds.files.shape import (
    Holds,
    Row,
    find_headings,
    has_figure,
    holds,
    is_comment,
    is_filled,
    is_one_comma_column,
    later_half,
    most,
)
from breakoutd.feeds.limits import MAX_CELLS
from breakoutd.feeds.reasons import quote

HEAD_ROWS = 200
"""Rows that tell the file's shape. Titles and notes above the data must be fewer than half of them."""
CHUNK_ROWS = 500
"""Few enough that a chunk's lists are gone before the garbage collector takes an interest in them."""

DELIMITERS = "\t;|,"
"""A comma comes last, because with any of the others it may be a decimal mark."""
DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
NO_DELIMITER = "\x1f"

EXCEL_HINT = re.compile(rb'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', re.IGNORECASE)
GAP = re.compile(rb"(?<=\S) ++(?!\d\d?:\d\d|[AP]M\b)(?=\S)")
"""Spaces between cells, as opposed to those before a time of day."""


class Table:
    """A file's data rows. Blank lines, comments and repeats of the headings are not among them."""

    def __init__(self, data: bytes, options: FileOptions, progress: Callable[[float], None]) -> None:
        delimiter = DELIMITER_NAMES.get(options.delimiter or "", options.delimiter)
        if delimiter and (len(delimiter) > 1 or delimiter in '"\r\n'):
            raise UserError(f"--delimiter {quote(delimiter)} is not one character, tab or space.")
        if hint := EXCEL_HINT.match(data):
            data, delimiter = data[hint.end() :], delimiter or hint[1].decode(errors="replace")
        self._data = data
        self.delimiter = delimiter or self._find_delimiter(options)
        if self.delimiter == " ":
            self._data, self.delimiter = GAP.sub(b"\t", data), "\t"
        head = self._head(self.delimiter)
        self._start, self._heading_row, names = find_headings(head)
        self._width = len(names)
        self.overfull: list[int] = []
        """Rows with more cells than there are columns."""
        self.columns = [
            Column(name, number, cells, self.line)
            for number, (name, cells) in enumerate(zip(names, self._read_columns(progress), strict=True), 1)
        ]
        self.doubtful_headings = has_figure(names) and not any(map(headings.is_known, names))
        """Whether the row of headings might be a damaged row of data."""

    def line(self, row: int) -> int:
        reader = self._reader(self.delimiter)
        next(islice(filter(self._is_data, islice(reader, self._start, None)), row, None), None)
        return int(reader.line_num)

    def _reader(self, delimiter: str, source: io.BytesIO | None = None) -> Any:
        text = io.TextIOWrapper(source or io.BytesIO(self._data), encoding="utf-8", newline="")
        return csv.reader(text, delimiter=delimiter, skipinitialspace=True)

    def _head(self, delimiter: str) -> list[Row]:
        head: list[Row] = []
        filled = 0
        for row in _checked(self._reader(delimiter)):
            head.append(row)
            if (filled := filled + is_filled(row)) == HEAD_ROWS:
                break
        return head

    def _find_delimiter(self, options: FileOptions) -> str:
        lines = [row[0] for row in self._head(NO_DELIMITER) if is_filled(row)] if b'"' not in self._data[:4096] else []
        for delimiter in DELIMITERS:
            rows = later_half(self._head(delimiter))
            if most(len(row) > 1 and has_figure(row) for row in rows):
                return NO_DELIMITER if delimiter == "," and is_one_comma_column(lines, options) else delimiter
        later = lines[len(lines) // 2 :]
        spaced = [GAP.sub(b"\t", line.encode()).decode().split("\t") for line in later if holds(line) == Holds.TEXT]
        if 2 * sum(len(row) > 1 and has_figure(row) for row in spaced) > len(later):
            return " "
        return NO_DELIMITER

    def _is_data(self, row: Row) -> bool:
        if self._width == 1 and row == [""]:  # How CSV writers mark a missing value in a single column.
            return self._quotes_gaps
        return is_filled(row) and row != self._heading_row and not is_comment(row)

    def _read_columns(self, progress: Callable[[float], None]) -> list[Any]:
        self._quotes_gaps = b'\n""' in self._data
        source = io.BytesIO(self._data)
        reader = self._reader(self.delimiter, source)
        rows = _checked(reader)
        next(islice(rows, self._start, self._start), None)
        parts: list[Any] = []
        count, lines_before = 0, reader.line_num
        unusual = {"", self._heading_row[0]} if self._heading_row else {""}
        while chunk := list(islice(rows, CHUNK_ROWS)):
            if reader.line_num - lines_before > len(chunk):
                self._check_quotes(chunk, lines_before)
            lines_before = reader.line_num
            regular = set(map(len, chunk)) == {self._width}
            if not regular or not unusual.isdisjoint(firsts := [row[0] for row in chunk]) or min(firsts) < "$":
                chunk = [self._fit(row, count + i) for i, row in enumerate(filter(self._is_data, chunk))]
            count += len(chunk)
            if count * self._width > MAX_CELLS:
                raise UserError(f"It has more than {MAX_CELLS:,} cells. Split it.")
            parts.append(np.array(list(chain.from_iterable(chunk)), TEXT))
            progress(0 if source.closed else source.tell() / len(self._data))
        return list(np.concatenate(parts).reshape(count, self._width).T)

    def _fit(self, row: Row, number: int) -> Row:
        if is_filled(row[self._width :]):
            self.overfull.append(number)
        return row[: self._width] + [""] * (self._width - len(row))

    def _check_quotes(self, chunk: list[Row], line: int) -> None:
        """A quote that is never closed swallows the rows after it."""
        for row in chunk:
            line += 1
            for cell in row:
                _, *inner = re.split(r"\r\n|\r|\n", cell)
                split = (text.split(self.delimiter) for text in inner)
                if any(len(cells) >= self._width and has_figure(cells) for cells in split):
                    raise UserError(f"Line {line}: a quote is opened and not closed.")
                line += len(inner)


def _checked(reader: Any) -> Iterator[Row]:
    try:
        yield from reader
    except csv.Error:
        size = csv.field_size_limit()
        raise UserError(
            f"Line {reader.line_num}: a cell runs past {size:,} characters. Is a quote left open?"
        ) from None
