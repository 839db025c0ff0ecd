"""Timestamps as producers write them."""

import time
from collections.abc import Callable
from datetime import UTC, datetime

from breakoutd.clock import EPOCH, MICROSECOND, from_datetime
from breakoutd.feeds.limits import MAX_HOURS_AHEAD
from breakoutd.feeds.reasons import BAD_TIME, FUTURE, Refused, quote
from breakoutd.samples import SECOND

Stamp = int | float | str | bytes

EARLIEST = (datetime.min.replace(tzinfo=UTC) - EPOCH) // MICROSECOND

# A Unix time's unit follows from its size: each bound is 1973 in its own unit and the year 5138 in the one before.
FIRST_IN_MILLISECONDS = 10**11
FIRST_IN_MICROSECONDS = 10**14
FIRST_IN_NANOSECONDS = 10**17
BEYOND_NANOSECONDS = 10**20

NO_TIME = -(2**63)
"""Stands in for a time that is missing."""

LONGEST_STAMP = 64
"""RFC 3339 with nanoseconds and an offset takes 35 characters."""

REMEMBERED = 8192
"""Series share timestamps, so a few thousand cover a feed, and so few stay in the processor's cache."""


def from_unix(number: float) -> int:
    """Microseconds from a Unix time in seconds, milliseconds, microseconds or nanoseconds."""
    if not 0 <= number < BEYOND_NANOSECONDS:
        raise Refused(BAD_TIME, f"The timestamp {quote(str(number))} is not a Unix time in s, ms, µs or ns.")
    if number < FIRST_IN_MILLISECONDS:
        return round(number * SECOND)
    if number < FIRST_IN_MICROSECONDS:
        return round(number * 1000)
    return round(number) if number < FIRST_IN_NANOSECONDS else int(number) // 1000


def from_milliseconds(stamp: int) -> int:
    if stamp < 0:
        raise Refused(BAD_TIME, f"The timestamp {stamp} is before 1970.")
    return stamp * 1000


def from_stamp(stamp: Stamp) -> int:
    """Microseconds from RFC 3339 or a Unix time, as a number or as text."""
    if not isinstance(stamp, str | bytes):
        return from_unix(stamp)
    try:
        if len(stamp) <= LONGEST_STAMP:
            if stamp.isdigit():
                return from_unix(int(stamp))
            text = (stamp if isinstance(stamp, str) else stamp.decode()).strip()
            if text[4:5] != "-" and "T" not in text:
                return from_unix(float(text))
            if (microseconds := from_datetime(datetime.fromisoformat(text.upper()))) >= EARLIEST:
                return microseconds
    except ValueError:
        pass
    raise Refused(BAD_TIME, f"The timestamp {quote(stamp)} is neither RFC 3339 nor a Unix time.")


def latest_allowed() -> int:
    return int((time.time() + MAX_HOURS_AHEAD * 3600) * SECOND)


def in_future(stamp: Stamp) -> Refused:
    shown = quote(stamp if isinstance(stamp, str | bytes) else str(stamp))
    return Refused(FUTURE, f"The timestamp {shown} is more than {MAX_HOURS_AHEAD} hours ahead of this clock.")


class Clock(dict[Stamp, int]):
    """`clock[stamp]` is the stamp in microseconds, remembered. Raises `Refused` for a bad or future one."""

    def __init__(self, convert: Callable[..., int] = from_stamp) -> None:
        self._convert = convert
        self._latest = latest_allowed()

    def __missing__(self, stamp: Stamp) -> int:
        microseconds = self._convert(stamp)
        if microseconds > self._latest:
            self._latest = latest_allowed()
            if microseconds > self._latest:
                raise in_future(stamp)
        if len(self) >= REMEMBERED:
            self.clear()
        self[stamp] = microseconds
        return microseconds
