"""The unit of a series' values, from its metric's name and from whether it is read as a rate.

A wrong unit is worse than none, so any doubt gives none. web/units.js scales values as `scale_of` does.
"""

import re
from functools import lru_cache

SYMBOLS = {
    "bytes": "B",
    "bits": "bit",
    "seconds": "s",
    "milliseconds": "ms",
    "millis": "ms",
    "ms": "ms",
    "microseconds": "µs",
    "nanoseconds": "ns",
    "percent": "%",
    "celsius": "°C",
    "hertz": "Hz",
    "volts": "V",
    "watts": "W",
    "joules": "J",
}
AMBIGUOUS = {"us": "µs", "ns": "ns"}
"""Also a country and a namespace, so they count only beside one of `TIMED`."""
TIMED = {"latency", "duration", "time"}
SPEEDS = {"rate", "speed", "throughput", "bandwidth"}
"""`network_speed_bytes` is bytes in some length of time, which it does not name."""
MULTIPLES = {"nano", "micro", "milli", "centi", "kilo", "mega", "giga", "tera", "k", "m", "g"}
"""As a word of its own before the unit."""
QUALIFIER = re.compile(
    r"total|sum|mean|avg|median|min|max|p\d+|counter|gauge|used|free|committed|sent|recv|received|read|written|in|out"
)
"""Words that may follow the unit and leave it as it is. `count` is not one: it counts observations."""
PLAIN_NAME = re.compile(r"[\w.-]+")
"""An expression or a recording rule may have done anything to the unit that it mentions."""

PREFIXES = ("", "k", "M", "G", "T", "P")
PREFIXED = ("B", "bit", "Hz", "W", "J")
TIMES = {"ns": 1.0, "µs": 1e3, "ms": 1e6, "s": 1e9}
LONG_TIMES = {"min": 60e9, "h": 3600e9, "d": 86_400e9}
"""In nanoseconds. These are used from two of them on, and not in a rate."""
LONGEST_TIME = 1e18
"""Over 31 years is a date, not a length of time."""
LEAST_PERCENT = 2
"""Kafka and Micrometer call shares of 1 `percent`, so anything less may be either, and gets no sign."""


@lru_cache(maxsize=4096)
def unit_of(metric: str, is_rate: bool) -> str | None:
    """Such as "B", "ms", "B/s", or "/s" for a rate of anything else."""
    words = re.split(r"[_.]+", metric.lower()) if PLAIN_NAME.fullmatch(metric) else []
    while words and QUALIFIER.fullmatch(words[-1]):
        words.pop()
    if words[-2:] == ["per", "second"]:
        return None if is_rate else f"{_symbol(words[:-2])}/s"
    symbol = "" if SPEEDS.intersection(words) else _symbol(words)
    return f"{symbol}/s" if is_rate else symbol or None


def _symbol(words: list[str]) -> str:
    # As in `calls_per_ms`, `errors_last_60_seconds` and `free_kilo_bytes`.
    if not words or "per" in words or any(word.isdigit() or word in MULTIPLES for word in words[-2:-1]):
        return ""
    return (SYMBOLS | AMBIGUOUS if TIMED.intersection(words) else SYMBOLS).get(words[-1], "")


def scale_of(size: float, unit: str | None) -> tuple[float, str]:
    """The divisor and suffix for values of about this size, such as 1e9 and " GB/s"."""
    base, slash, second = (unit or "").partition("/")
    fitting = [(divisor, symbol) for least, divisor, symbol in _multiples(base, bool(slash)) if size >= least]
    divisor, symbol = fitting[-1] if fitting else (1, base)
    return divisor, f"{'' if symbol in ('', '%') else ' '}{symbol}{slash}{second}"


def _multiples(base: str, is_rate: bool) -> list[tuple[float, float, str]]:
    """The size from which each is used, its divisor and its symbol, the smallest first."""
    if base in PREFIXED:
        return [(1000**power, 1000**power, prefix + base) for power, prefix in enumerate(PREFIXES)]
    if base == "%":
        return [(0, 1, ""), (LEAST_PERCENT, 1, base)]
    if (own := TIMES.get(base)) is None:
        return []
    longer = [] if is_rate else [(2 * size / own, size / own, name) for name, size in LONG_TIMES.items()]
    return [*((size / own, size / own, name) for name, size in TIMES.items()), *longer, (LONGEST_TIME / own, 1, base)]
