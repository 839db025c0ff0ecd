"""Breakouts and incidents in words, for notifications. web/words.js says the same on the page."""

from decimal import ROUND_HALF_UP, Decimal

from breakoutd.events import Event
from breakoutd.index.incidents import Incident

LEADS = {"shift": "", "ramp": "ramp ", "spread": "spread ", "silence": "silence "}
FEWEST_DIGITS, MOST_DIGITS = 3, 15
PLAIN_EXPONENTS = range(-5, 15)
"""Figures of these magnitudes are written out. Others get an exponent."""


def in_words(event: Event) -> str:
    """Such as "up 53%, from 41.2 to 63.0", with as many digits as it takes to tell the two apart."""
    for digits in range(FEWEST_DIGITS, MOST_DIGITS + 1):
        before, after = _figure(event.before, digits), _figure(event.after, digits)
        if before != after:
            break
    share = abs(event.relative_change or 0)
    size = f" {_rounded(100 * share, 0):,f}%" if 0.01 <= share < 1000 else ""
    way = f"back {event.direction}" if event.reverts else event.direction
    return f"{LEADS[event.kind]}{way}{size}, from {before} to {after}"


def summary(event: Event) -> str:
    return f"{event.metric}{_braced(event.labels)} {in_words(event)}"


def headline(incident: Incident) -> str:
    """Such as "7 breakouts in api.latency_ms and 1 more {service=api}, near: Deploy api 2.4.1"."""
    others = f" and {incident.metric_count - 1:,} more" if incident.metric_count > 1 else ""
    count = f"{incident.count:,} breakout{'s' if incident.count > 1 else ''}"
    cause = f", near: {incident.markers[0].text}" if incident.markers else ""
    return f"{count} in {incident.metrics[0]}{others}{_braced(incident.labels)}{cause}"


def _braced(labels: dict[str, str]) -> str:
    return f" {{{', '.join(map('='.join, labels.items()))}}}" if labels else ""


def _figure(value: float, digits: int) -> str:
    if value == 0:
        return "0"
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    if exponent not in PLAIN_EXPONENTS:
        return f"{Decimal(value):.{digits - 1}e}"
    return f"{_rounded(value, max(0, digits - 1 - exponent)):,f}"


def _rounded(value: float, places: int) -> Decimal:
    """Halves go up, as they do in a browser."""
    return Decimal(repr(value)).quantize(Decimal(1).scaleb(-places), ROUND_HALF_UP)
