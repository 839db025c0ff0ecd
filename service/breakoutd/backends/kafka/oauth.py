"""Tokens for SASL OAUTHBEARER, by OAuth 2's client credentials grant."""

import asyncio
import math
import ssl
import time
from typing import Any
from urllib.parse import quote_plus

import aiokafka.conn
import httpx
import msgspec
from aiokafka.abc import AbstractTokenProvider

from breakoutd.outbound import NEVER_PROXIED, cause_of
from breakoutd.settings import Settings

REQUEST_SECONDS = 5
RENEW_AT = 0.8
"""Of a token's life. The rest is left for a token endpoint that is down for a while."""
UNSTATED_LIFE_SECONDS = 60
RETRY_SECONDS = 2
"""Every connection asks for a token, and a failing endpoint is not to get a request from each."""


class NoToken(OSError):
    """To aiokafka, this is a connection that failed. Its message holds no secret."""


class _Authenticator(aiokafka.conn.OAuthAuthenticator):  # type: ignore[misc]
    """A broker refuses a token with one more challenge (RFC 7628, section 3.2.2), which aiokafka takes for success."""

    async def step(self, payload: bytes | None) -> Any:
        if payload:
            raise NoToken(f"the broker refused the OAuth token: {payload[:200].decode(errors='replace')}")
        return await super().step(payload)


aiokafka.conn.OAuthAuthenticator = _Authenticator


class _Reply(msgspec.Struct):
    access_token: str = ""
    expires_in: float | None = None
    error: str = ""


class ClientCredentials(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, settings: Settings) -> None:
        assert settings.kafka_token_url and settings.kafka_username and settings.kafka_password
        self._url, self._ca_file = settings.kafka_token_url.get_secret_value(), settings.kafka_ca_file
        # RFC 6749, section 2.3.1, has both form-encoded before they go into the header.
        self._login = quote_plus(settings.kafka_username), quote_plus(settings.kafka_password.get_secret_value())
        self._form = {"grant_type": "client_credentials"} | (
            {"scope": settings.kafka_scope} if settings.kafka_scope else {}
        )
        self._token = self._failure = ""
        self._renew_at = self._expires_at = -math.inf
        self._asking = asyncio.Lock()

    async def token(self) -> str:
        async with self._asking:
            if (asked := time.monotonic()) >= self._renew_at:
                try:
                    self._token, life = await self._ask()
                    self._renew_at, self._expires_at = asked + RENEW_AT * life, asked + life
                    return self._token
                except NoToken as error:
                    self._failure, self._renew_at = str(error), time.monotonic() + RETRY_SECONDS
            if time.monotonic() >= self._expires_at:
                raise NoToken(self._failure)
            return self._token

    async def _ask(self) -> tuple[str, float]:
        direct = {f"all://{host}": None for host in NEVER_PROXIED}
        try:
            async with (
                asyncio.timeout(REQUEST_SECONDS),
                httpx.AsyncClient(verify=self._trust(), mounts=direct) as client,
            ):
                answer = await client.post(self._url, data=self._form, auth=self._login)
        except (httpx.HTTPError, httpx.InvalidURL, TimeoutError) as error:
            raise NoToken(f"kafka_token_url cannot be reached ({cause_of(error)})") from None
        try:
            reply = msgspec.json.decode(answer.content, type=_Reply, strict=False)
        except msgspec.DecodeError:
            reply = _Reply()
        if not answer.is_success or not reply.access_token:
            code = f" ({reply.error[:40]})" if reply.error.isidentifier() else ""
            raise NoToken(f"kafka_token_url answered {answer.status_code}{code} and gave no token")
        return reply.access_token, reply.expires_in or UNSTATED_LIFE_SECONDS

    def _trust(self) -> ssl.SSLContext:
        """The endpoint may have a public certificate, or one from the brokers' authority."""
        context = ssl.create_default_context()
        if self._ca_file:
            context.load_verify_locations(self._ca_file)
        return context
