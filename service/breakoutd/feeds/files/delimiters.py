"""What separates a table's cells, and its text as rows."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from breakoutd.errors import UserError
from breakoutd.feeds.files.options import FileOptions
from breakoutd.feeds.files.shape import (
    Holds,
    Row,
    has_figure,
    has_time,
    holds,
    is_comment,
    is_filled,
    is_one_comma_column,
)
from breakoutd.feeds.reasons import quote

HEAD_ROWS = 200
"""Rows that tell the file's shape. Titles and notes above the data must be fewer than half of them."""
BLOCK = 1 << 20
"""Bytes that are split at a time: few enough that their cells stay in the processor's cache."""

DELIMITERS = "\t;|,"
"""A comma comes last, because with any of the others it may be a decimal mark."""
DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
NO_DELIMITER = "\x1f"

EXCEL_HINT = re.compile(rb'"?sep=(.)"?[^\w\n]*(?=\n)', re.IGNORECASE)
GAP = re.compile(rb"(?<=\S) ++(?!\d\d?:\d\d|[AP]M\b)(?=\S)")
"""Spaces between cells, as opposed to those before a time of day."""


def delimited(data: bytes, options: FileOptions) -> tuple[bytes, str]:
    """The text with one character between its cells, and that character."""
    delimiter = DELIMITER_NAMES.get(options.delimiter or "", options.delimiter)
    if delimiter and (len(delimiter) > 1 or delimiter in '"\r\n'):
        raise UserError(f"--delimiter {quote(delimiter)} is not one character, tab or space.")
    if hint := EXCEL_HINT.match(data):
        data, delimiter = data[hint.end() :], delimiter or hint[1].decode(errors="replace")
    delimiter = delimiter or _find_delimiter(data, options)
    return (GAP.sub(b"\t", data), "\t") if delimiter == " " else (data, delimiter)


def _find_delimiter(data: bytes, options: FileOptions) -> str:
    """The first that splits most of the rows of data. Every line votes, so that an odd one decides nothing."""
    lines = [row[0] for row in head([data[:BLOCK].replace(b'"', b"")], NO_DELIMITER) if is_filled(row)]
    lines = [line for line in lines if not is_comment([line])]
    votes = {}
    for delimiter in DELIMITERS:
        rows = [row for row in head(blocks(data, 0, len(data)), delimiter) if len(row) > 1 and not is_comment(row)]
        # A split that leaves a time in one piece counts double: text may hold a figure after a semicolon too.
        votes[delimiter] = sum(map(has_figure, rows)) + sum(map(has_time, rows))
    texts = [line for line in lines if holds(line) == Holds.TEXT]
    votes[NO_DELIMITER] = len(lines) - len(texts)
    unquoted = b'"' not in data[:4096]
    spaced = [GAP.sub(b"\t", line.encode()).decode().split("\t") for line in texts if unquoted]
    votes[" "] = sum(len(row) > 1 and has_figure(row) for row in spaced)
    found = next((each for each, count in votes.items() if 2 * count > max(votes.values())), NO_DELIMITER)
    return NO_DELIMITER if found == "," and unquoted and is_one_comma_column(lines, options) else found


def blocks(data: bytes, start: int, end: int) -> Iterator[bytes]:
    """`data[start:end]` in whole lines."""
    while start < end:
        stop = data.find(b"\n", start + BLOCK, end) + 1 or end
        yield data[start:stop]
        start = stop


def reader(parts: Iterable[bytes], delimiter: str) -> Any:
    lines = chain.from_iterable(io.TextIOWrapper(io.BytesIO(part), "utf-8", "replace") for part in parts)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def checked(rows: Any, lines_before: int = 0) -> Iterator[Row]:
    try:
        yield from rows
    except csv.Error:
        where, size = f"Line {lines_before + rows.line_num}", csv.field_size_limit()
        raise UserError(f"{where}: a cell runs past {size:,} characters. Is a quote left open?") from None


def head(parts: Iterable[bytes], delimiter: str) -> list[Row]:
    rows: list[Row] = []
    filled = 0
    for row in checked(reader(parts, delimiter)):
        rows.append(row)
        if (filled := filled + is_filled(row)) == HEAD_ROWS:
            break
    return rows
