"""The event's JSON Schema and an AsyncAPI document, made from the model.

`python -m breakoutd.api.schemas docs` rewrites the copies in docs/.
"""

import json
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request

from breakoutd import events
from breakoutd.backends.kafka.backend import EVENT_TYPE
from breakoutd.events import Event

router = APIRouter(tags=["subscribing"])

DEFAULT_BROKER = "localhost:9092"


def event_schema() -> dict[str, Any]:
    """It allows fields that it does not know, since later releases may add some."""
    # These keywords mean the same in every later draft, and draft 7 is the one that AsyncAPI builds on.
    return {"$schema": "http://json-schema.org/draft-07/schema#", **Event.model_json_schema(mode="serialization")}


def asyncapi(topic: str = "breakouts") -> dict[str, Any]:
    headers = {
        "ce_specversion": {"const": "1.0"},
        "ce_id": {"description": "The event's `id`."},
        "ce_source": {"description": "`/breakoutd/` and then the service's consumer group."},
        "ce_type": {"const": EVENT_TYPE},
        "ce_time": {"format": "date-time", "description": "The event's `detected_at`."},
        "content-type": {"const": "application/json"},
    }
    message = {
        "name": EVENT_TYPE,
        "title": "Breakout",
        "contentType": "application/json",
        "headers": {
            "type": "object",
            "description": "CloudEvents 1.0, in binary mode.",
            "properties": {name: {"type": "string", **schema} for name, schema in headers.items()},
            "required": list(headers),
        },
        "payload": {name: part for name, part in event_schema().items() if name != "$schema"},
        "bindings": {"kafka": {"key": {"type": "string", "description": "The event's `series_id`."}}},
        "examples": [{"payload": events.EXAMPLE}],
    }
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "breakoutd",
            "version": version("breakoutd"),
            "description": "Lasting changes in metrics. Each is sent at least once, and a repeat has the same `id`.",
        },
        "servers": {
            "kafka": {"host": "{broker}", "protocol": "kafka", "variables": {"broker": {"default": DEFAULT_BROKER}}}
        },
        "channels": {"breakouts": {"address": topic, "messages": {"breakout": message}}},
        "operations": {
            "publishBreakout": {
                "action": "send",
                "channel": {"$ref": "#/channels/breakouts"},
                "messages": [{"$ref": "#/channels/breakouts/messages/breakout"}],
            }
        },
    }


@router.get("/event.schema.json")
async def get_event_schema() -> dict[str, Any]:
    """The JSON Schema of a breakout event."""
    return event_schema()


@router.get("/asyncapi.json")
async def get_asyncapi(request: Request) -> dict[str, Any]:
    """An AsyncAPI 3.0 document for the breakouts topic."""
    return asyncapi(request.app.state.service.settings.output_topic)


def write(folder: Path) -> None:
    for name, document in (("event.schema.json", event_schema()), ("asyncapi.json", asyncapi())):
        (folder / name).write_text(json.dumps(document, indent=2) + "\n")


if __name__ == "__main__":
    write(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
