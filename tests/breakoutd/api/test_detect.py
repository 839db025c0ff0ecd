import asyncio
import gzip
import json
import threading

import httpx
import numpy as np
import pytest
from fastapi import FastAPI

import edm
from breakoutd.api import detect, problems

STEP = np.random.default_rng(0).normal(np.repeat([100, 110], [500, 400]), 0.5).tolist()


@pytest.fixture
async def client():
    app = FastAPI()
    problems.handle_errors(app)
    app.include_router(detect.router)
    async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://test") as client:
        yield client


def test_the_service_answers_the_example_in_its_docs(serve):
    service = serve()
    documented = service.get("/openapi.json")["paths"]["/v1/detect"]["post"]["requestBody"]["content"]
    reply = service.http.post("/v1/detect", json=documented["application/json"]["example"])
    expected = {"index": 9, "before": 41.0, "after": 63.0, "change": 22.0, "p_value": 0.005}
    assert reply.json() == {"items": [expected], "next": None}


async def test_indexes_count_nulls_and_the_body_may_be_compressed(client):
    body = gzip.compress(json.dumps({"values": [None] * 7 + STEP}).encode())
    reply = await client.post("/v1/detect", content=body, headers={"Content-Encoding": "gzip"})
    assert [item["index"] for item in reply.json()["items"]] == [507]


@pytest.mark.parametrize("values", [[], [None] * 50, [1], [20] * 1000])
async def test_constant_or_short_input_has_no_breakouts(client, values):
    assert (await client.post("/v1/detect", json={"values": values})).json() == {"items": [], "next": None}


async def test_the_largest_floats_give_valid_json(client):
    [item] = (await client.post("/v1/detect", json={"values": [-1.7e308] * 30 + [1.7e308] * 30})).json()["items"]
    assert (item["index"], item["after"], item["change"]) == (30, 1.7e308, None)


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"", 400, "Invalid JSON"),
        (b"\xff\xfe", 400, "Invalid JSON"),
        (b'{"values": ' + b"[" * 5000, 400, "Invalid JSON"),
        (b"[1, 2]", 422, "the body"),
        (b"{}", 422, "values"),
        (b'{"values": [1, "2"]}', 422, "values[1]"),
        (b'{"values": [1], "min_size": 1}', 422, "min_size"),
        (b'{"values": [1], "method": "x"}', 422, "method"),
        (b'{"values": [' + b"0," * detect.MAX_VALUES + b"0]}", 413, "1,000,000"),
        (b'{"values": [' + b"0," * 3 * detect.MAX_VALUES + b"0]}", 413, "1,000,000"),
    ],
    ids=lambda value: str(value)[:30],
)
async def test_bad_input_gets_a_problem_that_names_the_cause(client, body, status, cause):
    reply = await client.post("/v1/detect", content=body)
    assert (reply.status_code, reply.headers["content-type"]) == (status, "application/problem+json")
    assert cause in reply.json()["detail"]


async def test_the_loop_goes_on_during_an_analysis_and_the_queue_is_bounded(client, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(edm, "detect", lambda values, min_size: [] if release.wait(30) else None, raising=False)
    posts = [
        asyncio.create_task(client.post("/v1/detect", json={"values": []})) for _ in range(detect.MAX_REQUESTS + 1)
    ]
    refused = await next(asyncio.as_completed(posts))
    release.set()
    assert refused.status_code == 429
    assert [reply.status_code for reply in await asyncio.gather(*posts)].count(200) == detect.MAX_REQUESTS
