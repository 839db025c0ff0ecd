"""Settings: flags first, then `BREAKOUTD_*` variables, then a TOML file."""

import base64
import os
import re
import tomllib
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, ValidationError, model_validator
from pydantic_core import ErrorDetails
from pydantic_settings import BaseSettings, EnvSettingsSource, NoDecode, SettingsConfigDict, SettingsError

from breakoutd.errors import UserError
from breakoutd.feeds.formats import FORMAT_NAMES
from breakoutd.rules import Rule

PREFIX = "BREAKOUTD_"
NOT_SETTINGS = re.compile(r"config|test_.*|(.*_)?service_(host|port.*)|(.*_)?port_\d+_tcp.*")
"""Variables under the prefix that belong to the test suite, or that Kubernetes sets for a Service of this name."""
SECONDS_IN = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


def _seconds(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if not (match := re.fullmatch(r"(\d+(?:\.\d+)?) *(ms|[smhdw])?", value.strip())):
        raise ValueError("give a duration such as 90s, 15m, 12h or 30d")
    return float(match[1]) * SECONDS_IN[match[2] or "s"]


def _split_at_commas(value: Any) -> Any:
    return [item.strip() for item in value.split(",") if item.strip()] if isinstance(value, str) else value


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


Seconds = Annotated[float, BeforeValidator(_seconds), Field(gt=0, le=100 * 365 * 86_400)]
Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,200}$")]
Commas = BeforeValidator(_split_at_commas)
Url = Annotated[str, Field(pattern=r"^https?://[^\s/]+")]


class Settings(BaseSettings):
    """docs/configuration.md explains each. A secret `x` may instead be given as the path `x_file`."""

    model_config = SettingsConfigDict(env_prefix=PREFIX, extra="forbid", env_ignore_empty=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    advertise_url: Url | None = None
    data_dir: Path = Path("breakoutd-data")
    demo: bool = False
    workers: int = Field(default_factory=lambda: min(os.cpu_count() or 1, 8), ge=1, le=256)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["text", "json"] = "text"

    read_token: SecretStr | None = None
    write_token: SecretStr | None = None
    allow_unauthenticated: bool = False

    kafka: Annotated[str, AfterValidator(_brokers)] | None = None
    kafka_tls: bool = False
    kafka_ca_file: Path | None = None
    kafka_cert_file: Path | None = None
    kafka_key_file: Path | None = None
    kafka_sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    kafka_username: str | None = None
    kafka_password: SecretStr | None = None
    session_timeout: Seconds = 10

    group: Topic = "breakoutd"
    input_topics: Annotated[list[Topic], NoDecode, Commas, Field(min_length=1)] = ["metrics"]
    input_pattern: Annotated[str, AfterValidator(_pattern)] | None = None
    output_topic: Topic = "breakouts"
    formats: dict[str, Annotated[str, AfterValidator(_known_format)]] = {}
    partitions: int = Field(12, ge=1, le=4096)
    replication_factor: int | None = Field(None, ge=1, le=32)
    reorder_grace: Seconds = 0.5

    keep: Annotated[list[str], NoDecode, Commas] = []
    drop: Annotated[list[str], NoDecode, Commas] = []
    rules: list[Rule] = []

    max_series: int = Field(250_000, ge=1)
    series_idle: Seconds = 7 * 86_400
    retention: Seconds = 30 * 86_400
    checkpoint_interval: Seconds = 30

    resolve_after: Seconds = 3600
    public_url: Url | None = None
    alertmanager_url: Annotated[SecretStr | None, AfterValidator(_receivers)] = None
    webhook_url: Annotated[SecretStr | None, AfterValidator(_receiver)] = None
    webhook_secret: Annotated[SecretStr | None, AfterValidator(_signing_secret)] = None

    @model_validator(mode="after")
    def _agree(self) -> Self:
        credentials = (self.kafka_sasl, self.kafka_username, self.kafka_password)
        if any(credentials) and not all(credentials):
            raise ValueError("kafka_sasl, kafka_username and kafka_password go together")
        if bool(self.webhook_url) != bool(self.webhook_secret):
            raise ValueError("webhook_url and webhook_secret go together")
        if self.output_topic in self.input_topics:
            raise ValueError("output_topic cannot also be one of input_topics")
        return self


SECRETS = [name for name, field in Settings.model_fields.items() if field.annotation == SecretStr | None]
NAMES = [*Settings.model_fields, *(f"{secret}_file" for secret in SECRETS)]


def load_settings(config: Path | None = None, **flags: Any) -> Settings:
    """Flags that are None were not given. Raises `UserError`, whose message never holds a secret."""
    if config is None and (named := os.environ.get(f"{PREFIX}CONFIG")):
        config = Path(named)
    layers = [_from_file(config) if config else {}, _from_variables()]
    given = {name: value for layer in layers for name, value in _with_secrets_read(layer).items()}
    try:
        return Settings(**given | {name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        raise UserError(_explain(error.errors()[0])) from None


def _from_file(path: Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(_read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"{path} is not valid TOML: {error}") from None
    for name in values.keys() - NAMES:
        raise UserError(f"unknown setting {name!r} in {path}; {_hint(name, NAMES)}")
    return values


def _from_variables() -> dict[str, Any]:
    variables = {name.upper(): value for name, value in os.environ.items() if name.upper().startswith(PREFIX)}
    for variable in variables:
        name = variable.removeprefix(PREFIX).lower()
        if name not in NAMES and not NOT_SETTINGS.fullmatch(name):
            raise UserError(f"unknown setting {variable}; {_hint(variable, [PREFIX + n.upper() for n in NAMES])}")
    try:
        values = EnvSettingsSource(Settings)()
    except SettingsError as error:
        raise UserError(f"{error}: give it as JSON") from None
    if str(values.get("port")).startswith("tcp://"):  # Kubernetes again.
        values["port"] = Settings.model_fields["port"].default
    files = {f"{secret}_file": variables.get(f"{PREFIX}{secret.upper()}_FILE") for secret in SECRETS}
    return values | {name: path for name, path in files.items() if path}


def _with_secrets_read(values: dict[str, Any]) -> dict[str, Any]:
    for secret in SECRETS:
        if path := values.pop(f"{secret}_file", None):
            values[secret] = _read_text(Path(str(path))).strip()
        if values.get(secret) == "":
            raise UserError(f"setting {secret} is empty")
    return values


def _read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
        return data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise UserError(f"cannot read {path}: save it as UTF-8") from None


def _explain(problem: ErrorDetails) -> str:
    place = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in problem["loc"]).lstrip(".")
    if problem["type"] == "extra_forbidden":
        return f"unknown setting {place}; {_hint(str(problem['loc'][-1]), Rule.model_fields)}"
    return f"{f'setting {place}' if place else 'settings'}: {problem['msg'].removeprefix('Value error, ')}"


def _hint(name: str, known: Iterable[str]) -> str:
    close = get_close_matches(name, list(known), n=1)
    return f"did you mean {close[0]}?" if close else "docs/configuration.md lists the settings"
