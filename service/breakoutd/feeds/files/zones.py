"""The time zone that a heading, a note or a column names, and local times in UTC."""

import contextlib
import re
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
from numpy.typing import NDArray

from breakoutd.clock import EPOCH, MICROSECOND
from breakoutd.errors import UserError
from breakoutd.feeds.files import headings
from breakoutd.feeds.files.dates import Times, find_zone
from breakoutd.feeds.files.spellings import ZONE_HOURS
from breakoutd.feeds.reasons import quote
from breakoutd.feeds.times import NO_TIME
from breakoutd.samples import SECOND

DAY = 86_400 * SECOND
ZONE_STEP = 900 * SECOND
"""Clocks change only on a quarter of an hour."""

HEADING_OFFSET = re.compile(
    r"(?:UTC|GMT|[(\[]|(?:^| )(?=[-+−]\d\d:?\d\d\b)) ?"
    r"(?P<sign>[-+−]) ?(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?(?!\d)",
    re.IGNORECASE,
)
VAGUE_ZONES = frozenset({"cst", "ist", "bst", "pacific", "eastern", "central", "mountain"})
ALSO_WORDS = frozenset({"z", "ut", "wet", "west", "pacific", "eastern", "central", "mountain"})
ABBREVIATION = re.compile(r"(?<=[(\[])[A-Z]{1,3}T(?=[)\]])")
"""As in "Time (SGT)"."""
PLACE = re.compile(r"[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+)+")
AREA = re.compile(r"\b(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific)/", re.IGNORECASE)
"""With it, a place that is unknown is a zone that is misspelled."""
STATED = re.compile(
    r"(?<![\w{,])(?:time[\s_-]?zone|zeitzone|tz|(?:utc|gmt)[\s_]offset)(?![a-z])"
    r"(?P<mark>[a-z ()_]{0,20}[:=]|\t)?[\s:=]*+(?P<zone>.+)",
    re.IGNORECASE,
)
UTC_IN_WORDS = re.compile(r"coordinated universal time|greenwich mean time|universal|zulu", re.IGNORECASE)
OFFSET = re.compile(
    r"(?:UTC|GMT)? ?(?P<sign>[-+−]?)"
    r"(?:(?P<hours>0\d|1[0-4]|\d(?=:)):?(?P<minutes>[034][05])|(?P<decimal>(?:0?\d|1[0-4])(?:\.(?:0|5|75))?))"
)
"""Minutes or seconds are left out: programs disagree on their sign."""
PLAIN_OFFSET = re.compile(r"[-+]0\d[034][05]|\+1[0-4][034][05]")
"""No measurement is written so."""


def zone_of_heading(heading: str) -> tzinfo | None:
    """The zone that a heading such as "Time (UTC+2)", "time_pst" or "Date [Europe/Berlin]" names.

    Raises `UserError` where it names one, but not clearly.
    """
    heading = heading[: headings.LONGEST]
    for name in PLACE.findall(heading):
        with contextlib.suppress(UserError):  # It may be "Date/Time".
            return find_zone(name)
    if offset := HEADING_OFFSET.search(heading):
        length = timedelta(hours=int(offset["hours"]), minutes=int(offset["minutes"] or 0))
        return timezone(length if offset["sign"] == "+" else -length)
    words = headings.WORD.findall(heading)
    words = words[1:] or words  # The first may be short for something else, as in "est_time".
    known = [ZONE_HOURS[word.lower()] for word in words if word.lower() in ZONE_HOURS]
    others = [word for word in words if word.lower() not in ZONE_HOURS]
    is_vague = any(word.lower() in VAGUE_ZONES or word in ABBREVIATION.findall(heading) for word in others)
    if is_vague or (AREA.search(heading) and not known):
        raise UserError(f"The heading {quote(heading)} does not name one time zone. Pass --timezone.")
    return timezone(timedelta(hours=known[0])) if known else None


def names_zone(heading: str) -> bool:
    """Whether it names a zone other than UTC, clearly or not."""
    try:
        return (zone := zone_of_heading(heading)) is not None and not is_utc(zone)
    except UserError:
        return True


def is_utc(zone: tzinfo) -> bool:
    return zone.utcoffset(None) == timedelta()


def stated_zone(notes: list[list[str]]) -> str:
    """What rows such as "# Time zone: Berlin" give as the zone, clearly or not. A title may only speak of zones."""
    stated = []
    for row in notes:
        cells = [cell.strip()[: 2 * headings.LONGEST] for cell in row if cell.strip()]
        if match := STATED.search(("\t" if len(cells) == 2 else " ").join(cells)):
            text = " ".join(match["zone"].split())
            stated += [text] if match["mark"] or names_zone(f"time ({text})") else []
    return next(filter(zone_of_note, stated), stated[0] if stated else "")


def zone_of_note(text: str) -> tzinfo | None:
    """The one zone that a `stated_zone` names, perhaps among other words: "(UTC+01:00) Amsterdam"."""
    with contextlib.suppress(UserError):
        return UTC if UTC_IN_WORDS.fullmatch(text) else zone_of_cell(text) or zone_of_heading(f"time ({text})")
    return None


def zone_of_cell(cell: str) -> tzinfo | None:
    """The one zone that a cell such as "PST", "+02:00", "-8" or "Europe/Berlin" names."""
    cell = cell.strip()
    if cell.lower() in ZONE_HOURS:
        return timezone(timedelta(hours=ZONE_HOURS[cell.lower()]))
    if offset := OFFSET.fullmatch(cell):
        length = timedelta(hours=float(offset["hours"] or offset["decimal"]), minutes=int(offset["minutes"] or 0))
        return timezone(length if offset["sign"] in ("", "+") else -length)
    with contextlib.suppress(UserError):
        return find_zone(cell) if PLACE.fullmatch(cell) else None
    return None


def is_surely_zone(cell: str) -> bool:
    """Whether a cell can only be a zone, if perhaps a vague one, whatever its heading."""
    if cell.isalpha():
        return cell.isupper() and cell.lower() in {*ZONE_HOURS, *VAGUE_ZONES} - ALSO_WORDS
    is_figure = cell.lstrip("-+−").replace(".", "").isdecimal() or cell[:1].isdecimal()
    return PLAIN_OFFSET.fullmatch(cell) is not None if is_figure else zone_of_cell(cell) is not None


def to_utc(times: Times, series: NDArray[np.int32], zone: tzinfo) -> Times:
    """From local times, oldest first. When clocks go back, a series' second pass through an hour is the later one."""
    steps, codes = np.unique(times // ZONE_STEP, return_inverse=True)
    moments = [EPOCH.replace(tzinfo=zone) + step * ZONE_STEP * MICROSECOND for step in steps.tolist()]
    offsets, later = (
        np.array(
            [(moment.replace(fold=fold).utcoffset() or timedelta()) // MICROSECOND for moment in moments], np.int64
        )
        for fold in (0, 1)
    )
    result: Times = times - offsets[codes]
    reached: dict[tuple[int, int], int] = {}
    for row in np.flatnonzero((later < offsets)[codes]).tolist():
        key = (series[row], times[row] // DAY)
        if result[row] <= reached.get(key, NO_TIME):
            result[row] = times[row] - later[codes[row]]
        reached[key] = result[row]
    return result
