"""The ways in which people and programs spell a date and a time of day."""

import re
import unicodedata
from typing import NamedTuple

from breakoutd.samples import SECOND

MONTH_NAMES = (
    "january janvier januar enero jän",
    "february février februar febrero",
    "march mars märz mrz marzo",
    "april avril abril",
    "may mai mayo",
    "june juin juni junio",
    "july juillet juli julio",
    "august août agosto",
    "september septembre septiembre",
    "october octobre oktober octubre",
    "november novembre noviembre",
    "december décembre dezember diciembre",
)
MONTHS = {
    name[:length]: number
    for number, names in enumerate(MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}

ZONE_HOURS = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
ZONE_HOURS |= {"mez": 1, "mesz": 2, "msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
ZONE_HOURS |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
"""CST, IST and BST are left out: each names several zones."""

CLOCK = re.compile(
    r"(?<![\d+])(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\b\.?)?"
    r"(?: ?(?P<zone>[a-z]{1,5})?(?: ?(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?: [a-z]{3,5}\b)?)?)"
    r"(?: ?(?:\([^()]*\)|\[[^][]*\]))?(?P<year> \d{4})?$"
)
APACHE_YEAR = re.compile(r"(?<=/\d{4}):")
DOTTED_CLOCK = re.compile(r"(?<=\d[ t_])(\d\d?)[.-](\d\d)[.-](\d\d)$")
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
NUMERIC_DAY = re.compile(r"(\d{1,4}) ?([-/.年년]) ?(\d\d?) ?[-/.月월] ?(\d{1,4})[.日일]?")
NUMERIC_MONTH = re.compile(r"(\d{4})[-/](\d\d?)|(\d\d?)/(\d{4})")
COMPACT_DAY = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
WORDED_DAY = re.compile(
    r"(?:(?P<first>\d{1,4})(?:st|nd|rd|th)?[-/. ]*)?(?P<month>[^\W\d]{3,10})[-/., ]*"
    r"(?:(?P<day>\d\d?)(?:st|nd|rd|th)?[-/., ]+)?(?P<last>\d{1,4})"
)

LONGEST = 80
CENTURY_PIVOT = 69
"""As in POSIX: a year of two digits is from 1969 to 2068."""


class Day(NamedTuple):
    """A date's three numbers as written, and the orders, such as "dmy", in which they might be meant."""

    numbers: tuple[int, int, int]
    orders: tuple[str, ...]
    separator: str = ""

    def parts(self, order: str) -> tuple[int, int, int]:
        """Year, month and day. An order that cannot be meant is replaced with one that can."""
        order = order if order in self.orders else self.orders[0]
        year, month, day = (self.numbers[order.index(letter)] for letter in "ymd")
        return year + (0 if year > 99 else 1900 if year >= CENTURY_PIVOT else 2000), month, day


class Moment(NamedTuple):
    day: str
    """For `parse_day`. Empty if there is only a time of day."""
    since_midnight: int
    offset: int | None
    """From UTC, in microseconds."""
    unknown_zone: str = ""


def split_moment(cell: str) -> Moment | None:
    """Take the time of day and the zone off a cell. None if they are impossible."""
    if len(cell) > LONGEST:
        return None
    text = " ".join((cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).lower().split()).lstrip("'")
    text = DOTTED_CLOCK.sub(r"\1:\2:\3", text) if ":" not in text else APACHE_YEAR.sub(" ", text)
    clock = CLOCK.search(text)
    if clock is None:
        return Moment(text, 0, None)
    hour, minute, second = int(clock["hour"]), int(clock["minute"]), int(clock["second"] or 0)
    if minute > 59 or second > 60 or (hour, minute) > ((12, 59) if clock["half"] else (24, 0)):
        return None
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    since_midnight = (hour * 3600 + minute * 60 + second) * SECOND + int((clock["fraction"] or "")[:6].ljust(6, "0"))
    day = text[: clock.start()].removesuffix(" at ").removesuffix("t").rstrip(" ,@_-") + (clock["year"] or "")
    zone = clock["zone"] or ""
    if clock["sign"]:
        offset = (int(clock["hours"]) * 3600 + int(clock["minutes"] or 0) * 60) * SECOND
        return Moment(day, since_midnight, -offset if clock["sign"] == "-" else offset)
    if zone in ZONE_HOURS:
        return Moment(day, since_midnight, ZONE_HOURS[zone] * 3600 * SECOND)
    return Moment(day, since_midnight, None, "" if zone == "uhr" else zone)


def parse_day(text: str) -> Day | None:
    text = WEEKDAY.sub("", text)
    if match := NUMERIC_DAY.fullmatch(text):
        first, separator, middle, last = match.groups()
        orders = {(4, 1): ("ymd",), (4, 2): ("ymd",), (1, 4): ("dmy", "mdy"), (2, 4): ("dmy", "mdy")}
        orders |= {(1, 2): ("dmy", "mdy"), (2, 2): ("dmy", "mdy", "ymd")}
        possible = orders.get((len(first), len(last)))
        return Day((int(first), int(middle), int(last)), possible, separator) if possible else None
    if match := COMPACT_DAY.fullmatch(text):
        return Day((int(match[1]), int(match[2]), int(match[3])), ("ymd",))
    if match := NUMERIC_MONTH.fullmatch(text):
        return Day((int(match[1] or match[4]), int(match[2] or match[3]), 1), ("ymd",))
    match = WORDED_DAY.fullmatch(text)
    if match is None or match["month"] not in MONTHS or (match["first"] and match["day"]):
        return None
    day, month, year = match["first"] or match["day"], MONTHS[match["month"]], match["last"]
    if day and len(day) == 4:
        day, year = year, day
    if len(year) == 4 or (day and len(year) == 2):
        return Day((int(year), month, int(day or 1)), ("ymd",))
    return None


def is_date(cell: str) -> bool:
    """Whether a cell spells a date, with or without a time of day. Bare digits count as a number."""
    if cell.isdigit():
        return False
    if re.fullmatch(r"\d{8}T\d{4,6}(?:\.\d+)?(?:Z|[-+]\d{4})?|\d{4}-\d\d-\d\d[T ]\d\d", cell):
        return True
    moment = split_moment(cell)
    return moment is not None and parse_day(moment.day) is not None


def is_time_of_day(cell: str) -> bool:
    moment = split_moment(cell)
    return moment is not None and not moment.day and ":" in cell and not cell.startswith("-")
