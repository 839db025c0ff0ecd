"""Routes that describe events to subscribers."""

from typing import Any

from fastapi import APIRouter, Request

from breakoutd import schemas

router = APIRouter(tags=["subscribing"])


@router.get("/event.schema.json")
async def get_event_schema() -> dict[str, Any]:
    """The JSON Schema of a breakout event."""
    return schemas.event_schema()


@router.get("/asyncapi.json")
async def get_asyncapi(request: Request) -> dict[str, Any]:
    """An AsyncAPI 3.0 document for the breakouts topic."""
    return schemas.asyncapi(request.app.state.service.settings.output_topic)
