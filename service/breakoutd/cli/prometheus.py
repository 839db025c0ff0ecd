"""The flags that name a Prometheus server and queries, and the reading of their history by a command."""

from collections import Counter
from collections.abc import Callable
from contextlib import aclosing, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from breakoutd.errors import UserError

if TYPE_CHECKING:
    from breakoutd.feeds.files import Contents
    from breakoutd.samples import Batch
    from breakoutd.settings import Settings

FLAG_OF = {
    "prometheus_url": "--prometheus",
    "queries": "--query",
    "prometheus_since": "--since",
    "prometheus_step": "--step",
}


def _flag(setting: str, metavar: str, help: str) -> Any:
    panel = "Reading from Prometheus"
    return typer.Option(FLAG_OF[setting], metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


Address = Annotated[str | None, _flag("prometheus_url", "URL", "A server to read, such as http://127.0.0.1:9090.")]
Queries = Annotated[list[str] | None, _flag("queries", "EXPR", "PromQL: a selector or an expression. May be repeated.")]
Since = Annotated[str | None, _flag("prometheus_since", "LENGTH", "How much history to read. Default: 14d.")]
Step = Annotated[str | None, _flag("prometheus_step", "LENGTH", "Read at most one sample in this time. Default: 1m.")]
FLAGS = {"prometheus_url": Address, "queries": Queries, "prometheus_since": Since, "prometheus_step": Step}


def settings_with(config: Path | None, **flags: Any) -> "Settings":
    """`load_settings`, where these flags may be among those given."""
    from breakoutd.settings import load_settings

    if (url := flags.get("prometheus_url")) and "://" not in url:
        flags["prometheus_url"] = f"http://{url}"
    flags["queries"] = flags.get("queries") or None
    try:
        settings = load_settings(config, **flags)
    except UserError as error:
        message = str(error)
        for setting, flag in FLAG_OF.items():
            message = message.replace(f"setting {setting}", flag) if flags.get(setting) is not None else message
        raise UserError(message) from None
    if settings.queries and not settings.prometheus_url:
        raise UserError("a query needs a server: give --prometheus URL, or set prometheus_url")
    if settings.prometheus_url and not settings.queries:
        raise UserError("""say what to read from Prometheus: give --query, such as --query '{job="api"}'""")
    return settings


def read_parts(
    settings: "Settings", take: "Callable[[Batch, float], None]", doing: str = "Reading", thin: bool = True
) -> list[str]:
    """Give `take` each part of the history, oldest first, with the share done. Prints notes, and returns them."""
    import asyncio

    from breakoutd.cli.output import counted, progress_bar, say
    from breakoutd.sources.prometheus.reader import history

    notes: list[str] = []
    dropped: Counter[str] = Counter()

    def note(text: str) -> None:
        if text not in notes:
            notes.append(text)
            say(f"Note: {text.removesuffix('.')}.")

    async def read(advance: Callable[[int], None]) -> None:
        shown = 0
        taking = asyncio.create_task(asyncio.sleep(0))
        async with aclosing(history(settings, note, thin)) as parts:
            async for part, done in parts:  # The next is fetched while one is taken.
                await taking
                taking = asyncio.create_task(asyncio.to_thread(take, part.batch, done))
                dropped.update(part.dropped)
                advance(round(100 * done) - shown)
                shown = round(100 * done)
        await taking

    # Not `asyncio.run`, which would have Ctrl-C wait for a thread that is compiling.
    with progress_bar(doing, 100) as advance, closing(asyncio.new_event_loop()) as loop:
        loop.run_until_complete(read(advance))
    if dropped:
        note(f"skipped {counted(dropped.total(), 'sample')}: {', '.join(dropped)}")
    return notes


def read_contents(settings: "Settings") -> "Contents":
    """As if it were a file with a row for each step."""
    from breakoutd.feeds.files import Contents
    from breakoutd.feeds.limits import MAX_CELLS
    from breakoutd.samples import SECOND
    from breakoutd.sources.prometheus.matrix import joined

    batches: list[Batch] = []
    shares = [0.0]

    def take(batch: "Batch", done: float) -> None:
        batches.append(batch)
        expected = sum(map(len, batches)) + len(batch) * (1 - done) / (done - shares[-1])
        if expected > MAX_CELLS:
            raise UserError(
                f"that is about {expected / 1e6:,.0f} million samples, and the limit is {MAX_CELLS / 1e6:,.0f}: "
                "give a shorter --since, a longer --step or a narrower --query"
            )
        shares.append(done)

    notes = read_parts(settings, take)
    if not len(batch := joined(batches)):
        raise UserError("the queries gave no sample that can be used")
    return Contents(batch, (batch.times - batch.times[0]) // round(settings.prometheus_step * SECOND), True, notes)
