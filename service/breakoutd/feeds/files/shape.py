"""What the first rows of a table show: which are titles, which is the headings and where the data start."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from enum import Enum
from itertools import takewhile

from breakoutd.errors import UserError
from breakoutd.feeds.files import headings, numbers
from breakoutd.feeds.files.csv_exports import is_exported
from breakoutd.feeds.files.options import FileOptions
from breakoutd.feeds.files.spellings import is_date
from breakoutd.feeds.files.zones import names_zone
from breakoutd.feeds.reasons import quote

Row = list[str]

HEAD_COLUMNS = 50
"""Columns that tell the shape of a wider table."""

COMMA_NUMBER = re.compile(r"\s*[-+−]?\d[\d.]*(?:,\d+)*(?:\.\d+)?(?:[eE][-+]?\d+)?\s*%?\s*")
UNIX_TIME = re.compile(r"[12]\d{9}(?:\d{3}){0,3}(?:[.,]\d+)?")

NAMING_NUMBER = re.compile(r"\d{1,5}|0\.\d{1,3}")
"""Such as a status, a year, a port or a quantile."""
TELLING_ROWS = 10
"""It takes this many to show that a first row is unlike them."""


class Holds(Enum):
    NOTHING, TEXT, NUMBER, UNIX_TIME, DATE = range(5)


def holds(cell: str) -> Holds:
    cell = cell.strip()
    if numbers.is_missing(cell):
        return Holds.NOTHING
    if UNIX_TIME.fullmatch(cell):
        return Holds.UNIX_TIME
    if numbers.PLAIN.fullmatch(cell) or cell.isdecimal():
        return Holds.NUMBER
    if is_date(cell):
        return Holds.DATE
    return Holds.NUMBER if numbers.parse(cell) else Holds.TEXT


def is_filled(row: Row) -> bool:
    return bool("".join(row).strip())


def is_comment(row: Row) -> bool:
    """A row that is commented out is one. A sample of the metric "# of users" is not."""
    if not row[0].startswith("#") or _is_error_cell(row[0]):
        return False
    return not has_figure(row[1:]) or has_figure([row[0].lstrip("# ")])


def _is_error_cell(cell: str) -> bool:
    return re.fullmatch(r"#[A-Z/0]+[!?]?", cell) is not None


def has_figure(row: Row) -> bool:
    return any(holds(cell) not in (Holds.NOTHING, Holds.TEXT) for cell in row[:HEAD_COLUMNS])


def has_time(row: Row) -> bool:
    return any(holds(cell) in (Holds.DATE, Holds.UNIX_TIME) for cell in row[:HEAD_COLUMNS])


def _most(answers: Iterator[bool]) -> bool:
    counts = Counter(answers)
    return counts[True] > counts[False]


def _later_rows(head: list[Row]) -> list[Row]:
    """Rows that are data, if the file has any."""
    rows = [row for row in head if is_filled(row) and not is_comment(row)]
    figures = [row for row in rows if has_figure(row)] or rows
    return figures[len(figures) // 3 :]


def is_one_comma_column(lines: list[str], options: FileOptions) -> bool:
    """Whether lines such as `12,5` are one number each."""
    start = next((i for i, line in enumerate(lines) if COMMA_NUMBER.fullmatch(line)), None)
    if start is None or not _most(bool(COMMA_NUMBER.fullmatch(line)) for line in lines[start:]):
        return False
    if start:
        return "," not in lines[start - 1] and all(map(numbers.parse, filter(COMMA_NUMBER.fullmatch, lines)))
    if not all(map(numbers.parse, filter(COMMA_NUMBER.fullmatch, lines))) or UNIX_TIME.fullmatch(
        lines[0].split(",")[0]
    ):
        return False
    if options.decimal:
        return options.decimal == ","
    example = quote(next(line for line in lines if "," in line))
    raise UserError(f"{example} may be one number or two cells. Pass --decimal , or --delimiter ,")


def find_headings(head: list[Row]) -> tuple[int, Row, list[str]]:
    """The row at which the data start, the row of headings as written, and each column's name."""
    body = _later_rows(head)
    if not any(map(has_figure, body)):
        if len(body) > 1:
            raise UserError(f"It has no numbers, only text such as {quote(' '.join(body[-1]))}.")
        raise UserError("It has no rows of data.")
    width = Counter(max(i for i, cell in enumerate(row, 1) if cell.strip()) for row in body).most_common(1)[0][0]
    is_data = _data_test(body, width)
    data = [i for i, row in enumerate(head) if is_filled(row) and not is_comment(row) and is_data(row)]
    if not data:
        raise UserError("Its rows have no common shape. Name what separates the cells with --delimiter.")
    named = [i for i, row in enumerate(head) if names_columns(row, width) and not is_data(row) and i < data[-1]]
    if not named and _are_headings(head[data[0]], [head[i] for i in data[1:]]):
        named = [data.pop(0)]
    # Notes above the headings can look like data: "Exported,2024-01-05".
    start = next(i for i in data if not named or i > named[0])
    # A first row that lacks its number shows itself by a name that the later rows have too.
    recurring = {(at, cell) for row in body for at, cell in enumerate(row[:HEAD_COLUMNS]) if holds(cell) == Holds.TEXT}
    while start > 1 and start - 1 not in named and not recurring.isdisjoint(enumerate(head[start - 1])):
        start -= 1
    # In a single column, a gap at the top would pass for the heading.
    while width == 1 and start and is_filled(row := head[start - 1]) and _is_dirty_data(row) and not has_figure(row):
        start -= 1
    above = [i for i in range(start) if sum(map(bool, map(str.strip, head[i]))) >= min(2, width)]
    above = above or [i for i in range(start) if len(head[i]) == width and head[i][-1].strip()]
    named = [i for i in named if i < start]
    if not named:
        above = [i for i in above if not is_comment(head[i]) and not all(map(numbers.is_missing, head[i]))]
    if not above:
        return start, [], [""] * max(width, *(len(row) for row in body))
    # An exporter's own headings outrank any row that was added to them.
    place = ([i for i in above if is_exported(head[i])] or named or above)[-1]
    names = [headings.tidy(cell) for cell in head[place]]
    names[0] = names[0].removeprefix("#").strip()
    names = [""] * len(names) if _counts_columns(names) else names
    stack = _rows_of_headings(head, place, start, width)
    alike = len(set(names[1:width]) - {"", names[0]}) < width - 1
    labelled = any(headings.LABEL.fullmatch(headings.plain(row[0])) and len(set(row[1:]) - {""}) > 1 for row in stack)
    if len(stack) > 1 and (alike or (labelled and has_time(head[start][:1]))):
        time = next((at for at, cell in enumerate(head[start][: len(names)]) if has_time([cell])), 0)
        time = time if headings.TIME_WORD.search(" ".join(row[time] for row in stack if time < len(row))) else 0
        *turned, last = ([*row[time : time + 1], *row[:time], *row[time + 1 :]] for row in [*stack, names])
        names = _stacked_names(turned, last)
        names.insert(time, names.pop(0))
    for at, cell in enumerate(head[start][: min(len(names), HEAD_COLUMNS)]):
        texts = [row[at] for row in stack if at < len(row)] if holds(cell) == Holds.DATE else []
        if (zone := next(filter(names_zone, texts), None)) and not names_zone(names[at]):
            names[at] += f" ({zone})"
    # A first row that is only dirty or empty is still a row.
    while start - 1 > place and is_filled(head[start - 1]) and _is_dirty_data(head[start - 1]):
        start -= 1
    return start, head[place], names


def _are_headings(row: Row, later: list[Row]) -> bool:
    """Whether a row that passes for data names the columns: `0,1,2` from pandas, or `200,404,500` far from the rest."""
    if len(later) < TELLING_ROWS:
        return False
    row = [cell.strip() for cell in row[:HEAD_COLUMNS]]
    figures = {at: float(cell) for at, cell in enumerate(row) if NAMING_NUMBER.fullmatch(cell)}
    apart = (_lies_apart(figure, [each[at] for each in later if at < len(each)]) for at, figure in figures.items())
    if _counts_columns(row):
        return any(apart)
    words = [cell for at, cell in enumerate(row) if cell and at not in figures]
    if not all(headings.is_known(word) or headings.LABEL.fullmatch(headings.plain(word)) for word in words):
        return False
    return len(figures) > 1 and list(figures.values()) == sorted(set(figures.values())) and all(apart)


def _counts_columns(row: Row) -> bool:
    return all(cell == str(at) for at, cell in enumerate(row))


def _lies_apart(figure: float, cells: list[str]) -> bool:
    """Whether it is further from the cells' numbers than they spread. Times and text are apart from any figure."""
    values = [number.value(number.marks[0]) for number in map(numbers.parse, cells) if number]
    return not values or max(min(values) - figure, figure - max(values)) > max(values) - min(values)


def _rows_of_headings(head: list[Row], place: int, start: int, width: int) -> list[Row]:
    """The full rows of text next to the row of headings at `place`. Empty rows between them do not count."""

    def is_heading(row: Row) -> bool:
        return len(row) >= width and not is_comment(row) and not has_time(row)

    above = list(takewhile(lambda row: is_heading(row) and is_filled(row[1:]), filter(is_filled, head[:place][::-1])))
    rows = [*reversed(above), head[place], *takewhile(is_heading, filter(is_filled, head[place + 1 : start]))]
    return [[headings.tidy(cell) for cell in row] for row in rows]


def _stacked_names(stack: list[Row], names: list[str]) -> list[str]:
    """Names from several rows, where one cannot tell the columns apart. A group's name may stand above its first.

    If each row says in its first cell what it is, as pandas writes them, one gives the metric and the others labels.
    """
    rows = [row + [""] * (len(names) - len(row)) for row in stack if is_filled(row[1:])]
    rows[:-1] = [[row[0], *_fill_right(row[1:])] for row in rows[:-1]]
    firsts = [row[0] for row in stack if row[0]]
    time = next((name for name in firsts if headings.plain(name) in headings.TIME), names[0] or "".join(firsts[-1:]))
    levels = [row for row in rows if row[0] and row[0] != time]
    metrics = [row for row in levels if headings.plain(row[0]) in headings.METRIC][:1]
    parts = [row for row in rows if row not in levels] + metrics or levels[-1:]
    labels = [row for row in levels if row not in parts]
    return [time] + [
        headings.selector(
            " ".join(row[at] for row in parts if row[at] and not row[at].startswith("Unnamed: ")),
            {row[0]: row[at] for row in labels if row[at]},
        )
        for at in range(1, len(names))
    ]


def _fill_right(names: list[str]) -> Iterator[str]:
    latest = ""
    for name in names:
        yield (latest := name or latest)


def _is_dirty_data(row: Row) -> bool:
    """As opposed to a row of units, which has dashes where there are none."""
    gap = all(map(numbers.is_missing, row)) and any(map(str.isalpha, "".join(row)))
    return (has_figure(row) or gap or (len(row) == 1 and _is_error_cell(row[0]))) and not is_comment(row)


def names_columns(row: Row, width: int) -> bool:
    cells = [cell for cell in row[:HEAD_COLUMNS] if cell.strip()]
    known = any(map(headings.is_known, cells))
    return known and len(cells) >= min(2, width) and not has_time(cells)


def _data_test(body: list[Row], width: int) -> Callable[[Row], bool]:
    """A row is data if it has a time where the later rows do, or, without times, numbers where they do."""
    usual = {}
    for place in range(min(width, HEAD_COLUMNS)):
        counts = Counter(holds(row[place]) for row in body if place < len(row))
        del counts[Holds.NOTHING]
        usual[place] = counts.most_common(1)[0][0] if counts else Holds.NOTHING
    for key in (Holds.DATE, Holds.UNIX_TIME):
        if places := [place for place, kind in usual.items() if kind == key]:
            alike = (key,) if key == Holds.DATE else (key, Holds.NUMBER)  # Large values look like Unix times.
            return lambda row: places[0] < len(row) and holds(row[places[0]]) in alike
    places = [place for place, kind in usual.items() if kind == Holds.NUMBER]

    def has_numbers(row: Row) -> bool:
        kinds = {holds(row[place]) for place in places if place < len(row)}
        if len(row) > 1 and row[:2] == ["", "0"]:  # pandas' headings for an unnamed series.
            return False
        return Holds.TEXT not in kinds and (
            bool(kinds & {Holds.NUMBER, Holds.UNIX_TIME}) or (width == 1 and row[0].lower() == "nan")
        )

    return has_numbers
