"""Where a breakout happened, and how often breakouts usually happen there."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from statistics import median_low
from typing import NamedTuple, Self

import msgspec

from breakoutd.samples import SECOND

MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
GAP = 10 * MINUTE
"""Covers a rolling deploy's pause between hosts, and a start that is placed two five-minute samples off."""

HOST_LABEL = re.compile(
    r"(k8s_|kubernetes_|exported_|service_)?(host|instance|node|pod|server|machine)(_?(name|id))?|container_id"
)
SERVICE_LABEL = re.compile(
    r"(k8s_|kubernetes_|exported_|app_kubernetes_io_)?"
    r"(service|svc|job|app|application|deployment|statefulset|daemonset|workload|component)(_?name)?"
    r"|app_kubernetes_io_name"
)
HOST, SERVICE, SERIES, FLEET = "host", "service", "series", "fleet"

NEARLY_ALL = 0.8
HABIT_HOURS = 3
"""What was seen in fewer different hours may be one long incident, and says nothing of what is usual."""
BY_CHANCE = 0.03
"""How often two breakouts of a busy service, or after one marker, may be joined although they are unrelated."""
PRIOR_BREAKOUTS, PRIOR_TIME = 3, 30 * MINUTE
"""Of a fleet with no past it is assumed that two breakouts in one minute are a coincidence, and three are not."""
PRIOR_MINUTES = 5
"""Minutes with one breakout that are added to the past, so that one outage is not what a minute usually brings."""

Key = tuple[str, str]
"""What breakouts can share: a sort, such as `HOST`, and a name. Or `=` and a label's name, and the label's value."""


class Source(NamedTuple):
    """A series, as grouping sees it."""

    labels: dict[str, str]
    places: tuple[Key, ...]
    """Its hosts, its services, and last itself."""


@lru_cache(maxsize=2**14)
def source(metric: str, labels_json: str) -> Source:
    labels: dict[str, str] = msgspec.json.decode(labels_json)
    hosts = [re.sub(r"^(\[.*\]|[^:]*):\d+$", r"\1", value) for value in _values(HOST_LABEL, labels)]
    places = [(HOST, name) for name in hosts] + [(SERVICE, name) for name in services(labels)]
    # Where no label is known by its name, all of them together stand for the service, or else a Graphite path does.
    if not places and (name := labels_json if labels else metric.rpartition(".")[0]):
        places = [(SERVICE, name)]
    return Source(labels, (*dict.fromkeys(places), (SERIES, metric + labels_json)))


def services(labels: Mapping[str, str]) -> list[str]:
    return _values(SERVICE_LABEL, labels)


def _values(names: re.Pattern[str], labels: Mapping[str, str]) -> list[str]:
    return [value for name, value in labels.items() if value and _is_one_of(names, name)]


@lru_cache(maxsize=4096)
def _is_one_of(names: re.Pattern[str], name: str) -> bool:
    return bool(names.fullmatch(re.sub(r"\W", "_", name.lower())))


@dataclass(frozen=True)
class HourTally:
    """The breakouts that were reported in one hour."""

    crowds: list[int]
    """For each minute in which some began, in how many places."""
    minutes: Counter[Key]
    """In how many of those minutes each key had one."""
    slots: Counter[Key]
    """The same for stretches of `GAP`."""

    @classmethod
    def of(cls, breakouts: Iterable[tuple[int, Source]]) -> Self:
        """Takes when each began."""
        places: dict[int, set[Key]] = defaultdict(set)
        seen: set[tuple[int, Key]] = set()
        for began, one in breakouts:
            places[began // MINUTE].add(one.places[0])
            pairs = ((f"={name}", value) for name, value in one.labels.items())
            seen.update((began // MINUTE, key) for key in (*one.places[:-1], *pairs, (FLEET, "")))
        slots = {(minute * MINUTE // GAP, key) for minute, key in seen}
        return cls([*map(len, places.values())], Counter(key for _, key in seen), Counter(key for _, key in slots))


class Usual:
    """What the hours before some moment lead one to expect. They are given oldest first."""

    def __init__(self, hours: Sequence[HourTally]) -> None:
        self._hours = hours[next((n for n, hour in enumerate(hours) if hour.crowds), len(hours)) :]
        crowds = [size for hour in self._hours for size in hour.crowds]
        self._busy_minutes = len(crowds)
        self._crowd = median_low(crowds + [1] * PRIOR_MINUTES)
        ordinary = sum(min(size, 2 * self._crowd + 2) for size in crowds)  # An outage must not hide the next.
        self._rate = (ordinary + PRIOR_BREAKOUTS) / (len(self._hours) * HOUR + PRIOR_TIME)
        self._counts: dict[Key, tuple[int, int]] = {}

    def expected(self, length: int) -> float:
        """How many other places break out within `length` of one. Sparse samples put many on one timestamp."""
        return max(self._rate * length, self._crowd if self._crowd > 1 else 0)

    def everywhere(self, key: Key) -> bool:
        """Whether nearly everything has it."""
        return key[0] != SERIES and self._count(key)[0] > NEARLY_ALL * self._busy_minutes

    def reach(self, key: Key) -> float:
        """How far apart two breakouts that share it may begin: the more often it has one anyway, the less."""
        if not (busy := self._count(key)[1]):
            return GAP
        slots = max(busy, len(self._hours) * HOUR // GAP) + 1
        return GAP * min(1, BY_CHANCE / -math.log1p(-busy / slots))

    def _count(self, key: Key) -> tuple[int, int]:
        if key not in self._counts:
            hours = [hour for hour in self._hours if key in hour.minutes]
            hours = hours if len(hours) >= HABIT_HOURS else []
            self._counts[key] = sum(hour.minutes[key] for hour in hours), sum(hour.slots[key] for hour in hours)
        return self._counts[key]
