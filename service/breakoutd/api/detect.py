"""`POST /v1/detect`: hindsight analysis of posted values. Nothing is stored."""

import asyncio
import math
from concurrent.futures import ThreadPoolExecutor

from fastapi import APIRouter, Request
from pydantic import BaseModel, ConfigDict, Field, ValidationError

import edm
from breakoutd.api.body import read_body
from breakoutd.api.parameters import Page
from breakoutd.api.problems import Problem
from breakoutd.feeds.limits import MAX_MESSAGE
from edm.hindsight.detect import MIN_SIZES

router = APIRouter(tags=["detect"])

MAX_VALUES = 1_000_000
MAX_REQUESTS = 8
"""Requests in hand at once. Each holds its body in memory while it waits for its turn."""
_ONE_AT_A_TIME = ThreadPoolExecutor(1, "detect")
"""Its own thread, so that analyses can starve neither the streaming detector nor the routes that take samples."""


class Values(BaseModel):
    """One series, evenly spaced, oldest first."""

    model_config = ConfigDict(extra="forbid", strict=True)

    values: list[float | None] = Field(description="A null is a missing value.", max_length=MAX_VALUES, fail_fast=True)
    min_size: int | None = Field(
        None, ge=MIN_SIZES[0], le=MIN_SIZES[1], description="How many values a change must last. By default 5 to 16."
    )


class Detected(BaseModel):
    """A lasting change in the posted values."""

    index: int = Field(description="Position in `values`, from 0, of the first value after the change.", examples=[9])
    before: float = Field(description="Median of the values since the previous breakout.", examples=[41.0])
    after: float = Field(description="Median of the values until the next breakout.", examples=[63.0])
    change: float | None = Field(
        description="`after − before`; on a trend or a cycle, the size of the step without them. "
        "Null if too large for a float.",
        examples=[22.0],
    )
    p_value: float = Field(description="From a permutation test, and so never below 0.005.", examples=[0.005])


EXAMPLE = {"values": [41, 42, 40, 250, 41, None, 43, 41, 40, 63, 64, 62, 63, 65, 63, 62, 64]}


@router.post(
    "/v1/detect",
    summary="Find the breakouts in a series",
    responses={413: {"description": f"More than {MAX_VALUES:,} values, or a body past the size limit."}},
    openapi_extra={
        "requestBody": {
            "required": True,
            "content": {"application/json": {"schema": Values.model_json_schema(), "example": EXAMPLE}},
        }
    },
)
async def post_detect(request: Request) -> Page[Detected]:
    """Every lasting change, as `edm.detect` finds it, in one page. Spikes, steady trends and cycles are ignored on
    purpose, and constant or too-short input has no breakouts."""
    state = request.app.state
    if not hasattr(state, "detect_places"):
        state.detect_places = asyncio.Semaphore(MAX_REQUESTS)
    if state.detect_places.locked():
        raise Problem(429, f"{MAX_REQUESTS} analyses are already waiting. Try again.", {"Retry-After": "2"})
    async with state.detect_places:
        body = await read_body(request, MAX_MESSAGE)
        items = await asyncio.get_running_loop().run_in_executor(_ONE_AT_A_TIME, _analyse, body)
    return Page(items=items, next=None)


def _analyse(body: bytes) -> list[Detected]:
    posted = _parse(body)
    return [
        Detected(
            index=found.index,
            before=found.before,
            after=found.after,
            change=found.change if math.isfinite(found.change) else None,
            p_value=found.p_value,
        )
        for found in edm.detect(posted.values, min_size=posted.min_size)
    ]


def _parse(body: bytes) -> Values:
    too_many = Problem(413, f"There are more than {MAX_VALUES:,} values. Send the series in parts.")
    # Counting is quick, where parsing millions of tiny items would take a gigabyte.
    if body.count(b",") > MAX_VALUES or body.count(b"[") + body.count(b"{") > MAX_VALUES:
        raise too_many
    try:
        return Values.model_validate_json(body)
    except ValidationError as error:
        fault = error.errors(include_input=False)[0]
    if fault["type"] == "too_long":
        raise too_many
    place = "".join(f"[{part}]" if isinstance(part, int) else f"{part:.40}" for part in fault["loc"]) or "the body"
    status = 400 if fault["type"] == "json_invalid" else 422
    raise Problem(status, f'{place}: {fault["msg"]}. Send {{"values": [numbers or nulls]}}.')
