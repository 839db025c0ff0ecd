"""`breakoutd tail`."""

from typing import Annotated

import typer

from breakoutd.cli.flags import Config, Json, Kafka, Url, client_settings

FIRST_HINT_SECONDS, HINT_SECONDS = 1, 300
"""The count of minor breakouts comes once the past ones are in, and then too seldom to bury the major ones."""


def tail(
    kafka: Kafka = None,
    url: Url = None,
    json: Json = False,
    last: Annotated[int, typer.Option(min=0, max=1000, metavar="N", help="Start with this many past breakouts.")] = 10,
    minor: Annotated[bool, typer.Option("--minor", help="Also show the minor breakouts.")] = False,
    config: Config = None,
) -> None:
    """Follow the major breakouts, until stopped. `--json` gives every event."""
    import asyncio
    import contextlib

    from breakoutd.cli.output import as_line, minor_hint, say
    from breakoutd.client import following

    settings = client_settings(config, kafka, url)

    shown = None if json or minor else "major"
    hidden: set[str] = set()
    counted = 0

    async def count_hidden() -> None:
        nonlocal counted
        await asyncio.sleep(FIRST_HINT_SECONDS)
        while True:
            if len(hidden) > counted:
                say(minor_hint(counted := len(hidden)))
            await asyncio.sleep(HINT_SECONDS if counted else FIRST_HINT_SECONDS)

    async def follow() -> None:
        if url:
            events = following.over_http(url, settings, last, say, shown)
        else:
            events = following.through_kafka(settings, last, say, shown)
        counting = asyncio.create_task(count_hidden())
        async with contextlib.aclosing(events):
            async for event in events:
                if shown in (None, event.severity):
                    hidden.discard(event.id)
                    print(event.model_dump_json() if json else as_line(event), flush=True)
                else:
                    hidden.add(event.id)
        counting.cancel()

    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(follow())
