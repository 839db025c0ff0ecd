"""The unit of a series' values, from its metric's name and from whether it is read as a rate.

A wrong unit is worse than none, so any doubt gives none.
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
SHORT_TIMES = {"us": "µs", "ns": "ns"}
"""Also a country and a namespace, so they count only beside one of `TIMED`."""
TIMED = {"latency", "duration", "time"}
SPEEDS = {"rate", "speed", "throughput", "bandwidth"}
"""`network_speed_bytes` is bytes in some length of time, which it does not name."""
QUALIFIER = re.compile(
    r"total|sum|mean|avg|median|min|max|p\d+|counter|gauge|used|free|committed|sent|recv|received|read|written|in|out"
)
"""Words that may follow the unit and leave it as it is. `count` is not one: it counts observations."""
PLAIN_NAME = re.compile(r"[\w.-]+")
"""An expression or a recording rule may have done anything to the unit that it mentions."""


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
    # As in `calls_per_ms` and `errors_last_60_seconds`.
    if not words or "per" in words or (len(words) > 1 and words[-2].isdigit()):
        return ""
    return (SYMBOLS | SHORT_TIMES if TIMED.intersection(words) else SYMBOLS).get(words[-1], "")
