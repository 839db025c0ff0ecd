"""The kinds of value that settings hold, and how each is checked. No message quotes a secret."""

import base64
import json
import re
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr
from pydantic_settings import NoDecode

from breakoutd.feeds.formats import FORMAT_NAMES

SECONDS_IN = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


def seconds(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if not (match := re.fullmatch(r"(\d+(?:\.\d+)?) *(ms|[smhdw])?", value.strip())):
        raise ValueError("give a duration such as 90s, 15m, 12h or 30d")
    return float(match[1]) * SECONDS_IN[match[2] or "s"]


def _split_at_commas(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _list(value: Any) -> Any:
    """JSON, or items with commas between them. A glob such as `[ab]*` begins with a bracket too."""
    if not isinstance(value, str):
        return value
    try:
        return json.loads(value) if value.lstrip().startswith("[") else _split_at_commas(value)
    except ValueError:
        if re.match(r"""\s*\[\s*["']""", value):
            raise ValueError("give a list as valid JSON, or its items with commas between them") from None
        return _split_at_commas(value)


def _brokers(value: str) -> str:
    addresses = _split_at_commas(value)
    matches = [re.fullmatch(r"(?:\[[0-9a-fA-F:]+\]|[\w.-]+)(?::(\d{1,5}))?", address) for address in addresses]
    if not matches or not all(match and int(match[1] or 0) < 2**16 for match in matches):
        raise ValueError("give HOST:PORT, or several with commas between them")
    return ",".join(addresses)


def _known_format(name: str) -> str:
    if name not in FORMAT_NAMES:
        raise ValueError(f"the formats are {', '.join(FORMAT_NAMES)}")
    return name


def _pattern(text: str) -> str:
    try:
        re.compile(text)
    except re.error as error:
        raise ValueError(f"not a regular expression: {error}") from None
    return text


def _is_url(text: str) -> bool:
    try:
        parts = urlsplit(text)
        (parts.hostname or "").encode("idna")
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0 and text.isprintable()
    except ValueError:  # Its message would quote the URL.
        return False


def _receiver(secret: SecretStr | None) -> SecretStr | None:
    if secret and not _is_url(secret.get_secret_value()):
        raise ValueError("give a URL that starts with http:// or https://")
    return secret


def _receivers(secret: SecretStr | None) -> SecretStr | None:
    if secret and not all(_is_url(url.strip()) for url in secret.get_secret_value().split(",")):
        raise ValueError("give a URL that starts with http:// or https://, or several with commas between them")
    return secret


def signing_key(secret: SecretStr) -> bytes:
    """Standard Webhooks writes a key as `whsec_` and then base64. Any other text is itself the key."""
    text = secret.get_secret_value()
    if not text.startswith("whsec_"):
        return text.encode()
    encoded = text.removeprefix("whsec_")
    try:
        return base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except ValueError:
        return b""


def _signing_secret(secret: SecretStr | None) -> SecretStr | None:
    if secret and not signing_key(secret):
        raise ValueError("what follows whsec_ must be base64")
    return secret


def _queries(value: Any) -> Any:
    """PromQL is full of commas, so a variable holds one query, or a list of them as JSON."""
    if not isinstance(value, str):
        return value
    try:
        return json.loads(value) if value.lstrip().startswith("[") else [value]
    except ValueError:
        raise ValueError("give one query, or a list of them as JSON") from None


def _headers(headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
    for name, secret in headers.items():
        if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII):
            raise ValueError("a header's name has letters, digits and dashes only")
        _header_value(secret)
    return headers


def _header_value(secret: SecretStr | None) -> SecretStr | None:
    if secret and not re.fullmatch(r"[!-~]([ -~]*[!-~])?", secret.get_secret_value()):
        raise ValueError("a header's value is one line of ASCII, with no space at either end")
    return secret


Seconds = Annotated[float, BeforeValidator(seconds), Field(gt=0, le=100 * 365 * 86_400)]
Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,200}$")]
Commas = BeforeValidator(_list)
Url = Annotated[str, Field(pattern=r"^https?://[^\s/]+")]
Brokers = Annotated[str, AfterValidator(_brokers)]
Pattern = Annotated[str, AfterValidator(_pattern)]
Format = Annotated[str, AfterValidator(_known_format)]
SecretUrl = Annotated[SecretStr | None, AfterValidator(_receiver)]
SecretUrls = Annotated[SecretStr | None, AfterValidator(_receivers)]
SigningSecret = Annotated[SecretStr | None, AfterValidator(_signing_secret)]
Token = Annotated[SecretStr | None, AfterValidator(_header_value)]
Headers = Annotated[dict[str, SecretStr], AfterValidator(_headers)]
Queries = Annotated[list[Annotated[str, Field(pattern=r"\S")]], NoDecode, BeforeValidator(_queries)]
