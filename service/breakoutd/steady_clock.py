"""This process's own clock, which starts at the time of day and never steps."""

import secrets
import time

from breakoutd import clock

WRITER = 1 + secrets.randbits(62)
"""Names this clock in the samples log. Readings of two clocks are never compared."""
_OFFSET = clock.now() - time.monotonic_ns() // 1000


def now() -> int:
    return _OFFSET + time.monotonic_ns() // 1000


def at_the_earliest() -> int:
    """The time of day, for uses where a clock that has stepped ahead would do harm."""
    return min(clock.now(), now())
