"""Numbers as spreadsheets and dashboards write them: `1.234,5`, `(12)`, `45 %`, `1.2 GiB`."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from breakoutd.errors import UserError
from breakoutd.feeds.files.column import Column
from breakoutd.feeds.reasons import quote

MISSING = frozenset(
    {"", "-", "--", "–", "—", "?", ".", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "nil", "\\n"}
)
MISSING |= {"undefined", "no data", "inf", "+inf", "-inf", "infinity", "+infinity", "-infinity", "∞", "-∞"}

NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+])?(?P<currency>[$€£¥])? ?(?P<late_sign>-)?"
    r"(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?|\d[\d.,]*+|[.,]\d++)(?P<exponent>[eE][-+]?\d{1,3})?"
    r"(?P<minus>-)?(?P<gap> )?"
    r"(?P<unit>(?:(?:[kKMGTP]|Mil|Bil|Tri) )?(?:[^\W\d]|[%‰°$€£¥/]){1,16})?(?(open)\))"
)
PLAIN = re.compile(r"[0-9]{1,20}[.,](?:[0-9]{1,2}|[0-9]{4,20})")
"""The usual case, whose mark can only be decimal."""
GROUPED = {
    ".": re.compile(r"(?:[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}|\d*)(?:\.\d*)?"),
    ",": re.compile(r"(?:[1-9]\d{0,2}(?:\.\d{3})+|\d*)(?:,\d*)?"),
}
"""By decimal mark: the digits that are a valid number with it."""
TO_PLAIN = {".": str.maketrans("", "", ","), ",": str.maketrans(",", ".", ".")}

LONGEST = 400
"""The largest float, written out, has 309 digits."""

SECONDS = {"ns": 1e-9, "μs": 1e-6, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "mins": 60, "hour": 3600, "hours": 3600}
SECONDS |= {"day": 86400, "days": 86400, "week": 604800, "weeks": 604800, "year": 31_536_000, "years": 31_536_000}
SECONDS |= {"sec": 1, "secs": 1, "minute": 60, "minutes": 60, "h": 3600}
PREFIXES = {"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "G": 1e9, "Bil": 1e9, "T": 1e12, "Tri": 1e12, "P": 1e15}
PREFIXES |= {"Ki": 2**10, "Mi": 2**20, "Gi": 2**30, "Ti": 2**40, "Pi": 2**50}
"""Grafana picks a prefix, or a unit of time, for each cell."""
KNOWN = {prefix + unit for unit in ("", "B", "b", "bps", "W", "Wh", "Hz") for prefix in PREFIXES} | SECONDS.keys()
"""Units that may touch their number."""


class Written(NamedTuple):
    """A number, before the decimal mark is known."""

    digits: str
    exponent: str
    negative: bool
    unit: str
    marks: str
    """The decimal marks with which the digits are valid."""

    def value(self, mark: str) -> float:
        size = float(self.digits.translate(TO_PLAIN[mark]) + self.exponent)
        return -size if self.negative else size


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in MISSING


def parse(cell: str) -> Written | None:
    if PLAIN.fullmatch(cell):
        return Written(cell, "", False, "", "." if "." in cell else ",")
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    match = NUMBER.fullmatch(text.strip().removeprefix("'")) if len(text) <= LONGEST else None
    if match is None:
        return None
    if match["unit"] and not match["gap"] and match["unit"].isalpha() and match["unit"] not in KNOWN:
        return None  # A name, such as 5xx.
    digits = re.sub("[ '’]", "", match["digits"])
    marks = "".join(mark for mark, pattern in GROUPED.items() if pattern.fullmatch(digits))
    if match["exponent"] and len(marks) > 1 and not digits.isdigit():
        marks = "." if "." in digits else ","
    negative = bool(match["open"] or match["sign"] == "-" or match["late_sign"] or match["minus"])
    unit = match["unit"] or match["currency"] or ""
    return Written(digits, match["exponent"] or "", negative, unit, marks) if marks else None


def shown_mark(numbers: Iterable[Written | None]) -> str | None:
    """The decimal mark, if any of the numbers can be read only one way."""
    votes = Counter(number.marks for number in numbers if number and len(number.marks) == 1)
    return votes.most_common(1)[0][0] if votes else None


@dataclass(frozen=True, slots=True)
class Convention:
    """What is known about the decimal mark from outside a column."""

    declared: str | None
    shown: str | None
    """By the file's other numbers."""
    semicolons: bool


def read_numbers(
    column: Column, convention: Convention, notes: list[str]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The column's values, NaN where there is none, and which cells hold something that is not a number."""
    points_are_sure = convention.shown == "." or (convention.shown is None and not convention.semicolons)
    if (convention.declared == "." or (not convention.declared and points_are_sure)) and (
        values := column.floats()
    ) is not None:
        return values, np.zeros(len(values), np.bool_)
    cells, codes = column.distinct()
    numbers = [parse(cell) for cell in cells]
    mark = convention.declared or shown_mark(numbers) or convention.shown or _assume(column, numbers, convention, notes)
    factors = _unit_factors(column, numbers, notes)
    values, bad = np.full(len(cells), np.nan), np.zeros(len(cells), np.bool_)
    for index, number in enumerate(numbers):
        if number and number.unit in factors and (mark in number.marks or not convention.declared):
            values[index] = number.value(mark if mark in number.marks else number.marks) * factors[number.unit]
        else:
            bad[index] = not is_missing(cells[index])
    return values[codes], bad[codes]


def _assume(column: Column, numbers: list[Written | None], convention: Convention, notes: list[str]) -> str:
    """The decimal mark where every number is whole or looks like 1,234 or 1.234."""
    digits = [number.digits for number in numbers if number]
    marked = [text for text in digits if not text.isdigit()]
    if not marked:
        return "."
    mark = "," if any("," in text for text in marked) else "."
    if mark == "." and not convention.semicolons:
        return mark
    # Between semicolons a comma is decimal. But beside 987, the likelier meaning of 1,012 is a thousand and twelve.
    if convention.semicolons and all(int(text) == 0 for text in digits if text.isdigit()):
        if mark == ".":
            notes.append(f"{quote(marked[0])} is read with a decimal point. If it groups thousands, pass --decimal ,")
        return mark
    row = column.find(mark)
    raise UserError(
        f"{column.place(row)}: in {quote(column.cell(row))}, '{mark}' may be the decimal mark or may group"
        " thousands. Name the decimal mark with --decimal . or --decimal ,"
    )


def _unit_factors(column: Column, numbers: list[Written | None], notes: list[str]) -> dict[str, float]:
    """What to multiply by for each unit that is accepted. One unit throughout is simply dropped."""
    counts = Counter(number.unit for number in numbers if number)
    units = counts.keys() - {""}
    if not units:
        return {"": 1.0}
    readings = {unit: _readings(unit) for unit in counts}
    bases = set.intersection(*(set(readings[unit]) for unit in units))
    # A prefix that stands apart, as in "1.5K req/s", belongs to the number.
    if bases and (len(units) > 1 or " " in min(units) or ("" in bases and "" in counts)):
        base = min(bases, key=len)
        notes.append(f"Column {quote(column.name)} mixes units, so it is read in {base or 'plain numbers'}.")
        return {unit: sizes[base] for unit, sizes in readings.items() if base in sizes}
    usual = counts.most_common(1)[0][0]
    return {usual: 1.0} | (dict.fromkeys(counts, 1.0) if usual and len(units) == 1 else {})


def _readings(unit: str) -> dict[str, float]:
    """The base units that `unit` may be a multiple of, each with the multiple."""
    readings = {unit[len(prefix) :].strip(): size for prefix, size in PREFIXES.items() if unit.startswith(prefix)}
    return readings | ({"s": SECONDS[unit]} if unit in SECONDS else {})
