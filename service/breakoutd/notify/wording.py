"""Breakouts and incidents in words, for notifications. web/words.js says the same on the page."""

from decimal import ROUND_HALF_UP, Decimal

from breakoutd.events import Event
from breakoutd.index.incidents import Incident
from breakoutd.index.suspects import MovedSeries, Suspect
from breakoutd.units import scale_of

LEADS = {"shift": "", "ramp": "ramp ", "spread": "spread "}
NAMED_MEMBERS = 3
FEWEST_DIGITS, MOST_DIGITS = 3, 15
PLAIN_EXPONENTS = range(-5, 15)
"""Figures of these magnitudes are written out. Others get an exponent."""


def in_words(event: Event) -> str:
    """Such as "up 53%, from 41.2 ms to 63.0 ms", with as many digits as it takes to tell the two apart."""
    if event.kind == "silence":
        return "is back" if event.reverts else f"has sent nothing since {event.timestamp:%Y-%m-%d %H:%M:%S} UTC"
    before, after = _figures(event)
    share = abs(event.relative_change or 0)
    size = f" {_rounded(100 * share, 0):,f}%" if 0.01 <= share < 1000 else ""
    way = f"back {event.direction}" if event.reverts else event.direction
    return f"{LEADS[event.kind]}{way}{size}, from {before} to {after}"


def summary(event: Event) -> str:
    members = "; ".join(_pairs(labels) for labels in event.members[:NAMED_MEMBERS])
    more = " and others" if len(event.members) > NAMED_MEMBERS else ""
    return f"{event.metric}{_braced(event.labels)} {in_words(event)}" + (f", in {members}{more}" if members else "")


def headline(incident: Incident) -> str:
    """Such as "Suspect: service=db (load from 1.00 to 9.00). 7 breakouts in latency and 1 more, near: Deploy 7"."""
    others = f" and {incident.metric_count - 1:,} more" if incident.metric_count > 1 else ""
    count = f"{incident.count:,} breakout{'s' if incident.count > 1 else ''}"
    cause = f", near: {incident.markers[0].text}" if incident.markers else ""
    what = f"{count} in {incident.metrics[0]}{others}{_braced(incident.labels)}{cause}"
    if incident.suspects:
        return f"Suspect: {suspect(incident.suspects[0])}. {what}"
    return what if incident.suspects is None else f"No suspect stands out. {what}"


def suspect(one: Suspect) -> str:
    """Such as "service=db (query_seconds from 12.0 ms to 310 ms, after: Deploy db 9)"."""
    clues = [f"{moved.metric} {_move(moved)}" for moved in one.evidence[:1]]
    clues += [f"after: {marker.text}" for marker in one.markers[:1]]
    return (
        f"{_pairs(one.labels)} ({', '.join(clues)})" if one.labels and clues else _pairs(one.labels) or ", ".join(clues)
    )


def _move(moved: MovedSeries) -> str:
    return "went silent" if moved.kind == "silence" else "{}from {} to {}".format(LEADS[moved.kind], *_figures(moved))


def _figures(change: Event | MovedSeries) -> tuple[str, str]:
    for digits in range(FEWEST_DIGITS, MOST_DIGITS + 1):
        old, new = (_amount(value, change.unit, digits) for value in (change.before, change.after))
        if old != new or change.before == change.after:
            break
    return old, new


def _amount(value: float, unit: str | None, digits: int) -> str:
    divisor, suffix = scale_of(abs(value), unit)
    return _figure(value / divisor, digits) + suffix


def _braced(labels: dict[str, str]) -> str:
    return f" {{{_pairs(labels)}}}" if labels else ""


def _pairs(labels: dict[str, str]) -> str:
    return ", ".join(map("=".join, labels.items()))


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
