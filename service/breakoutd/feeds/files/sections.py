"""Cuts CSV text wherever headings come between its rows, so that each table is read under its own."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from breakoutd.errors import UserError
from breakoutd.feeds.files import headings, numbers
from breakoutd.feeds.files.delimiters import HEAD_ROWS, head
from breakoutd.feeds.files.shape import (
    HEAD_COLUMNS,
    Holds,
    Row,
    has_figure,
    has_time,
    holds,
    is_comment,
    is_filled,
    names_columns,
)
from breakoutd.feeds.reasons import quote

PREAMBLE_ROWS = 10
"""Fewer rows than this, above other headings, are notes such as "Exported,2024-01-05"."""

NEAR_ROWS, NEAR_BYTES = 10, 1 << 16
"""On each side of a row of text, to see whether the values go on as before."""
MOST_DOUBTS = 100
"""Different rows of text that are looked at so. A file with more is damaged, and looking takes time."""
FAULT = re.compile(r"(?i:\b(?:err|error|fail|failed|timeout|timed out|offline|down|invalid|unknown|missing)\b)")
"""What a poller writes in place of a value, often just where the level changes."""

Heading = tuple[tuple[str, ...], ...]


@dataclass(slots=True)
class Section:
    start: int
    """Of the titles and headings."""
    body: int
    """Where the rows of data start."""
    end: int
    lines_before: int
    title: str


class _Break(NamedTuple):
    """Lines that are no data, one after another."""

    start: int
    end: int
    rows: list[Row]


def find_tables(data: bytes, delimiter: str) -> list[list[Section]]:
    """For each different heading, the sections under it."""
    section = Section(0, 0, len(data), 0, "")
    current: Heading = ()
    tables: dict[Heading, list[Section]] = {current: [section]}
    doubted: set[Heading] = set()
    counted = quotes = 0
    for start, end, rows in _breaks(data, delimiter):
        quotes, counted = quotes + data.count(b'"', counted, start), start
        below = _row(data, end, delimiter)
        if quotes % 2 or not below:
            continue
        expected = start == 0 or _time_starts_again(data, section.body, start, below, delimiter)
        titles = [row[0].lstrip("# ") for row in rows if is_filled(row) and not is_filled(row[1:]) and len(below) > 1]
        heading = _heading(rows, len(below), current, expected) or (current if expected and titles else ())
        likely = _heading(rows[-1:], len(below), current, True) if current and not heading else ()
        if likely and likely not in doubted and len(doubted) < MOST_DOUBTS and not any(map(FAULT.search, likely[0])):
            doubted.add(likely)
            heading = likely if _values_jump(data, section.body, start, end, delimiter) else ()
            if heading and len(below) == 1:  # One word may as well mark an event, such as a deploy.
                line = data.count(b"\n", 0, end)
                raise UserError(
                    f"Line {line}: the values jump at {quote(likely[0][0])}, which may head a second table. If it does,"
                    " put an empty line above it. If not, remove it."
                )
        if not heading:
            continue
        lines = data.count(b"\n", section.start, start)
        alike = bool(current) and current[-1][0] == heading[-1][0]
        if len(tables) == len(tables[current]) == 1 and not alike:
            notes = len(data[section.body : start].split(b"\n", PREAMBLE_ROWS)) <= PREAMBLE_ROWS
            if start == 0 or (notes and len(data) - end > start - section.body):
                tables.clear()
        section.end = start
        section = Section(start, end, len(data), section.lines_before + lines, titles[-1] if titles else "")
        tables.setdefault(current := heading, []).append(section)
    return list(tables.values())


def _breaks(data: bytes, delimiter: str) -> Iterator[_Break]:
    # Only a quick sieve: lines in which no cell starts with a digit, or that start as headings do.
    mark = re.escape(delimiter.encode())
    usual = rb"[0-9]|[^tTdD#%s\n][^%s\n]*+%s[0-9]" % (mark, mark, mark)
    sieve = rb'\n(?!%s)(?:(?!(?:[^%s\n]*+%s)*?[ "-]*+[0-9])|(?="?(?i:time|date|#)))' % (usual, mark, mark)
    search, start = re.compile(sieve).search, 0
    while True:
        end = start
        rows: list[Row] = []
        while end < len(data) and not _is_data(row := _row(data, end, delimiter)):
            rows += [row] * (len(rows) < HEAD_ROWS)
            end = data.find(b"\n", end) + 1 or len(data)
        if rows:
            yield _Break(start, end, rows)
        if not (match := search(data, end)):
            return
        start = match.end()


def _is_data(row: Row) -> bool:
    return bool(row) and not is_comment(row) and has_figure(row) and not names_columns(row, 2)


def _row(data: bytes, start: int, delimiter: str) -> Row:
    line = data[start : data.find(b"\n", start) + 1 or len(data)]
    return head([line], delimiter)[0] if line.strip() else []


def _time_starts_again(data: bytes, first: int, start: int, below: Row, delimiter: str) -> bool:
    """Whether the row `below` turns back from the way that times went from `first` until `start`."""
    if not has_time(below):
        return False
    time = next(slice(at, at + 1) for at, cell in enumerate(below) if has_time([cell]))
    oldest, latest = (_row(data, at, delimiter)[time] for at in (first, data.rfind(b"\n", 0, start - 1) + 1))
    return oldest != latest != below[time] and (oldest < latest) == (below[time] < latest)


def _values_jump(data: bytes, first: int, start: int, end: int, delimiter: str) -> bool:
    """Whether some column's numbers just before `start` and just after `end` lie further apart than they spread."""
    before = data[max(first, start - NEAR_BYTES) : start].splitlines()[-NEAR_ROWS:]
    after = data[end : end + NEAR_BYTES].splitlines()[:NEAR_ROWS]
    if len(lines := before + after) < 2 * NEAR_ROWS:
        return False
    for cells in zip(*(_row(line, 0, delimiter)[:HEAD_COLUMNS] for line in lines), strict=False):
        written = [numbers.parse(cell) for cell in cells if holds(cell) == Holds.NUMBER]
        if len(values := [each.value(each.marks[0]) for each in written if each]) == len(cells):
            low, high = sorted([sorted(values[:NEAR_ROWS]), sorted(values[NEAR_ROWS:])])
            if high[0] - low[-1] > max(low[-1] - low[0], high[-1] - high[0]):
                return True
    return False


def _heading(rows: list[Row], width: int, current: Heading, expected: bool) -> Heading:
    """Those of the rows that head a table of this width. A damaged row is text too, so it takes a sign."""
    found: list[tuple[str, ...]] = []
    sure, set_apart = False, expected
    for row in rows:
        set_apart |= not is_filled(row)
        words = [cell for cell in row if not numbers.is_missing(cell) and not (cell[0] == "#" and cell.isupper())]
        known = any(map(headings.is_known, words))
        if len(words) < min(2, width) or abs(len(row) - width) > 1 or (is_comment(row) and not known):
            continue
        found.append((row[0].lstrip("# "), *map(headings.tidy, row[1:])))
        sure |= (known and not is_comment(row)) or any(found[-1][0] == other[0] for other in current)
        sure |= set_apart or (names_columns(row, width) and len(row) == width > 1)
    return tuple(found) if sure else ()
