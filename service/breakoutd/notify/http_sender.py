"""Makes one request to a receiver, and says why it failed without giving its URL away."""

import asyncio
from email.utils import parsedate_to_datetime
from importlib.metadata import version

import httpx

from breakoutd import clock
from breakoutd.notify.notice import Post
from breakoutd.outbound import NEVER_PROXIED, cause_of
from breakoutd.samples import SECOND

REQUEST_SECONDS = 10
LONGEST_RETRY_AFTER = 3600
"""One mistaken answer must not silence a receiver for good."""


class NotTaken(Exception):
    """Its message never holds the receiver's URL or its reply."""

    def __init__(self, cause: str, status: int | None = None, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.status, self.retry_after = status, retry_after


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
                status, retry_after = reply.status_code, reply.headers.get("Retry-After", "")
        except TimeoutError:
            raise NotTaken(f"it did not answer in {REQUEST_SECONDS} seconds") from None
        except (httpx.HTTPError, httpx.InvalidURL, OSError, UnicodeError) as error:
            raise NotTaken(f"it cannot be reached ({cause_of(error)})") from None
        if not 200 <= status < 300:
            raise NotTaken(f"it answered {status}", status, _seconds(retry_after))

    async def aclose(self) -> None:
        if self._client:
            await self._client.aclose()


def _seconds(retry_after: str) -> float:
    """It is a number of seconds or a date. Anything else asks for no wait."""
    try:
        if retry_after.isdecimal():
            return min(int(retry_after), LONGEST_RETRY_AFTER)
        return min(
            max(0, clock.from_datetime(parsedate_to_datetime(retry_after)) - clock.now()) / SECOND, LONGEST_RETRY_AFTER
        )
    except (ValueError, OverflowError):
        return 0


def _client() -> httpx.AsyncClient:
    headers = {"Content-Type": "application/json", "User-Agent": f"breakoutd/{version('breakoutd')}"}
    try:
        return httpx.AsyncClient(headers=headers, timeout=None, mounts={f"all://{h}": None for h in NEVER_PROXIED})
    except (OSError, ValueError, ImportError, httpx.InvalidURL) as error:
        raise NotTaken(f"SSL_CERT_FILE or a *_PROXY variable cannot be used ({cause_of(error)})") from None
