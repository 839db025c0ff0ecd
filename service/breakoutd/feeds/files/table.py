"""From CSV text to columns."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice, pairwise, starmap

import numpy as np

from breakoutd.errors import UserError
from breakoutd.feeds.files import bulk, headings
from breakoutd.feeds.files.column import TEXT, Column, ColumnBuilder
from breakoutd.feeds.files.delimiters import blocks, checked, head, reader
from breakoutd.feeds.files.layout import listed
from breakoutd.feeds.files.sections import Section
from breakoutd.feeds.files.shape import Row, find_headings, has_figure, is_comment, is_filled
from breakoutd.feeds.files.tabular import Table
from breakoutd.feeds.files.zones import stated_zone
from breakoutd.feeds.limits import MAX_CELLS
from breakoutd.feeds.reasons import quote

CHUNK_ROWS = 500
"""Few enough that a chunk's lists are gone before the garbage collector takes an interest in them."""
TITLE_LINES = 20
WORDS = re.compile(rb"^[^#\n]", re.MULTILINE)
"""A line that is neither empty nor a comment."""


def read_table(
    data: bytes, sections: list[Section], delimiter: str, zone: str, advance: Callable[[int], None]
) -> Table:
    """The data rows under one heading, without blank lines and comments.

    `zone` is what a note further up has stated. `advance` is told of the bytes done.
    """
    first = sections[0]
    rows = head(blocks(data, first.start, first.end), delimiter)
    skipped, heading, names = find_headings(rows)
    body = first.start
    for _ in range(skipped + "".join(chain.from_iterable(rows[:skipped])).count("\n")):
        body = data.find(b"\n", body) + 1
    repeated = heading if any(names) else []  # Under the heading 0, a later 0 is a value.
    cells = _Cells(delimiter, repeated, len(names), quotes_gaps=len(names) == 1 and b'\n""' in data)
    parts: dict[tuple[str, bytes], int] = {}
    codes, ends, zones = [], [0], []
    for section in sections:
        start = body if section is first else section.body
        above = head(blocks(data, section.start, start), delimiter)
        zones.append(zone := stated_zone([row for row in above if row != heading]) or zone)
        cells.line = section.lines_before + data.count(b"\n", section.start, start)
        text = _telling(blocks(data, start, section.end), advance)
        if data.find(b'"', start, section.end) < 0:
            cells.add_blocks(text)
        else:  # A quoted cell may run over the end of a block.
            cells.add_rows(text)
        # A section that starts just as another does is a copy of it.
        codes.append(parts.setdefault((section.title, data[start : data.find(b"\n", start)]), len(parts)))
        ends.append(cells.count)
    place = cells.lines.place
    columns = [builder.column(names[at], at + 1, place) for at, builder in enumerate(cells.builders)]
    table = Table(columns, cells.overfull, semicolons=delimiter == ";")
    table.zones = list(zip(zones, starmap(slice, pairwise(ends)), strict=True))
    # The row of headings might be a damaged row of data.
    if has_figure(heading) and not any(map(headings.is_known, [*heading, *names])):
        shown = listed(columns) if any(names) else quote(delimiter.join(heading))
        table.notes.append(f"These are taken as headings, not as data: {shown}.")
    table.notes += _skipped_text(data, sections, body, cells.count)
    if len(parts) > 1:
        titles = [title for title, _ in parts]
        table.titled = all(titles) and len(set(titles)) > 1
        texts = np.array([title if table.titled else str(at) for at, title in enumerate(titles, 1)], TEXT)
        table.sections = Column("section", 0, texts, np.repeat(codes, np.diff(ends)).astype(np.int32), place)
    return table


def _skipped_text(data: bytes, sections: list[Section], body: int, rows: int) -> list[str]:
    """A note if more stands above the headings than titles take. Raises `UserError` if it is more than the table."""
    above = [(sections[0].start, body), *((section.start, section.body) for section in sections[1:])]
    count, at = max((len(WORDS.findall(data, *span)), at) for at, span in enumerate(above))
    if count <= TITLE_LINES:
        return []
    problem = f"From line {sections[at].lines_before + 1}, {count:,} lines do not fit the table below them."
    if count > rows:
        raise UserError(f"{problem} If they are a table with another delimiter, save each in a file of its own.")
    return [f"{problem} They were skipped."]


def _telling(parts: Iterable[bytes], advance: Callable[[int], None]) -> Iterator[bytes]:
    for part in parts:
        yield part
        advance(len(part))


class _Lines:
    """On which line each row is. It keeps only the rows at which the count of other lines changes."""

    def __init__(self) -> None:
        self._rows, self._leads = [0], [0]

    def note(self, row: int, line: int) -> None:
        if line - row != self._leads[-1]:
            self._rows.append(row)
            self._leads.append(line - row)

    def place(self, row: int) -> str:
        return f"Line {row + self._leads[bisect_right(self._rows, row) - 1]}"


class _Cells:
    def __init__(self, delimiter: str, heading: Row, width: int, quotes_gaps: bool) -> None:
        self._delimiter, self._heading, self._width, self._quotes_gaps = delimiter, heading, width, quotes_gaps
        self.builders = [ColumnBuilder(width) for _ in range(width)]
        self.lines = _Lines()
        self.overfull: list[int] = []
        self.count = self.line = 0
        """The rows and the lines so far."""

    def add_blocks(self, parts: Iterator[bytes]) -> None:
        """Lines with no quotes. Another thread splits the next block while one is added."""
        block = next(parts, b"")
        columns = bulk.split(block, self._delimiter, self._width)
        with ThreadPoolExecutor(1) as thread:
            for following in parts:
                splitting = thread.submit(bulk.split, following, self._delimiter, self._width)
                self._add_block(block, columns)
                block, columns = following, splitting.result()
        self._add_block(block, columns)

    def _add_block(self, block: bytes, columns: list[bulk.Cells] | None) -> None:
        if columns and self._are_data(columns[0]):
            self._add_lines(columns)
        else:
            self.add_rows([block])

    def _are_data(self, firsts: bulk.Cells) -> bool:
        """Whether the rows' first cells show that none is empty, a comment or the headings."""
        repeated = self._heading and (firsts == self._heading[0].encode()).any()
        return not repeated and bool(firsts.view(np.uint8)[:: firsts.itemsize].min() >= ord("$"))

    def add_rows(self, parts: Iterable[bytes]) -> None:
        source, lines_before = reader(parts, self._delimiter), self.line
        rows, unusual = checked(source, lines_before), self._heading[:1]
        while chunk := list(islice(rows, CHUNK_ROWS)):
            regular = lines_before + source.line_num - self.line == len(chunk) and set(map(len, chunk)) == {self._width}
            if regular and min(firsts := [row[0] for row in chunk]) >= "$" and set(unusual).isdisjoint(firsts):
                self._add_lines(self._columns(chunk))
            else:
                self._add(self._columns(self._data_rows(chunk)))

    def _columns(self, rows: Iterable[Row]) -> list[list[str]]:
        cells = list(chain.from_iterable(rows))
        return [cells[at :: self._width] for at in range(self._width)]

    def _add_lines(self, columns: Sequence[list[str] | bulk.Cells]) -> None:
        """Rows that are a line each, with no other lines between them."""
        self.lines.note(self.count, self.line + 1)
        self.line += len(columns[0])
        self._add(columns)

    def _add(self, columns: Sequence[list[str] | bulk.Cells]) -> None:
        self.count += len(columns[0])
        if self.count * self._width > MAX_CELLS:
            raise UserError(f"It has more than {MAX_CELLS:,} cells. Split it.")
        for builder, cells in zip(self.builders, columns, strict=True):
            builder.add(cells)

    def _data_rows(self, chunk: list[Row]) -> Iterator[Row]:
        number = self.count
        for row in chunk:
            self.line += 1
            if self._is_data(row):
                self.lines.note(number, self.line)
                if is_filled(row[self._width :]):
                    self.overfull.append(number)
                number += 1
                yield row[: self._width] + [""] * (self._width - len(row))
            for cell in row if "\n" in "".join(row) else ():
                inner = [text.split(self._delimiter) for text in cell.split("\n")[1:]]
                if any(len(cells) >= self._width and has_figure(cells) for cells in inner):
                    raise UserError(f"Line {self.line}: a quote is opened and not closed.")
                self.line += len(inner)

    def _is_data(self, row: Row) -> bool:
        if self._width == 1 and row == [""]:  # How CSV writers mark a missing value in a single column.
            return self._quotes_gaps
        return is_filled(row) and row != self._heading and not is_comment(row)
