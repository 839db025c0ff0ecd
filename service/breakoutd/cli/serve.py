"""`breakoutd serve`."""

from pathlib import Path
from typing import Annotated

import typer

from breakoutd.cli.flags import Config, Kafka


def serve(
    kafka: Kafka = None,
    host: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Where to listen. Default: 127.0.0.1.")] = None,
    port: Annotated[int | None, typer.Option(metavar="NUMBER", help="Default: 8000.")] = None,
    data_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where state is kept without Kafka. Default: ./breakoutd-data.")
    ] = None,
    config: Config = None,
    demo: Annotated[bool, typer.Option("--demo", help="Also feed it lifelike generated metrics.")] = False,
    allow_unauthenticated: Annotated[
        bool, typer.Option("--allow-unauthenticated", help="Listen beyond loopback without a token.")
    ] = False,
) -> None:
    """Run the service: on Kafka, or with no broker on SQLite, fed by POST /v1/samples."""
    from breakoutd import logs
    from breakoutd.runtime.listener import listen
    from breakoutd.settings import load_settings

    switches = {"demo": demo or None, "allow_unauthenticated": allow_unauthenticated or None}
    settings = load_settings(config, kafka=kafka, host=host, port=port, data_dir=data_dir, **switches)
    logs.configure(settings.log_level, settings.log_format)
    listener = listen(settings)

    from breakoutd.runtime.server import run

    run(settings, listener)
