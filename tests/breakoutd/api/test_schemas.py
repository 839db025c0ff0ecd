import json

import jsonschema
import pytest

from breakoutd import events
from breakoutd.api import schemas
from tests.needs import ROOT


def test_the_copies_in_the_docs_are_current(tmp_path):
    schemas.write(tmp_path)
    for name in ("event.schema.json", "asyncapi.json"):
        assert (ROOT / "docs" / name).read_text() == (tmp_path / name).read_text(), (
            "python -m breakoutd.api.schemas docs"
        )


def test_the_schema_allows_new_fields_but_no_changed_or_missing_one():
    schema = schemas.event_schema()
    jsonschema.validate(events.EXAMPLE | {"added_later": 1}, schema)
    for broken in (events.EXAMPLE | {"direction": "left"}, {k: v for k, v in events.EXAMPLE.items() if k != "before"}):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(broken, schema)


async def test_the_service_describes_its_own_topic(running):
    async with running(ready=False, output_topic="changes") as (_, client):
        assert (await client.get("/asyncapi.json")).json()["channels"]["breakouts"]["address"] == "changes"
        assert (await client.get("/event.schema.json")).json() == json.loads(
            (ROOT / "docs/event.schema.json").read_text()
        )
