"""The subscriber in the docs, and the documents that describe what it reads."""

import json
import os
import subprocess
import sys

import jsonschema

from tests.manual import example
from tests.waiting import until
from tests.workload import stepped


def test_the_documented_subscriber_gets_events_that_match_the_schemas(serve, kafka, tmp_path):
    service = serve(**kafka.settings)
    service.http.post("/v1/samples", json=stepped(host="web-1"))
    [event] = service.breakouts(1)

    source = example("api.md", "python")
    assert sum(map(bool, source.splitlines())) <= 10
    ours = source.replace("localhost:9092", kafka.address).replace('"breakouts"', repr(kafka.output))
    printed = tmp_path / "printed"
    with printed.open("w") as output:
        subscriber = subprocess.Popen(
            [sys.executable, "-c", ours], stdout=output, env=os.environ | {"PYTHONUNBUFFERED": "1"}
        )
    try:
        until(lambda: printed.read_text().endswith("\n") or subscriber.poll() is not None, "a line")
    finally:
        subscriber.kill()
        subscriber.wait()
    assert printed.read_text() == f"cpu {{'host': 'web-1'}} up {event['before']} {event['after']}\n"

    channel = service.get("/asyncapi.json")["channels"]["breakouts"]
    [record] = kafka.read(channel["address"])
    message = channel["messages"]["breakout"]
    jsonschema.validate({name: value.decode() for name, value in record.headers}, message["headers"])
    for schema in (message["payload"], service.get("/event.schema.json")):
        jsonschema.validate(json.loads(record.value), schema)
