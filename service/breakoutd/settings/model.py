"""Every setting, with its default."""

import os
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from breakoutd.rules import PROCESS_LABELS, Merge, Rule
from breakoutd.settings.values import (
    Brokers,
    Commas,
    Format,
    Headers,
    Pattern,
    Queries,
    Seconds,
    SecretUrl,
    SecretUrls,
    SigningSecret,
    Token,
    Topic,
    Url,
)

PREFIX = "BREAKOUTD_"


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

    kafka: Brokers | None = None
    kafka_tls: bool = False
    kafka_ca_file: Path | None = None
    kafka_cert_file: Path | None = None
    kafka_key_file: Path | None = None
    kafka_sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None = None
    kafka_username: str | None = None
    kafka_password: SecretStr | None = None
    kafka_token_url: SecretUrl = None
    kafka_scope: str | None = None
    session_timeout: Seconds = 10

    group: Topic = "breakoutd"
    input_topics: Annotated[list[Topic], NoDecode, Commas, Field(min_length=1)] = ["metrics"]
    input_pattern: Pattern | None = None
    output_topic: Topic = "breakouts"
    formats: dict[str, Format] = {}
    partitions: int = Field(12, ge=1, le=4096)
    replication_factor: int | None = Field(None, ge=1, le=32)
    reorder_grace: Seconds = 0.5

    prometheus_url: SecretUrl = None
    prometheus_token: Token = None
    prometheus_headers: Headers = {}
    queries: Queries = []
    prometheus_since: Seconds = 14 * 86_400
    prometheus_step: Annotated[Seconds, Field(ge=1)] = 60
    prometheus_delay: Seconds = 35

    keep: Annotated[list[str], NoDecode, Commas] = []
    drop: Annotated[list[str], NoDecode, Commas] = []
    rules: list[Rule] = []
    process_labels: Annotated[list[str], NoDecode, Commas] = list(PROCESS_LABELS)
    merge: list[Merge] = []
    quantiles: Annotated[list[Annotated[float, Field(gt=0, lt=1)]], NoDecode, Commas, Field(max_length=8)] = [0.95]

    max_series: int = Field(250_000, ge=1)
    series_idle: Seconds = 7 * 86_400
    retention: Seconds = 30 * 86_400
    checkpoint_interval: Seconds = 30

    notify: Literal["major", "all"] = "major"
    resolve_after: Seconds = 3600
    public_url: Url | None = None
    alertmanager_url: SecretUrls = None
    webhook_url: SecretUrl = None
    webhook_secret: SigningSecret = None
    slack_url: SecretUrl = None

    @model_validator(mode="after")
    def _agree(self) -> Self:
        credentials = (self.kafka_sasl, self.kafka_username, self.kafka_password)
        if any(credentials) and not all(credentials):
            raise ValueError("kafka_sasl, kafka_username and kafka_password go together")
        if (self.kafka_sasl == "OAUTHBEARER") != bool(self.kafka_token_url):
            raise ValueError("kafka_sasl = OAUTHBEARER and kafka_token_url go together")
        if bool(self.webhook_url) != bool(self.webhook_secret):
            raise ValueError("webhook_url and webhook_secret go together")
        if self.output_topic in self.input_topics:
            raise ValueError("output_topic cannot also be one of input_topics")
        return self


SECRETS = [name for name, field in Settings.model_fields.items() if field.annotation == SecretStr | None]
NAMES = [*Settings.model_fields, *(f"{secret}_file" for secret in SECRETS)]
