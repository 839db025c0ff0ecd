"""Suspects as users see them, and as they are kept with an incident: in a note, so that every replica has them."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from breakoutd.index.markers import Marker

SUSPECTS = "suspects"
"""The kind of note. Its key is the incident's id, and its time is when they were worked out."""
MOST_SUSPECTS = 10

MoveKind = Literal["shift", "spread", "silence"]

EXAMPLE: dict[str, Any] = {
    "labels": {"service": "db"},
    "score": 7.4,
    "stands_out": True,
    "evidence": [
        {
            "series_id": "9b1e6c0d42f7a358",
            "metric": "query_seconds",
            "labels": {"service": "db"},
            "before": 0.012,
            "after": 0.31,
            "unit": "s",
            "kind": "shift",
        }
    ],
    "markers": [],
}


class MovedSeries(BaseModel):
    """A series that moved, whether or not it broke out."""

    series_id: str
    metric: str
    labels: dict[str, str]
    before: float = Field(description="Its median before the moment.")
    after: float = Field(description="Where it went.")
    unit: str | None = Field(None, description="Of both, such as `ms` or `B/s`. Null where unknown.")
    kind: MoveKind = Field(
        "shift",
        description="`shift` is any move of the level. For the others, `before` and `after` are their breakout's.",
    )


class Suspect(BaseModel):
    """A service, host or the like that may be the cause of a change."""

    model_config = ConfigDict(json_schema_extra={"examples": [EXAMPLE]})

    labels: dict[str, str] = Field(description="The label that was grouped by. Empty where the series have none.")
    score: float = Field(description="Higher is likelier. It compares the suspects of one answer, and is no chance.")
    stands_out: bool = Field(
        True, description="False where it moved no more than chance explains, or than many others."
    )
    evidence: list[MovedSeries] = Field(description="Its series that moved most, one for each metric.")
    markers: list[Marker] = Field([], description="Those that name it, from the hour before, the nearest first.")


class Explanation(BaseModel):
    """What changed at a moment."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "at": "2024-01-03T14:05:00Z",
                    "compared": 412,
                    "summary": "service=db stands out most.",
                    "items": [EXAMPLE],
                }
            ]
        }
    )

    at: datetime | None = Field(description="The moment. Null where none was given and there is no incident.")
    compared: int = Field(description="How many series had enough samples on both sides of it.")
    summary: str = Field(description="The answer in a sentence, such as that nothing stands out.")
    items: list[Suspect] = Field(description=f"Up to {MOST_SUSPECTS}, the likeliest first.")


_LIST = TypeAdapter(list[Suspect])


def write_suspects(suspects: list[Suspect]) -> bytes:
    return _LIST.dump_json(suspects)


def read_suspects(body: bytes) -> list[Suspect]:
    """The likeliest first. Empty where nothing stands out."""
    return _LIST.validate_json(body)
