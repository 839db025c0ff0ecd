"""Cuts CSV text wherever headings come between its rows, so that each table is read under its own."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from breakoutd.feeds.files import headings, numbers
from breakoutd.feeds.files.delimiters import HEAD_ROWS, head
from breakoutd.feeds.files.shape import Holds, Row, has_figure, holds, is_comment, is_filled, names_columns

PREAMBLE_ROWS = 10
"""Fewer rows than this, above other headings, are notes such as "Exported,2024-01-05"."""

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
    counted = quotes = 0
    for start, end, rows in _breaks(data, delimiter):
        quotes, counted = quotes + data.count(b'"', counted, start), start
        below = _row(data, end, delimiter)
        if quotes % 2 or not below:
            continue
        expected = start == 0 or _time_starts_again(data, section.body, start, below, delimiter)
        if not (heading := _heading(rows, len(below), current, expected)):
            continue
        lines = data.count(b"\n", section.start, start)
        alike = bool(current) and current[-1][0] == heading[-1][0]
        if len(tables) == len(tables[current]) == 1 and not alike:
            notes = len(data[section.body : start].split(b"\n", PREAMBLE_ROWS)) <= PREAMBLE_ROWS
            if start == 0 or (notes and len(data) - end > start - section.body):
                tables.clear()
        section.end = start
        titles = [row[0].lstrip("# ") for row in rows if is_filled(row) and not is_filled(row[1:]) and len(below) > 1]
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
    earlier = [_row(data, at, delimiter)[:1] for at in (first, data.rfind(b"\n", 0, start - 1) + 1)]
    return holds(below[0]) in (Holds.DATE, Holds.UNIX_TIME) and (earlier[0] < earlier[1]) == (below[:1] < earlier[1])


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
