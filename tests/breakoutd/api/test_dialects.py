"""InfluxDB's routes, and OTLP's errors."""

import gzip

import pytest
from google.protobuf.json_format import Parse
from google.rpc.status_pb2 import Status

from tests.waiting import eventually

TOKEN = "s3cret"


@pytest.mark.parametrize(
    ("url", "stamp", "options"),
    [
        ("/write?db=telegraf", "1704067200000000000", {"auth": ("telegraf", TOKEN)}),
        (f"/write?db=telegraf&precision=h&u=telegraf&p={TOKEN}", "473352", {}),
        ("/api/v2/write?org=o&bucket=b&precision=s", "1704067200", {"headers": {"Authorization": f"Token {TOKEN}"}}),
    ],
)
async def test_influx_writes_are_stored_under_each_way_of_giving_the_token(running, url, stamp, options):
    async with running(write_token=TOKEN) as (_, client):
        body = f"cpu,host=a idle=97.5 {stamp}\n".encode()
        refused = await client.post(url.replace(TOKEN, "wrong"), content=body)
        assert (refused.status_code, refused.json()["code"]) == (401, "unauthorized")
        headers = options.get("headers", {}) | {"Content-Encoding": "gzip"}
        reply = await client.post(url, content=gzip.compress(body), **options | {"headers": headers})
        assert reply.status_code == 204

        async def stored():
            items = (await client.get("/v1/series", headers={"Authorization": f"Bearer {TOKEN}"})).json()["items"]
            return [one["last_timestamp"] for one in items] == ["2024-01-01T00:00:00Z"]

        await eventually(stored, "the sample")


async def test_influx_clients_hear_of_a_partial_write_and_may_create_their_database(running):
    async with running() as (_, client):
        reply = await client.post("/write", content=b"cpu idle=1\ncpu idle=fast\n")
        assert (reply.status_code, reply.json()["accepted"]) == (400, 1)
        assert reply.json()["error"].startswith("partial write: Line or item 2")
        assert (await client.post("/query", data={"q": 'CREATE DATABASE "telegraf"'})).status_code == 200
        assert (await client.post("/query", data={"q": "SELECT 1"})).status_code == 400


@pytest.mark.parametrize("media_type", ["application/x-protobuf", "application/json"])
@pytest.mark.parametrize(("token", "status", "code"), [(TOKEN, 400, 3), ("wrong", 401, 16)])
async def test_an_otlp_error_is_a_status_in_the_encoding_of_the_request(running, media_type, token, status, code):
    async with running(write_token=TOKEN) as (_, client):
        headers = {"Content-Type": media_type, "Authorization": f"Bearer {token}"}
        reply = await client.post("/v1/metrics", content=b"{not otlp", headers=headers)
    assert (reply.status_code, reply.headers["content-type"]) == (status, media_type)
    error = Parse(reply.text, Status()) if "json" in media_type else Status.FromString(reply.content)
    assert error.code == code
    assert error.message
