"""Flags that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from breakoutd.errors import UserError

if TYPE_CHECKING:
    from breakoutd.settings import Settings

Kafka = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Kafka brokers, with commas between several.")]
Url = Annotated[
    str | None, typer.Option("--url", metavar="URL", help="A running service, such as http://127.0.0.1:8000.")
]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML file of settings and rules.")]
Json = Annotated[bool, typer.Option("--json", help="Print an event a line, as JSON.")]


def client_settings(config: Path | None, kafka: str | None, url: str | None) -> "Settings":
    """Settings for a command that talks to a service through Kafka or, where `url` is given, over HTTP."""
    from breakoutd import logs
    from breakoutd.settings import load_settings

    settings = load_settings(config, kafka=kafka)
    if (kafka and url) or not (url or settings.kafka):
        raise UserError("give either --kafka HOST:PORT or --url URL")
    logs.configure(settings.log_level, settings.log_format)
    return settings
