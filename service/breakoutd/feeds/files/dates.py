"""A column of times, in whichever spelling, order and zone it uses throughout."""

import contextlib
from collections.abc import Iterable
from datetime import date, datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from breakoutd.clock import EPOCH, MICROSECOND, from_datetime
from breakoutd.errors import UserError
from breakoutd.feeds.files import headings
from breakoutd.feeds.files.column import Column
from breakoutd.feeds.files.numbers import Convention, read_numbers
from breakoutd.feeds.files.options import FileOptions
from breakoutd.feeds.files.spellings import Day, Moment, is_date, parse_day, split_moment
from breakoutd.feeds.reasons import quote
from breakoutd.feeds.times import (
    BEYOND_NANOSECONDS,
    FIRST_IN_MICROSECONDS,
    FIRST_IN_MILLISECONDS,
    FIRST_IN_NANOSECONDS,
    NO_TIME,
)
from breakoutd.samples import SECOND

Times = NDArray[np.int64]
Flags = NDArray[np.bool_]

SERIAL_1970, SERIAL_2100 = 25_569, 73_051
"""Spreadsheets count days from the end of 1899."""
COMPACT_FORMATS = {4: "%Y", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def read_times(column: Column, options: FileOptions, notes: list[str]) -> tuple[Times, Flags]:
    """Each row's time, or `NO_TIME`, and which of them name no zone and are so far taken as UTC."""
    sample = column.sample()
    if 2 * sum(map(is_date, sample)) > len(sample):
        return _read_dates(column, options, notes)
    times, local = _read_figures(column.each_once(), options, notes)
    return column.by_row(times), column.by_row(local)


def _read_figures(column: Column, options: FileOptions, notes: list[str]) -> tuple[Times, Flags]:
    numbers = column.floats()
    if numbers is None:
        numbers, _ = read_numbers(column, Convention(options.decimal, None, False), notes)
    known = numbers[np.isfinite(numbers)]
    if len(known) and (times := _read_compact(column, numbers, known)) is not None:
        return times, times != NO_TIME
    if len(known) and known.min() >= SERIAL_1970 and known.max() < SERIAL_2100:
        notes.append(f"Times such as {quote(column.sample()[0])} are read as a spreadsheet's day numbers.")
        # Day numbers are saved with too few digits to hold fractions of a second.
        times = _whole(np.round((numbers - SERIAL_1970) * 86_400) * SECOND)
        return times, times != NO_TIME
    return _from_unix(numbers), np.zeros(len(numbers), np.bool_)


def _whole(microseconds: NDArray[np.float64]) -> Times:
    usable = np.isfinite(microseconds)
    return np.where(usable, np.round(np.where(usable, microseconds, 0)).astype(np.int64), NO_TIME)


def _from_unix(numbers: NDArray[np.float64]) -> Times:
    bounds = [FIRST_IN_MILLISECONDS, FIRST_IN_MICROSECONDS, FIRST_IN_NANOSECONDS, BEYOND_NANOSECONDS]
    factor = np.select(
        [numbers < 0, *(numbers < float(bound) for bound in bounds)], [np.nan, 1e6, 1e3, 1, 1e-3], np.nan
    )
    return _whole(numbers * factor)


def _read_compact(column: Column, numbers: NDArray[np.float64], known: NDArray[np.float64]) -> Times | None:
    """Times such as 20240131, or years under the heading "year", if all of the column fits."""
    digits = len(f"{known.max():.0f}")
    if digits not in COMPACT_FORMATS or (digits == 4 and headings.plain(column.name) != "year"):
        return None
    distinct, codes = np.unique(known, return_inverse=True)
    if (digits > 4 and not 19 <= distinct[0] / 10 ** (digits - 2) < 21) or (distinct % 1).any():
        return None
    times = np.full(len(numbers), NO_TIME)
    try:
        parsed = [from_datetime(datetime.strptime(f"{n:.0f}", COMPACT_FORMATS[digits])) for n in distinct.tolist()]
    except ValueError:
        return None
    times[np.isfinite(numbers)] = np.array(parsed)[codes]
    return times


def _read_dates(column: Column, options: FileOptions, notes: list[str]) -> tuple[Times, Flags]:
    cells, codes = column.distinct()
    times, local = [NO_TIME] * len(cells), [False] * len(cells)
    spelled: dict[int, Moment] = {}
    for index, cell in enumerate(cells):
        if (iso := _from_iso(cell)) is not None:
            times[index], local[index] = from_datetime(iso), iso.tzinfo is None
        elif moment := split_moment(cell):
            spelled[index] = moment
    days = {text: day for text in dict.fromkeys(m.day for m in spelled.values()) if (day := parse_day(text))}
    order = options.date_order or _find_order(column, days, notes)
    midnights = {text: _midnight(day, order) for text, day in days.items()}
    for index, moment in spelled.items():
        if (midnight := midnights.get(moment.day)) is None:
            continue
        if moment.unknown_zone and not options.timezone:
            where = f"{column.place(int(np.argmax(codes == index)))}"
            zone = quote(moment.unknown_zone.upper())
            raise UserError(f"{where}: {zone} does not name one time zone. Pass --timezone, such as America/Chicago.")
        times[index], local[index] = midnight + moment.since_midnight - (moment.offset or 0), moment.offset is None
    return np.array(times, np.int64)[codes], np.array(local)[codes]


def _from_iso(cell: str) -> datetime | None:
    """The quick way for the usual spelling. Python would also take "2024-01-01 10.30" as a fraction of 10:00."""
    if cell[13:14] not in (".", "-") and not cell.isdigit():
        try:
            return datetime.fromisoformat(cell.strip())
        except ValueError:
            pass
    return None


def _midnight(day: Day, order: str) -> int | None:
    try:
        return (date(*day.parts(order)) - EPOCH.date()) // MICROSECOND
    except ValueError:
        return None


def _find_order(column: Column, days: dict[str, Day], notes: list[str]) -> str:
    """The one order of day, month and year that fits the whole column."""
    days = {text: day for text, day in days.items() if len(day.orders) > 1}
    if not days:
        return "ymd"
    example = next(iter(days.values()))
    orders = [order for order in example.orders if not _years_race(days.values(), order)] or list(example.orders)
    if example.separator != "-" and len(orders) > 1 and any(_fits(days.values(), order) for order in orders[:-1]):
        orders = [order for order in orders if order != "ymd"]
    fitting = {order: {text for text, day in days.items() if _midnight(day, order) is not None} for order in orders}
    best = max(orders, key=lambda order: len(fitting[order]))
    for order in orders:
        if "ymd" not in (order, best) and (others := fitting[order] - fitting[best]):
            raise _order_error(column, min(others), "is in another order than the other dates")
    for order in orders:
        differing = (text for text, day in days.items() if day.parts(order) != day.parts(best))
        if fitting[order] == fitting[best] and (text := next(differing, None)):
            if example.separator != ".":
                raise _order_error(column, text, "can be read in more than one order, and no other date settles it")
            notes.append(f"{quote(text)} is read with the day first. If that is wrong, pass --date-order.")
            break
    return best


def _fits(days: Iterable[Day], order: str) -> bool:
    return all(_midnight(day, order) is not None for day in days)


def _years_race(days: Iterable[Day], order: str) -> bool:
    """Whether this order would make the year change more often than the day and the month."""
    years, months, days_of_month = map(set, zip(*(day.parts(order) for day in days), strict=True))
    return len(years) > max(len(months), len(days_of_month))


def _order_error(column: Column, text: str, problem: str) -> UserError:
    where = f"{column.place(column.find(text))}"
    return UserError(f"{where}: the date {quote(text)} {problem}. Pass --date-order dmy, mdy or ymd.")


def find_zone(name: str) -> ZoneInfo:
    with contextlib.suppress(ZoneInfoNotFoundError, ValueError, OSError):
        return ZoneInfo(name)
    raise UserError(f"--timezone {quote(name)} is unknown. Use a name such as Europe/Berlin or UTC.")
