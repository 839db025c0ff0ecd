"""Makes one request to a receiver, and says why it failed without giving its URL away."""

import asyncio
import os
import ssl
from importlib.metadata import version

import httpx

from breakoutd.notify.notice import Post

REQUEST_SECONDS = 10
NEVER_PROXIED = ("localhost", "127.0.0.1", "[::1]")


class NotTaken(Exception):
    """Its message never holds the receiver's URL or its reply."""

    def __init__(self, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.status = status


class HttpSender:
    def __init__(self) -> None:
        self._client: httpx.AsyncClient | None = None

    async def send(self, post: Post) -> None:
        """Raises `NotTaken`. Follows no redirect, and never reads the reply's body, which could be of any size."""
        self._client = self._client or await asyncio.to_thread(_client)
        try:
            async with (
                asyncio.timeout(REQUEST_SECONDS),
                self._client.stream("POST", post.url, content=post.body, headers=post.headers) as reply,
            ):
                status = reply.status_code
        except TimeoutError:
            raise NotTaken(f"it did not answer in {REQUEST_SECONDS} seconds") from None
        except (httpx.HTTPError, httpx.InvalidURL, OSError, UnicodeError) as error:
            raise NotTaken(f"it cannot be reached ({_cause(error)})") from None
        if not 200 <= status < 300:
            raise NotTaken(f"it answered {status}", status)

    async def aclose(self) -> None:
        if self._client:
            await self._client.aclose()


def _client() -> httpx.AsyncClient:
    headers = {"Content-Type": "application/json", "User-Agent": f"breakoutd/{version('breakoutd')}"}
    try:
        return httpx.AsyncClient(headers=headers, timeout=None, mounts={f"all://{h}": None for h in NEVER_PROXIED})
    except (OSError, ValueError, ImportError, httpx.InvalidURL) as error:
        raise NotTaken(f"SSL_CERT_FILE or a *_PROXY variable cannot be used ({_cause(error)})") from None


def _cause(error: BaseException) -> str:
    """The system's own words where there are any. An exception's message may quote the URL."""
    inner: BaseException | None = error
    while inner:
        if isinstance(inner, ssl.SSLError):
            return f"TLS: {inner.reason or 'the handshake failed'}"
        if isinstance(inner, OSError) and inner.errno:
            return os.strerror(inner.errno) if inner.errno > 0 else "no such host"
        inner = inner.__cause__ or inner.__context__
    return type(error).__name__
