"""`breakoutd tail`."""

from typing import Annotated

import typer

from breakoutd.cli.flags import Config, Json, Kafka, Url, client_settings


def tail(
    kafka: Kafka = None,
    url: Url = None,
    json: Json = False,
    last: Annotated[int, typer.Option(min=0, max=1000, metavar="N", help="Start with this many past breakouts.")] = 10,
    config: Config = None,
) -> None:
    """Follow breakouts, until stopped."""
    import asyncio
    import contextlib

    from breakoutd.cli.output import as_line, say
    from breakoutd.client import following

    settings = client_settings(config, kafka, url)

    async def follow() -> None:
        events = following.over_http(url, settings, last, say) if url else following.through_kafka(settings, last, say)
        async with contextlib.aclosing(events):
            async for event in events:
                print(event.model_dump_json() if json else as_line(event), flush=True)

    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(follow())
