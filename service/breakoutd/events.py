"""The breakout event, as it goes to the topic, the REST API and `replay --json`."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from hashlib import blake2b
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from breakoutd.clock import to_datetime
from breakoutd.samples import Series
from edm.stream.results import LiveBreakout

EXAMPLE: dict[str, Any] = {
    "schema_version": 1,
    "id": "5f0c3a9be1d24776a0c1d5e8",
    "series_id": "9b1e6c0d42f7a358",
    "metric": "api.latency_ms",
    "labels": {"host": "web-1"},
    "timestamp": "2024-01-03T10:15:00Z",
    "detected_at": "2024-01-03T11:35:00Z",
    "kind": "shift",
    "direction": "up",
    "before": 41.2,
    "after": 63.0,
    "change": 21.8,
    "relative_change": 0.529,
    "algorithm": "edm-x",
    "statistic": 4.2,
    "p_value": 0.005,
    "reverts": None,
    "severity": "major",
    "reason": "higher than at any time in 9 days",
    "major_at": "2024-01-03T11:35:00Z",
    "members": [],
    "unit": "ms",
}

Severity = Literal["major", "minor"]
MOST_MEMBERS = 20
"""Enough to see where to look, and few enough for an event of a large service to stay small."""


class Event(BaseModel):
    """A lasting change in one series. Fields may be added in later releases, never changed."""

    model_config = ConfigDict(
        frozen=True, json_schema_extra={"examples": [EXAMPLE]}, json_schema_serialization_defaults_required=True
    )

    schema_version: int = 1
    id: str = Field(
        description="The same whenever this breakout is found, so repeats can be dropped. "
        "A minor breakout that proves major is published once more under it."
    )
    series_id: str = Field(description="A hash of the metric and its labels.")
    metric: str
    labels: dict[str, str]
    timestamp: datetime = Field(description="The first sample of the new regime.")
    detected_at: datetime = Field(description="The sample that confirmed it.")
    kind: Literal["shift", "ramp", "spread", "silence"]
    direction: Literal["up", "down"]
    before: float = Field(description="The median before, in the metric's unit. For `spread`, the median distance.")
    after: float = Field(description="The same figure after the change.")
    change: float = Field(description="`after` minus `before`.")
    relative_change: float | None = Field(description="`change` over the size of `before`; null where that is 0.")
    algorithm: str
    statistic: float
    p_value: float = Field(description="From the permutation test.")
    reverts: str | None = Field(None, description="The id of the earlier breakout that this one undoes.")
    severity: Severity = Field(
        "major",
        description="`major` is worth a person's attention. `minor` is real, but small or usual for its series.",
    )
    reason: str = Field("", description="Why it has that severity, in a few words.")
    major_at: datetime | None = Field(None, description="The sample that made it major.")
    members: list[dict[str, str]] = Field(
        [], description=f"For a merged series, the labels of up to {MOST_MEMBERS} of its members that changed."
    )
    unit: str | None = Field(None, description="Of `before` and `after`, such as `ms` or `B/s`. Null where unknown.")

    @property
    def escalated(self) -> bool:
        """Whether it was minor at first."""
        return self.major_at is not None and self.major_at > self.detected_at

    @classmethod
    def read(cls, data: bytes | str) -> Self | None:
        """A stored event, or None for a kind that only a later release knows. Raises ValueError on anything else."""
        try:
            return cls.model_validate_json(data)
        except ValidationError as error:
            problems = {problem["loc"]: problem["type"] for problem in error.errors()}
            if problems.get(("kind",)) == "literal_error" and not problems.keys() & {("id",), ("series_id",)}:
                return None
            raise

    @classmethod
    def of(
        cls, series: Series, breakout: LiveBreakout, members: Sequence[dict[str, str]] = (), unit: str | None = None
    ) -> Self:
        return cls(
            id=event_id(series, breakout.timestamp, breakout.kind),
            series_id=series.series_id,
            metric=series.metric,
            labels=series.labels,
            timestamp=to_datetime(breakout.timestamp),
            detected_at=to_datetime(breakout.detected_at),
            kind=breakout.kind,
            direction=breakout.direction,
            before=breakout.before,
            after=breakout.after,
            change=breakout.change,
            relative_change=breakout.relative_change,
            algorithm=breakout.algorithm,
            statistic=breakout.statistic,
            p_value=breakout.p_value,
            reverts=event_id(series, *breakout.reverts) if breakout.reverts else None,
            severity=breakout.severity,
            reason=breakout.reason,
            major_at=None if breakout.major_at is None else to_datetime(breakout.major_at),
            members=list(members[:MOST_MEMBERS]),
            unit=unit,
        )


def latest(events: Iterable[Event]) -> list[Event]:
    """Each id once, where it first came, and in its major form if it has one."""
    forms: dict[str, Event] = {}
    for event in events:
        if event.id not in forms or (forms[event.id].severity, event.severity) == ("minor", "major"):
            forms[event.id] = event
    return list(forms.values())


def event_id(series: Series, began: int, kind: str) -> str:
    return blake2b(f"{series.series_id} {began} {kind}".encode(), digest_size=12).hexdigest()
