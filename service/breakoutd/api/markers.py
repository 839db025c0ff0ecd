"""Routes for markers."""

from typing import Annotated

from fastapi import APIRouter, Request
from pydantic import AliasChoices, BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from breakoutd import clock
from breakoutd.api.body import read_body
from breakoutd.api.incidents import Time
from breakoutd.api.parameters import Cursor, Limit, Moment, OpenService, Page, from_cursor, parse_moment, to_cursor
from breakoutd.api.problems import Problem
from breakoutd.feeds.limits import MAX_HOURS_AHEAD, MIB
from breakoutd.feeds.reasons import Refused
from breakoutd.feeds.times import EARLIEST, from_stamp
from breakoutd.index import markers
from breakoutd.index.markers import FOREVER, Marker
from breakoutd.samples import SECOND

reading = APIRouter(tags=["markers"])
writing = APIRouter(tags=["markers"])

MAX_TEXT = 1000
MAX_LABELS = 32
MAX_LABEL = 256
"""These keep a marker small enough to be sent with every incident and notification that it concerns."""

Name = Annotated[str, StringConstraints(min_length=1, max_length=MAX_LABEL)]
Value = Annotated[str, StringConstraints(max_length=MAX_LABEL)]


class NewMarker(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    time: str | int | float | None = Field(
        None,
        description="RFC 3339, or a Unix time. Now, where it is left out. May be named `timestamp`, as in a sample.",
        validation_alias=AliasChoices("time", "timestamp"),
    )
    text: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=MAX_TEXT)]
    labels: dict[Name, Value] = Field(
        {}, max_length=MAX_LABELS, description="It is not shown with series that give one of these another value."
    )


@writing.post(
    "/v1/markers",
    status_code=201,
    openapi_extra={
        "requestBody": {
            "required": True,
            "content": {"application/json": {"schema": NewMarker.model_json_schema(), "example": markers.EXAMPLE}},
        }
    },
)
async def post_marker(service: OpenService, request: Request) -> Marker:
    """Record a deploy or a config change. It is durable, and known to every replica, once this answers."""
    try:
        posted = NewMarker.model_validate_json(await read_body(request, MIB))
    except ValidationError as error:
        fault = error.errors(include_input=False)[0]
        place = f"{fault['loc'][0]:.40}" if fault["loc"] else "the body"
        status = 400 if fault["type"] == "json_invalid" else 422
        raise Problem(
            status, f'{place}: {fault["msg"]}. Send {{"text": …}}, with "time" and "labels" if any.'
        ) from None
    marker = Marker.of(_time(posted.time), posted.text, posted.labels)
    await markers.record(service.backend, marker)
    return marker


@reading.get("/v1/markers")
async def list_markers(
    service: OpenService, since: Moment = None, until: Moment = None, limit: Limit = 100, cursor: Cursor = None
) -> Page[Marker]:
    """Markers, newest first. `since` is included and `until` is not."""
    first, last = parse_moment(since, "since"), parse_moment(until, "until")
    found = await markers.between(
        service.index,
        -FOREVER if first is None else first,
        FOREVER if last is None else last,
        limit + 1,
        from_cursor(cursor, tuple[Time, str]) if cursor else (FOREVER, ""),
    )
    if len(found) <= limit:
        return Page(items=found, next=None)
    return Page(items=found[:limit], next=to_cursor((clock.from_datetime(found[limit - 1].time), found[limit - 1].id)))


def _time(stamp: str | float | None) -> int:
    try:
        time = clock.now() if stamp is None else from_stamp(stamp)
    except Refused as error:
        raise Problem(422, f"time: {error.detail}") from None
    if time > clock.now() + MAX_HOURS_AHEAD * 3600 * SECOND:
        raise Problem(422, f"time: it is more than {MAX_HOURS_AHEAD} hours ahead.")
    if time < EARLIEST:
        raise Problem(422, "time: it is before the year 1.")
    return time
