"""Why a sample was not taken. These words are values of a Prometheus label, so the set is fixed."""

from dataclasses import dataclass

# Rejections: the producer has something to fix.
UNKNOWN_FORMAT = "unknown_format"
MALFORMED = "malformed"
BAD_NAME = "bad_name"
BAD_LABELS = "bad_labels"
BAD_VALUE = "bad_value"
BAD_TIME = "bad_time"
FUTURE = "future"
TOO_LARGE = "too_large"
REJECTIONS = (UNKNOWN_FORMAT, MALFORMED, BAD_NAME, BAD_LABELS, BAD_VALUE, BAD_TIME, FUTURE, TOO_LARGE)

# Skips: an ordinary part of a healthy feed that holds nothing to watch.
NAN = "nan"
INFINITY = "infinity"
STALE = "stale"
NO_VALUE = "no_value"
TEXT_FIELD = "text_field"
BUCKET = "bucket"
FILTERED = "filtered"
SKIPS = (NAN, INFINITY, STALE, NO_VALUE, TEXT_FIELD, BUCKET, FILTERED)

REASONS = REJECTIONS + SKIPS

QUOTED_LENGTH = 60
"""Enough of a user's text to recognise it in a one-line message."""


@dataclass(frozen=True, slots=True)
class Rejection:
    """A message, or one line or item of it, that could not be used."""

    reason: str
    """One of `REJECTIONS`."""
    detail: str
    """A sentence that names the cause."""
    position: int | None = None
    """The line or item, counted from 1, or None for the whole message."""


class Refused(Exception):
    """Raised while reading an item. It becomes a `Rejection` where the item's position is known."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason, self.detail = reason, detail


def quote(text: str | bytes) -> str:
    """A user's text for a message: short, on one line, with control characters escaped."""
    start = text[:QUOTED_LENGTH]
    shown = repr(start if isinstance(start, str) else start.decode(errors="replace"))
    return shown + "..." if len(text) > QUOTED_LENGTH else shown
