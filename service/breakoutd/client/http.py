"""What the commands share over HTTP."""

from typing import Any, TypeVar

import httpx
from pydantic import SecretStr

from breakoutd.errors import UserError
from breakoutd.outbound import NEVER_PROXIED, cause_of
from breakoutd.settings import Settings

TIMEOUT = httpx.Timeout(60, connect=5)
Client = TypeVar("Client", httpx.Client, httpx.AsyncClient)


def connect(kind: type[Client], url: str, settings: Settings, writes: bool = False) -> Client:
    """A single token serves for both reading and writing. Raises `UserError`."""
    read, write = settings.read_token, settings.write_token
    options = client_options(url, (write or read) if writes else (read or write))
    try:
        return kind(**options)
    except (OSError, ValueError, ImportError, httpx.InvalidURL) as error:
        raise UserError(f"SSL_CERT_FILE or a *_PROXY variable cannot be used ({cause_of(error)})") from None


def client_options(url: str, token: SecretStr | None) -> dict[str, Any]:
    try:
        base = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL:
        base = httpx.URL()
    if base.scheme not in ("http", "https") or not base.host:
        raise UserError("--url needs an address such as http://127.0.0.1:8000")
    headers = {b"Authorization": f"Bearer {token.get_secret_value()}".encode()} if token else {}
    return {
        "base_url": base.copy_with(path=base.path.removesuffix("/v1/samples")),
        "headers": headers,
        "timeout": TIMEOUT,
        "mounts": {f"all://{host}": None for host in NEVER_PROXIED},
    }


def unreachable(base: httpx.URL, error: httpx.TransportError) -> UserError:
    cause = "is breakoutd serve running there?" if isinstance(error, httpx.ConnectError) else type(error).__name__
    return UserError(f"cannot reach {base.scheme}://{base.netloc.decode()}: {cause}")


def refusal(reply: httpx.Response, token_variable: str) -> UserError:
    try:
        detail = reply.json()["detail"]
    except (ValueError, KeyError, TypeError):
        detail = "it does not look like breakoutd"
    hint = f" (set {token_variable})" if reply.status_code in (401, 403) else ""
    return UserError(f"{reply.url.netloc.decode()} answered {reply.status_code}: {detail}{hint}")
