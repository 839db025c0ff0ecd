"""`breakoutd replay`."""

from typing import TYPE_CHECKING, Annotated

import typer

from breakoutd.cli.files import InputFile, reads_file
from breakoutd.cli.flags import Config, Json

if TYPE_CHECKING:
    from breakoutd.events import Event
    from breakoutd.feeds.files import Contents
    from breakoutd.offline.replay import Replayed

DROPPED = {
    "filtered": "the keep and drop settings exclude",
    "repeated": "repeated a timestamp of their series",
    "late": "were older than their series' newest",
    "series_limit": "were in series beyond max_series",
}


@reads_file
def replay(
    file: InputFile,
    json: Json = False,
    minor: Annotated[bool, typer.Option("--minor", help="Also show the minor breakouts.")] = False,
    config: Config = None,
) -> None:
    """Backtest: the breakouts that the service would raise on this history."""
    from breakoutd.cli.output import progress_bar
    from breakoutd.settings import load_settings

    settings = load_settings(config)
    contents = file.read()
    with progress_bar("Loading kernels (the first run compiles them)", None):
        from breakoutd.offline.replay import replay as run
        from edm.stream.bank import compile_kernels

        compile_kernels()
    with progress_bar("Detecting", len(contents.batch)) as advance:
        replayed = run(contents.batch, settings, advance)
    if json:
        for event in replayed.events:
            print(event.model_dump_json())
    elif replayed.events:
        _print_table(replayed.events, contents, minor)
    _summarise(replayed, contents, json)


def _print_table(events: "list[Event]", contents: "Contents", minor: bool) -> None:
    from breakoutd.cli.output import print_table
    from breakoutd.clock import from_datetime

    if contents.timed:
        print_table(events, minor=minor)
        return
    row_at = dict(zip(contents.batch.times.tolist(), contents.rows.tolist(), strict=True))

    def rows(event: "Event") -> tuple[str, str]:
        return str(row_at[from_datetime(event.timestamp)]), str(row_at[from_datetime(event.detected_at)])

    print_table(events, rows, "row", minor)


def _summarise(replayed: "Replayed", contents: "Contents", json: bool) -> None:
    from breakoutd.cli.output import counted, say

    for reason, count in replayed.dropped.items():
        if count:
            say(f"Note: left out {counted(count, 'sample')} that {DROPPED[reason]}.")
    if replayed.silent:
        say(f"Note: {len(replayed.silent):,} series could not alert by the end ({replayed.silent[0]}).")
    if not json:
        size = f"{counted(len(contents.batch), 'sample')} of {len(contents.batch.series):,} series"
        if replayed.events:
            say(f"{counted(len(replayed.events), 'breakout')} in {size}.")
        else:
            print(f"No breakouts in {size}. Spikes are ignored on purpose.")
