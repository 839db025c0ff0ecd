"""Makes one request at a time to the query API, and says in a line why one failed, without giving a secret away."""

import asyncio
import base64
import re
from collections.abc import Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from typing import Self

import httpx
import msgspec

from breakoutd import clock
from breakoutd.errors import UserError
from breakoutd.feeds.limits import MIB
from breakoutd.outbound import NEVER_PROXIED, cause_of
from breakoutd.samples import SECOND
from breakoutd.settings import Settings

REQUEST_SECONDS = 130
"""Prometheus gives a query two minutes, and then says so itself."""
CONNECT_SECONDS = 5
LONGEST_WAIT_SECONDS = 120
"""The most of a `Retry-After` that is followed."""
MAX_REPLY = 256 * MIB
"""Room for one step of about a million series."""
LONGEST_GET = 2000
"""Characters of a query. Proxies refuse long URLs, but those that only allow reading refuse POST."""
QUOTED_LENGTH = 300
PASTED_ENDING = re.compile(r"(?:/api/v1(?:/query(?:_range)?)?|/graph|/query|/vmui)?/*$")
TOO_MUCH = re.compile(r"exceed|too (?:many|long|large)", re.IGNORECASE)
UNPARSED = re.compile(r"parse error|cannot parse|unparsed data|unknown func|invalid expression type")


class Failure(UserError):
    """`heavy`: a shorter range may work. `passing`: the same request may work later, after `wait` seconds if given."""

    def __init__(self, message: str, heavy: bool = False, passing: bool = False, wait: float = 0) -> None:
        super().__init__(message)
        self.heavy, self.passing, self.wait = heavy, passing, wait


class BadQuery(Failure):
    """The server cannot parse it, so it will never work."""


class Unanswerable(Failure):
    """The server parsed the query, but cannot evaluate it over this range."""


class Reply(msgspec.Struct, rename="camel"):
    status: str
    data: msgspec.Raw = msgspec.Raw(b"null")
    error: str = ""
    warnings: list[str] | None = None
    is_partial: bool = False


class Server:
    """Use it in an `async with`."""

    def __init__(self, settings: Settings) -> None:
        assert settings.prometheus_url
        try:
            url = httpx.URL(settings.prometheus_url.get_secret_value())
        except httpx.InvalidURL:  # Its message would quote the URL.
            raise Failure("the address of Prometheus is not a valid URL") from None
        self.name = f"Prometheus at {url.netloc.decode()}"
        self._url = url.copy_with(path=PASTED_ENDING.sub("", url.path, count=1) or "/", query=None, fragment=None)
        self.address = str(self._url.copy_with(username="", password=""))
        """Stays the same when a password changes. Its path may still be a secret."""
        self._parameters = url.params
        headers = {name: secret.get_secret_value() for name, secret in settings.prometheus_headers.items()}
        if settings.prometheus_token:
            headers["Authorization"] = f"Bearer {settings.prometheus_token.get_secret_value()}"
        self._secrets = _secrets(url, headers)
        self._turn = asyncio.Lock()
        self._lag: int | None = None
        """How far the server's clock is behind ours. None until it has answered."""
        # Compressing a reply costs Prometheus several times what making it does, and plain HTTP means a near server.
        encoding = "gzip" if url.scheme == "https" else "identity"
        sent = httpx.Headers({"User-Agent": f"breakoutd/{version('breakoutd')}", "Accept-Encoding": encoding})
        sent.update(headers)
        try:
            self._client = httpx.AsyncClient(
                base_url=self._url,
                headers=sent,
                timeout=httpx.Timeout(None, connect=CONNECT_SECONDS),
                mounts={f"all://{host}": None for host in NEVER_PROXIED},
            )
        except (OSError, ValueError, ImportError, httpx.InvalidURL) as error:
            raise Failure(f"SSL_CERT_FILE or a *_PROXY variable cannot be used ({cause_of(error)})") from None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._client.aclose()

    def now(self) -> int:
        """By the earlier of the two clocks: a range that is still ahead for the server would be read as empty."""
        return clock.now() - (self._lag or 0)

    async def ask(self, path: str, parameters: Mapping[str, str]) -> Reply:
        """Raises `Failure`. Follows no redirect, which could take the headers to another host."""
        url, given = f"api/v1/{path}", self._parameters.merge(parameters)
        if len(parameters.get("query", "")) <= LONGEST_GET:
            request = self._client.build_request("GET", url, params=given)
        else:
            request = self._client.build_request("POST", url, params=self._parameters, data=parameters)
        try:
            async with self._turn, asyncio.timeout(REQUEST_SECONDS):
                response, body = await self._exchange(request)
        except TimeoutError:
            raise Failure(f"{self.name} did not answer in {REQUEST_SECONDS} seconds", heavy=True) from None
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
            raise Failure(f"cannot reach {self.name}: {cause_of(error)}", passing=self._lag is not None) from None
        except (httpx.HTTPError, OSError) as error:
            raise Failure(f"{self.name} broke off its reply ({cause_of(error)})", heavy=True, passing=True) from None
        try:
            reply = msgspec.json.decode(body, type=Reply)
        except (ValueError, RecursionError):
            reply = None
        if response.status_code == 200 and reply and reply.status == "success":
            return reply
        raise self._refusal(response, body, reply)

    def quote(self, text: str) -> str:
        """The server's words, short and on one line. A proxy may echo the request in them."""
        for secret in self._secrets:
            text = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", "***", text)
        text = " ".join(text.split())
        half = QUOTED_LENGTH // 2  # VictoriaMetrics puts the cause last.
        return text if len(text) <= QUOTED_LENGTH else f"{text[:half]} ... {text[-half:]}"

    async def _exchange(self, request: httpx.Request) -> tuple[httpx.Response, bytearray]:
        response, body = await self._client.send(request, stream=True), bytearray()
        try:
            date = _date(response.headers.get("date", ""))
            lag = clock.now() - date if date else 0
            self._lag = lag if lag > SECOND else 0  # The header has whole seconds.
            async for piece in response.aiter_bytes():
                body += piece
                if len(body) > MAX_REPLY:
                    raise Failure(f"{self.name} sent over {MAX_REPLY // MIB} MiB; select fewer series", heavy=True)
        finally:
            await response.aclose()
        return response, body

    def _refusal(self, response: httpx.Response, body: bytearray, reply: Reply | None) -> Failure:
        status = response.status_code
        plain = response.headers.get("content-type", "").startswith("text/plain")
        words = reply.error if reply else body[: 64 * 1024].decode(errors="replace") if plain else ""
        said = f": {self.quote(words)}" if words.strip() else ""
        answered = f"{self.name} answered {status}{said}"
        if status in (401, 403):
            return Failure(f"{answered} (check prometheus_token, prometheus_headers and the URL's user:password)")
        if status == 429 or status >= 500:
            wait = _wait(response.headers.get("retry-after", ""))
            return Failure(answered, heavy=status != 429 and not wait, passing=True, wait=wait)
        if response.is_redirect:
            return Failure(f"{self.name} answered {status}, a redirect: give the address that it leads to, or a token")
        if status in (400, 422) and UNPARSED.search(words):
            return BadQuery(f"{self.name} cannot parse it{said}")
        if status in (413, 422) or (status == 400 and TOO_MUCH.search(words)):
            return Unanswerable(answered, heavy=True)
        if reply:
            return (BadQuery if status == 400 else Failure)(answered)
        if status == 200 and body.lstrip().startswith(b'{"status"'):
            return Failure(f"{self.name} sent a reply that is cut short", heavy=True, passing=True)
        return Failure(
            f"{answered if status != 200 else self.name}; that is not the query API, so check the URL's path"
        )


def _secrets(url: httpx.URL, headers: Mapping[str, str]) -> list[str]:
    """In each form that a server could have seen them, the longest first."""
    basic = base64.b64encode(f"{url.username}:{url.password}".encode()).decode()
    path, _, query = url.raw_path.decode().partition("?")
    texts = [url.password or url.username, basic, query, *url.params.values(), *headers.values()]
    texts += [value.rpartition(" ")[2] for value in headers.values()]
    texts += [PASTED_ENDING.sub("", form, count=1).strip("/") for form in (path, url.path)]
    return sorted(set(filter(None, texts)), key=len, reverse=True)


def _date(text: str) -> int | None:
    with suppress(ValueError, OverflowError):
        return clock.from_datetime(parsedate_to_datetime(text))
    return None


def _wait(retry_after: str) -> float:
    seconds = float(retry_after) if retry_after.isdecimal() else ((_date(retry_after) or 0) - clock.now()) / SECOND
    return min(max(seconds, 0), LONGEST_WAIT_SECONDS)
