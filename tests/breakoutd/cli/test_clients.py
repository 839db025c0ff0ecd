import json
from contextlib import aclosing
from types import SimpleNamespace
from unittest.mock import AsyncMock

import httpx
import pytest
from typer.testing import CliRunner

from breakoutd.cli.main import app
from breakoutd.client import following
from breakoutd.client.http import connect
from breakoutd.errors import UserError
from breakoutd.events import EXAMPLE
from breakoutd.settings import Settings
from tests.receiver import Receiver

LATER = EXAMPLE | {"id": "later", "kind": "of a later release"}


async def test_tail_skips_a_later_kind_quietly_and_tells_of_a_foreign_record(monkeypatch):
    async def read(*_):
        values = [json.dumps(one).encode() for one in (LATER, {"foreign": 1}, EXAMPLE)]
        yield [SimpleNamespace(offset=offset, value=value) for offset, value in enumerate(values)], {}, {}

    monkeypatch.setattr(following, "Connection", lambda _: AsyncMock())
    monkeypatch.setattr(following, "_starts", AsyncMock())
    monkeypatch.setattr(following.reader, "read", read)
    said = []
    async with aclosing(following.through_kafka(Settings(), 0, said.append)) as events:
        assert (await anext(events)).id == EXAMPLE["id"]
    assert said[1:] == ["Skipped offset 1, which is not a breakout."]


async def test_tail_skips_a_later_kind_among_the_past_breakouts():
    transport = httpx.MockTransport(lambda _: httpx.Response(200, json={"items": [LATER, EXAMPLE]}))
    async with httpx.AsyncClient(base_url="http://127.0.0.1", transport=transport) as client:
        assert [event.id for event in await following._latest(client, 10, None)] == [EXAMPLE["id"]]


def test_check_fails_for_a_later_kind(monkeypatch):
    reply = {"verdict": "fail", "reason": "1 major breakout", "breakouts": [LATER]}
    monkeypatch.setattr("breakoutd.client.checking.verdict", lambda *_: reply)
    done = CliRunner().invoke(app, ["check", "--url", "127.0.0.1", "--since", "10m"])
    assert (done.exit_code, done.stdout) == (1, "FAIL: 1 major breakout\n")


def test_loopback_is_never_proxied(monkeypatch):
    with Receiver() as service, Receiver() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        with connect(httpx.Client, service.url, Settings()) as client:
            client.post("/v1/samples", content=b"load 1")
        assert (len(service.requests), proxy.requests) == (1, [])


@pytest.mark.parametrize(("name", "value"), [("SSL_CERT_FILE", "absent.pem"), ("all_proxy", "ftp://127.0.0.1")])
def test_a_variable_that_cannot_be_used_is_named(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(UserError, match=r"SSL_CERT_FILE or a \*_PROXY variable"):
        connect(httpx.Client, "127.0.0.1", Settings())


async def test_tail_says_so_where_a_web_site_answers_in_place_of_the_service(monkeypatch):
    site = httpx.MockTransport(lambda _: httpx.Response(200, html="<p>Sign in"))
    monkeypatch.setattr(following, "connect", lambda kind, url, _: kind(base_url=url, transport=site))
    with pytest.raises(UserError, match="does not look like breakoutd"):
        await anext(following.over_http("http://127.0.0.1", Settings(), 10, print))
