"""Markers: deploys and other changes that people made, kept as notes so that every replica has them."""

from collections import Counter
from collections.abc import Mapping
from datetime import datetime
from hashlib import blake2b
from typing import Any, Self

import msgspec
from pydantic import BaseModel, ConfigDict, Field

from breakoutd import clock
from breakoutd.index.regrouping import MARKER
from breakoutd.index.store import Index, Note, NoteWriter
from breakoutd.samples import SECOND

FOREVER = 2**62
LOOKED_AT = 2000
"""The newest markers of a stretch of time, among which those that concern some series are looked for."""
MOST_ON_A_CHART = 20
JUST_BEFORE = 3600 * SECOND
"""Long enough for a slow rollout to reach the first host that suffers, and for an hourly series to show it."""

EXAMPLE: dict[str, Any] = {"time": "2024-01-03T10:14:00Z", "text": "Deploy api 2.4.1", "labels": {"service": "api"}}


class Marker(BaseModel):
    """A deploy, a config change or the like."""

    model_config = ConfigDict(frozen=True, json_schema_extra={"examples": [{"id": "c41d07a9e3b25f68"} | EXAMPLE]})

    id: str = Field(description="A hash of the rest, so the same marker sent twice is one.")
    time: datetime
    text: str
    labels: dict[str, str]

    @classmethod
    def of(cls, time: int, text: str, labels: Mapping[str, str]) -> Self:
        ordered = dict(sorted(labels.items()))
        digest = blake2b(msgspec.json.encode((time, text, ordered)), digest_size=8).hexdigest()
        return cls(id=digest, time=clock.to_datetime(time), text=text, labels=ordered)


class LabelTally:
    """The labels of some series, tallied: which they share, and which markers may be about them."""

    def __init__(self) -> None:
        self.size = 0
        self._pairs: Counter[tuple[str, str]] = Counter()
        self.metrics: Counter[str] = Counter()

    def add(self, metric: str, labels: Mapping[str, str]) -> None:
        self.size += 1
        self.metrics[metric] += 1
        self._pairs.update(labels.items())

    def shared(self) -> dict[str, str]:
        return dict(sorted(pair for pair, count in self._pairs.items() if count == self.size))

    def concerning(self, markers: list[Marker]) -> list[Marker]:
        """A marker is left out only where it has a label to which every one of the series gives another value."""
        having: Counter[str] = Counter()
        for (name, _), count in self._pairs.items() if markers else ():
            having[name] += count
        return [
            marker
            for marker in markers
            if all(having[name] < self.size or (name, value) in self._pairs for name, value in marker.labels.items())
        ]


async def record(writer: NoteWriter, marker: Marker) -> None:
    """Returns once it is durable and this replica lists it."""
    body = marker.model_dump_json().encode()
    await writer.put_notes([Note(MARKER, marker.id, clock.from_datetime(marker.time), body)])
    await writer.sync()


async def between(
    index: Index, since: int, until: int, limit: int = LOOKED_AT, before: tuple[int, str] = (FOREVER, "")
) -> list[Marker]:
    """Newest first. `before` is the time and id of the last marker of the page before."""
    rows = await index.database.rows(
        "SELECT body FROM notes WHERE kind = ? AND time >= ? AND time < ? AND (time, key) < (?, ?) "
        "ORDER BY time DESC, key DESC LIMIT ?",
        (MARKER, since, min(until, before[0] + 1), *before, limit),
    )
    return [Marker.model_validate_json(body) for (body,) in rows]


async def of_series(index: Index, metric: str, labels: Mapping[str, str], since: int, until: int) -> list[Marker]:
    """Newest first."""
    tally = LabelTally()
    tally.add(metric, labels)
    return tally.concerning(await between(index, since, until))


def nearest(markers: list[Marker], time: int, count: int) -> list[Marker]:
    return sorted(markers, key=lambda marker: abs(clock.from_datetime(marker.time) - time))[:count]
