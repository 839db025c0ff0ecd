import re

import pytest

SAMPLE = {"metric": "cpu", "value": 1}
PUBLIC = {"/healthz", "/readyz", "/"}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.mark.parametrize(
    ("tokens", "expected"),
    [
        ({"read_token": "r", "write_token": "w"}, {"r": (200, 403), "w": (403, 202), "x": (401, 401)}),
        ({"read_token": "r"}, {"r": (200, 202), "x": (401, 401)}),
        ({"write_token": "w"}, {"w": (200, 202), "x": (401, 401)}),
    ],
)
async def test_reading_and_writing_need_their_own_tokens(running, tokens, expected):
    async with running(**tokens) as (_, client):
        for token, statuses in expected.items():
            read = await client.get("/v1/breakouts", headers=bearer(token))
            write = await client.post("/v1/samples", json=SAMPLE, headers=bearer(token))
            assert (read.status_code, write.status_code) == statuses


async def test_only_the_probes_and_the_page_answer_without_a_token(running):
    async with running(read_token="r", write_token="w") as (_, client):
        paths = (await client.get("/openapi.json")).json()["paths"] | {"/internal/series": {"post": {}}}
        for path, methods in paths.items():
            for method in methods:
                reply = await client.request(method, re.sub(r"\{.*?\}", "x", path))
                assert reply.status_code == (200 if path in PUBLIC else 401), (method, path)


async def test_another_sites_page_cannot_write(running):
    async with running() as (_, client):
        for site, status in (("cross-site", 403), ("same-origin", 202)):
            assert (
                await client.post("/v1/samples", json=SAMPLE, headers={"Sec-Fetch-Site": site})
            ).status_code == status
