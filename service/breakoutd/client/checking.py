"""Asks a service for its verdict on a deploy, until there is one."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import httpx

from breakoutd.client.http import connect, refusal, unreachable
from breakoutd.errors import UserError
from breakoutd.settings import Settings

POLL_SECONDS = 2


def verdict(
    url: str, settings: Settings, query: Mapping[str, Any], wait: float, say: Callable[[str], None]
) -> dict[str, Any]:
    """Returns the last reply. While it waits, it rides out the loss of a service that has answered once."""
    deadline = time.monotonic() + wait
    last: dict[str, Any] = {}
    with connect(httpx.Client, url, settings) as client:
        while True:
            left = deadline - time.monotonic()
            try:
                reply = _ask(client, query)
            except (httpx.TransportError, _Away) as error:
                if not last or left <= 0:
                    raise error.args[0] if isinstance(error, _Away) else unreachable(client.base_url, error) from None
            else:
                if reply["verdict"] != "pending" or left <= 0:
                    return reply
                if not last or _gist(reply) != _gist(last):
                    say(f"Pending: {reply['reason']}")
                last = reply
            time.sleep(min(POLL_SECONDS, left))


class _Away(Exception):
    """A proxy answered for the service. It holds the error to report."""


def _ask(client: httpx.Client, query: Mapping[str, Any]) -> dict[str, Any]:
    reply = client.get("/v1/verdict", params=query)
    if reply.status_code != 200:
        error = refusal(reply, "BREAKOUTD_READ_TOKEN")
        raise _Away(error) if reply.is_server_error else error
    try:
        answer: dict[str, Any] = reply.json()
        if answer["verdict"] in ("pass", "fail", "pending") and "reason" in answer:
            return answer
    except (ValueError, KeyError, TypeError):
        pass
    raise UserError(f"{reply.url.netloc.decode()} gave no verdict: it does not look like breakoutd")


def _gist(reply: Mapping[str, Any]) -> str:
    """A count that goes up is not worth a line in a build's log."""
    return "".join(letter for letter in reply["reason"] if not letter.isdigit())
