import json
from datetime import datetime

import pytest

from breakoutd import clock

DEPLOY = {"time": "2024-01-03T11:14:00+01:00", "text": "Deploy <b>api</b>", "labels": {"service": "api"}}


async def test_a_marker_is_kept_once_and_outlasts_a_restart(running):
    async with running(ready=False) as (_, client):
        first = await client.post("/v1/markers", content=json.dumps(DEPLOY))  # As curl -d sends it: with no JSON type.
        same = {"timestamp": 1704276840, "text": DEPLOY["text"], "labels": DEPLOY["labels"]}
        assert (first.status_code, first.json()) == (201, (await client.post("/v1/markers", json=same)).json())
    async with running(ready=False) as (_, client):
        [kept] = (await client.get("/v1/markers")).json()["items"]
    assert kept == DEPLOY | {"id": first.json()["id"], "time": "2024-01-03T10:14:00Z"}


async def test_markers_are_listed_newest_first_and_have_the_present_as_their_default_time(running):
    async with running(ready=False) as (_, client):
        for number in range(5):
            await client.post("/v1/markers", json={"time": 100 + number // 2, "text": str(number)})
        before = clock.to_datetime(clock.now())
        assert datetime.fromisoformat((await client.post("/v1/markers", json={"text": "now"})).json()["time"]) >= before
        pages = [(await client.get("/v1/markers?limit=1&since=100&until=102")).json()]
        while cursor := pages[-1]["next"]:
            pages.append((await client.get(f"/v1/markers?limit=1&since=100&until=102&cursor={cursor}")).json())
    texts = [marker["text"] for page in pages for marker in page["items"]]
    assert (sorted(texts[:2]), sorted(texts[2:])) == (["2", "3"], ["0", "1"])


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ("deploy", 400, "Invalid JSON"),
        ("{}", 422, "text: Field required"),
        ('{"text": " "}', 422, "text"),
        (json.dumps({"text": "x" * 1001}), 422, "1000"),
        ('{"text": "x", "tags": []}', 422, "tags"),
        ('{"text": "x", "labels": {"a": 1}}', 422, "labels"),
        ('{"text": "x", "time": "yesterday"}', 422, "yesterday"),
        ('{"text": "x", "time": NaN}', 422, "time"),
        ('{"text": "x", "time": "2099-01-01T00:00:00Z"}', 422, "ahead"),
        ('{"text": "x", "time": "0001-01-01T00:00:00+14:00"}', 422, "time"),
        pytest.param(" " * 2**21, 413, "1 MiB", id="too large"),
    ],
)
async def test_a_bad_marker_is_refused_with_the_cause(running, body, status, cause):
    async with running(ready=False) as (_, client):
        reply = await client.post("/v1/markers", content=body)
        assert (reply.status_code, cause in reply.json()["detail"]) == (status, True), reply.text
        assert (await client.get("/v1/markers")).json()["items"] == []


async def test_the_read_token_cannot_post_a_marker(running):
    async with running(ready=False, read_token="r", write_token="w") as (_, client):
        for token, status in (("r", 403), ("w", 201)):
            reply = await client.post("/v1/markers", json=DEPLOY, headers={"Authorization": f"Bearer {token}"})
            assert reply.status_code == status
