"""Bearer tokens, one to read and one to write."""

import hmac
from typing import Annotated, NamedTuple, Self

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from breakoutd.api.problems import Problem
from breakoutd.settings import Settings

Credentials = Annotated[
    HTTPAuthorizationCredentials | None,
    Depends(HTTPBearer(auto_error=False, description="Needed only where the service was given tokens.")),
]


class Tokens(NamedTuple):
    read: bytes | None
    write: bytes | None

    @classmethod
    def of(cls, settings: Settings) -> Self:
        """A single token guards both, so that setting one never leaves the other side open."""
        read, write = (t and t.get_secret_value().encode() for t in (settings.read_token, settings.write_token))
        return cls(read or write or None, write or read or None)


async def may_read(request: Request, credentials: Credentials) -> None:
    tokens = Tokens.of(request.app.state.service.settings)
    _check(credentials, "read", tokens.read, tokens.write)


async def may_write(request: Request, credentials: Credentials) -> None:
    # A service on loopback has no token, and any web site could otherwise post to it through its visitor's browser.
    if request.headers.get("sec-fetch-site") in ("cross-site", "same-site"):
        raise Problem(403, "another site's page may not write here")
    tokens = Tokens.of(request.app.state.service.settings)
    _check(credentials, "write", tokens.write, tokens.read)


def _check(
    credentials: HTTPAuthorizationCredentials | None, side: str, wanted: bytes | None, other: bytes | None
) -> None:
    given = credentials.credentials.encode("latin-1") if credentials else b""
    if wanted is None or hmac.compare_digest(given, wanted):
        return
    if other and hmac.compare_digest(given, other):
        raise Problem(403, f"this route needs the {side} token")
    raise Problem(401, f"send the {side} token as 'Authorization: Bearer TOKEN'", {"WWW-Authenticate": "Bearer"})
