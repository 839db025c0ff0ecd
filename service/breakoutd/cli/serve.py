"""`breakoutd serve`."""

from pathlib import Path
from typing import Annotated

import typer

from breakoutd.cli.flags import Config, Kafka
from breakoutd.cli.prometheus import Address, Queries, Since, Step, settings_with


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
    prometheus: Address = None,
    query: Queries = None,
    since: Since = None,
    step: Step = None,
) -> None:
    """Run the service: on Kafka, or with no broker on SQLite, fed by POST /v1/samples or from Prometheus."""
    from breakoutd import logs
    from breakoutd.runtime.listener import listen

    switches = {"demo": demo or None, "allow_unauthenticated": allow_unauthenticated or None}
    queried = {"prometheus_url": prometheus, "queries": query, "prometheus_since": since, "prometheus_step": step}
    settings = settings_with(config, kafka=kafka, host=host, port=port, data_dir=data_dir, **switches, **queried)
    logs.configure(settings.log_level, settings.log_format)
    listener = listen(settings)
    if settings.queries:
        import asyncio

        from breakoutd.sources.prometheus.source import check_queries

        asyncio.run(check_queries(settings))

    from breakoutd.runtime.server import run

    run(settings, listener)
