"""What several routes share: the service, filters and the shape of a list."""

import base64
import re
from typing import Annotated, Any, Generic, TypeVar

import msgspec
from fastapi import Depends, Query, Request
from pydantic import BaseModel, Field

from breakoutd.api.problems import Problem
from breakoutd.events import Severity
from breakoutd.feeds.reasons import Refused
from breakoutd.feeds.times import from_stamp
from breakoutd.runtime.service import Service

Item = TypeVar("Item")

MAX_LABEL_FILTERS = 32


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="Pass it as `cursor` for the next page. Null on the last.")


def to_cursor(place: object) -> str:
    return base64.urlsafe_b64encode(msgspec.json.encode(place)).decode().rstrip("=")


def from_cursor(cursor: str, shape: Any) -> Any:
    try:
        return msgspec.json.decode(base64.urlsafe_b64decode(cursor + "=="), type=shape)
    except (ValueError, msgspec.DecodeError):
        raise Problem(400, "the cursor is not one that this route gave as `next`") from None


async def _open_service(request: Request) -> Service:
    service: Service = request.app.state.service
    await service.wait_until_open()
    return service


async def _labels(
    label: Annotated[
        list[str] | None,
        Query(description="`name=value`. Repeat it to require several.", max_length=MAX_LABEL_FILTERS),
    ] = None,
) -> list[tuple[str, str]]:
    pairs = [text.partition("=") for text in label or () if text]
    if not all(equals for _, equals, _ in pairs):
        raise Problem(400, "give each label filter as label=name=value")
    return [(name, value) for name, _, value in pairs]


def parse_moment(text: str | None, name: str) -> int | None:
    """Read a query's time: RFC 3339, or a Unix time."""
    if not text:
        return None
    try:
        # A "+" that nobody escaped arrives as a space.
        return min(from_stamp(re.sub(r"(?<=:\d\d) (?=\d\d:\d\d$)", "+", text)), 2**62)
    except Refused as error:
        raise Problem(400, f"{name}: {error.detail}") from None


OpenService = Annotated[Service, Depends(_open_service)]
Labels = Annotated[list[tuple[str, str]], Depends(_labels)]
Metric = Annotated[str | None, Query(description="A metric's exact name.", examples=["api.latency_ms"])]
OfSeverity = Annotated[Severity | None, Query(description="Only those of this severity. Without it, all.")]
Limit = Annotated[int, Query(ge=1, le=1000)]
Cursor = Annotated[str | None, Query(description="The `next` of the page before.")]
Moment = Annotated[str | None, Query(description="RFC 3339, or a Unix time.", examples=["2024-01-03T10:15:00Z"])]
