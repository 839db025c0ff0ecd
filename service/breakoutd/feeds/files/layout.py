"""Which of a table's columns holds the times, which the values, and which name the series."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from breakoutd.errors import UserError
from breakoutd.feeds.files import headings, numbers
from breakoutd.feeds.files.column import Column
from breakoutd.feeds.files.options import FileOptions
from breakoutd.feeds.files.shape import Holds, holds
from breakoutd.feeds.files.spellings import is_time_of_day
from breakoutd.feeds.files.zones import is_surely_zone, names_zone
from breakoutd.feeds.reasons import quote

LISTED_COLUMNS = 8
"""In a message."""

ORDERED_CELLS, DISORDER = 100, 0.25
"""Times go one way, apart from a step back where the next series starts."""

THREAD = re.compile(r"(?:thread|exec)(?: group \d+)?[-_ #]\d+$", re.IGNORECASE)
"""As Java, Python and JMeter name them."""

BOUNDS = ("le", "quantile")
"""Prometheus' labels that hold numbers."""

DATE_PARTS = ("year", "month", "day")
FIGURES = (Holds.NUMBER, Holds.UNIX_TIME)


@dataclass(frozen=True, slots=True)
class Layout:
    time: Column | None
    zone: Column | None
    """Of the times that name none."""
    metric: Column | None
    values: list[Column]
    labels: list[Column]
    others: list[Column]
    """Text and ids that become a label if series cannot be told apart without it."""
    unused: list[Column]
    repeated: set[Column]
    """Columns of values whose heading an earlier one has too."""
    commit: Column | None
    numerals: list[Column]
    """Numbers that become labels if they count off the rows of each time."""


class NoSuchColumn(UserError):
    """A flag names a column that this table lacks. Another table of the file may have it."""


def title(column: Column) -> str:
    return quote(column.name) if column.name else str(column.number)


def listed(columns: list[Column]) -> str:
    return ", ".join(map(title, columns[:LISTED_COLUMNS])) + (", ..." if len(columns) > LISTED_COLUMNS else "")


def find_layout(columns: list[Column], options: FileOptions) -> Layout:
    """The flags have the first word, then the headings, then what the cells hold."""
    values = [_pick(columns, name, "--value-column") for name in dict.fromkeys(options.value_columns)]
    labels = [_pick(columns, name, "--label-column") for name in options.label_columns]
    metric = _pick(columns, options.metric_column, "--metric-column") if options.metric_column else None
    kinds = {column: _usually_holds(column) for column in columns}
    free = [c for c in columns if kinds[c] != Holds.NOTHING and c not in (*values, *labels, metric)]
    commit = next((column for column in free if _is_commit(column)), None)
    ids = [column for column in free if _is_id(column)]
    free = [column for column in free if column is not commit and column not in ids]

    if options.time_column is None:
        time = _find_time(free, kinds, alone=not values and sum(kinds[c] in FIGURES for c in free) < 2)
    else:
        time = None if options.time_column.lower() == "none" else _pick(columns, options.time_column, "--time-column")
    free = [column for column in free if column is not time]
    if time and (clock := _find_clock(time, free)):
        free.remove(clock)
        texts = np.strings.add(np.strings.add(time.cells(), " "), clock.cells())
        time = replace(time, name=clock.name if names_zone(clock.name) else time.name, texts=texts, codes=None)

    metric = metric or _find_metric(free, kinds)
    free = [column for column in free if column is not metric]
    zone = _find_zone([column for column in columns if column in (*free, *labels)]) if time else None
    figures = [column for column in free if kinds[column] in FIGURES and column is not zone]
    for column in free:
        name = headings.plain(column.name)
        named = headings.LABEL.fullmatch(name) and (
            kinds[column] == Holds.TEXT or (name.endswith("id") and figures[1:])
        )
        if (named and column is not zone) or (column.name in BOUNDS and figures[1:]):
            labels.append(column)
    figures = [column for column in figures if column not in labels]
    names = [column for column in figures if headings.identifies(column.name)]
    figures = [column for column in figures if column not in names] or ([] if values else figures)
    if len(figures) > 1:
        figures = [column for column in figures if not _numbers_rows(column)] or figures[-1:]
    named_value = [column for column in figures if headings.plain(column.name) in headings.VALUE]
    chosen = values or (named_value[:1] if metric and named_value else figures)
    if not chosen:
        raise UserError(f"No column holds values. There are: {listed(columns)}. Name one with --value-column.")
    others = [each for each in free if kinds[each] == Holds.TEXT or each is zone or each in names]
    others = [column for column in others if column not in (*labels, *chosen)]
    unused = [] if values or chosen is figures else [column for column in figures if column not in chosen]
    first = {column.name: column for column in reversed(chosen)}
    repeated = {column for column in chosen if column.name and first[column.name] is not column}
    numerals = [column for column in figures if column not in named_value] if values or figures[1:] else []
    return Layout(time, zone, metric, chosen, labels, others, unused + ids, repeated, commit, numerals)


def _is_id(column: Column) -> bool:
    name, sample = headings.plain(column.name), column.sample()
    threads = name not in headings.METRIC and 2 * sum(bool(THREAD.search(cell)) for cell in sample) > len(sample)
    return threads or headings.ID.fullmatch(name) is not None


def _is_commit(column: Column) -> bool:
    """`sar` has a figure called commit, and an engine has revs."""
    if not headings.COMMIT.fullmatch(headings.plain(column.name)) or column.name.startswith("%"):
        return False
    sample = column.sample()
    if all(cell.isdecimal() for cell in sample):
        return headings.plain(column.name) != "rev" and _is_ordered(column)
    return not all(map(numbers.parse, sample))


def _pick(columns: list[Column], wanted: str, flag: str) -> Column:
    exact = [column for column in columns if column.name == headings.tidy(wanted)]
    alike = [column for column in columns if column.name.casefold() == headings.tidy(wanted).casefold()]
    numbered = [column for column in columns if str(column.number) == wanted]
    # A zone in another row of headings is added to it in brackets.
    zoned = [column for column in columns if column.name.casefold().startswith(f"{headings.tidy(wanted).casefold()} (")]
    for column in exact or alike or numbered or [column for column in zoned if names_zone(column.name)]:
        return column
    raise NoSuchColumn(f"{flag} {quote(wanted)} is not a column. There are: {listed(columns)}.")


def _usually_holds(column: Column) -> Holds:
    counts = Counter(map(holds, column.sample()))
    del counts[Holds.NOTHING]
    if not counts:  # A metric may be called "na".
        return Holds.TEXT if column.sample() and headings.plain(column.name) in headings.METRIC else Holds.NOTHING
    if counts[Holds.NUMBER] and headings.plain(column.name) in headings.VALUE:
        return Holds.NUMBER
    return counts.most_common(1)[0][0]


def _rank(column: Column, names: list[str]) -> int:
    name = headings.plain(column.name)
    return names.index(name) if name in names else len(names)


def _find_time(columns: list[Column], kinds: dict[Column, Holds], alone: bool) -> Column | None:
    """`alone` says that there is at most one column of numbers, which is needed for the values."""
    stamps = [
        column
        for column in columns
        if kinds[column] == Holds.DATE
        or (kinds[column] == Holds.UNIX_TIME and _is_unix_time(column, column is columns[0], alone))
    ]
    if stamps:
        best = min(stamps, key=lambda column: _rank(column, headings.TIME))
        if len(stamps) > 1 and _rank(best, headings.TIME) == len(headings.TIME):
            raise UserError(f"Columns {listed(stamps)} all hold times. Choose one with --time-column.")
        return best
    named = [column for column in columns if headings.plain(column.name) in headings.TIME]
    for column in sorted(named, key=lambda column: _rank(column, headings.TIME)):
        if kinds[column] == Holds.TEXT:
            raise UserError(
                f"Column {title(column)} holds {quote(column.sample()[0])}, which is not a date with a year or a Unix"
                " time. To read the values in file order, pass --time-column none."
            )
        if alone:
            continue
        if len(parts := [other for other in named if headings.plain(other.name) in DATE_PARTS]) > 1:
            raise UserError(f"The date is split over {listed(parts)}. Join them, or pass --time-column none.")
        if not _is_ordered(column):
            raise UserError(
                f"Column {title(column)} is named like times, but holds small numbers in no order. Pass"
                f" --time-column {column.number} if they are times, or --time-column none if they are values."
            )
        return column
    return None


def _is_unix_time(column: Column, first: bool, alone: bool) -> bool:
    """A count of bytes can be as large as a Unix time, so it also takes a heading or an order to be one."""
    if headings.plain(column.name) in headings.TIME or (headings.TIME_WORD.search(column.name) and not alone):
        return True
    return not alone and (first or not column.name) and _is_ordered(column)


def _is_ordered(column: Column) -> bool:
    """Whether its first numbers mostly rise, or mostly fall."""
    written = filter(None, map(numbers.parse, column.cells(slice(ORDERED_CELLS)).tolist()))
    steps = np.diff([number.value(number.marks[0]) for number in written])
    against, along = sorted((np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)))
    return bool(against <= along * DISORDER)


def _find_clock(time: Column, columns: list[Column]) -> Column | None:
    """The column of times of day that goes with a column of bare dates."""
    if any(":" in cell for cell in time.sample()):
        return None
    for column in columns:
        sample = column.sample()
        if 2 * sum(map(is_time_of_day, sample)) > len(sample):
            return column
    return None


def _find_zone(columns: list[Column]) -> Column | None:
    """By its heading, or by its cells unless the heading makes it another kind of label."""
    for column in columns:
        name = headings.plain(column.name)
        if headings.ZONE.fullmatch(name):
            return column
        is_label = name != "zone" and headings.LABEL.fullmatch(name)
        if not is_label and (sample := column.sample()) and all(map(is_surely_zone, sample)):
            return column
    return None


def _find_metric(columns: list[Column], kinds: dict[Column, Holds]) -> Column | None:
    texts = [column for column in columns if kinds[column] == Holds.TEXT]
    named = [column for column in texts if headings.plain(column.name) in headings.METRIC]
    if any(headings.plain(column.name) in headings.VALUE for column in columns):
        named += [column for column in columns if headings.plain(column.name) == "metric"]
    if named:
        return min(named, key=lambda column: _rank(column, headings.METRIC))
    return texts[0] if texts and texts[0].number == 1 and not any(column.name for column in columns) else None


def _numbers_rows(column: Column) -> bool:
    """Whether it is only an index, as pandas and R write one."""
    if headings.plain(column.name) not in headings.ROW_NUMBER:
        return False
    values = column.floats()
    return values is not None and bool(np.isin(np.diff(values), (-1, 0, 1)).all() and values[0] != values[-1])
