"""`breakoutd replay`."""

from functools import cache
from typing import TYPE_CHECKING, Annotated

import typer

from breakoutd.cli.files import InputFile, reads_file
from breakoutd.cli.flags import Config, Json
from breakoutd.cli.prometheus import read_parts
from breakoutd.errors import UserError

if TYPE_CHECKING:
    from breakoutd.events import Event
    from breakoutd.feeds.files import Contents
    from breakoutd.offline.replay import Replay, Replayed
    from breakoutd.settings import Settings

DROPPED = {
    "filtered": "the keep and drop settings exclude",
    "repeated": "repeated a timestamp of their series",
    "late": "were older than their series' newest",
    "ahead": "were dated far ahead of their series",
    "bucket": "were buckets, with no quantiles set",
    "series_limit": "were in series beyond max_series",
}
FILE_TOO_SHORT = "If a column cut one series into many, name the right ones with --label-column."
QUERY_TOO_SHORT = "A longer --since or a finer --step may give more."


@reads_file
def replay(
    file: InputFile,
    json: Json = False,
    minor: Annotated[bool, typer.Option("--minor", help="Also show the minor breakouts.")] = False,
    config: Config = None,
) -> None:
    """Backtest: the breakouts that the service would raise on this history."""
    from breakoutd.cli.output import progress_bar, telling_of_compilation
    from breakoutd.settings import load_settings

    queried = file.queried()
    settings = queried or load_settings(config)
    run = cache(lambda: _loaded(settings))  # Only once there are samples, so that a mistake is told at once.
    contents = None if queried else file.read()
    with telling_of_compilation():
        if contents is None:
            read_parts(settings, lambda batch, done: run().feed(batch), "Reading and detecting")
        else:
            with progress_bar("Detecting", len(contents.batch)) as advance:
                run().feed(contents.batch, advance)
        replayed = run().finish()
    if contents is not None and not replayed.events:
        contents.check_all_clear()
    if json:
        for event in replayed.events:
            print(event.model_dump_json())
    elif replayed.events:
        _print_table(replayed.events, contents, minor)
    _summarise(replayed, json, QUERY_TOO_SHORT if queried else FILE_TOO_SHORT)


def _loaded(settings: "Settings") -> "Replay":
    from breakoutd.offline.replay import Replay

    return Replay(settings)


def _print_table(events: "list[Event]", contents: "Contents | None", minor: bool) -> None:
    import numpy as np

    from breakoutd.cli.output import print_table
    from breakoutd.clock import from_datetime

    if contents is None or contents.timed:
        print_table(events, minor=minor)
        return
    batch, numbers = contents.batch, {one.series_id: at for at, one in enumerate(contents.batch.series)}

    def rows(event: "Event") -> tuple[str, str]:
        """Each series' made-up times start alike, so only its own tell the row. A merged one goes by any series."""
        own = np.flatnonzero(batch.which == numbers[event.series_id]) if event.series_id in numbers else slice(None)
        times, places = batch.times[own], contents.rows[own]
        moments = map(from_datetime, (event.timestamp, event.detected_at))
        began, confirmed = (places[times <= moment].max(initial=0) for moment in moments)
        return str(began), str(confirmed)

    print_table(events, rows, "row", minor)


def _summarise(replayed: "Replayed", json: bool, advice: str) -> None:
    from breakoutd.cli.output import counted, say

    for reason, count in replayed.dropped.items():
        say(f"Note: left out {counted(count, 'sample')} that {DROPPED.get(reason, f'were dropped as {reason}')}.")
    for table in replayed.unmatched:
        say(f"Note: {table} matches no series, or only those that an earlier one takes.")
    lengths = replayed.lengths
    size = f"{counted(lengths.total(), 'sample')} of {len(lengths):,} series"
    warming = [reason for reason in replayed.silent if reason.startswith("warming up")]
    if not replayed.events and 0 < len(warming) == sum(len(shard.series_at) for shard in replayed.shards):
        raise UserError(
            f"no series is long enough to judge: of {size}, the longest has {max(lengths.values()):,} "
            f"({warming[0]}). `breakoutd detect` needs only 10. {advice}"
        )
    if replayed.silent:
        say(f"Note: {len(replayed.silent):,} series could not alert by the end ({replayed.silent[0]}).")
    if json:
        return
    if replayed.events:
        say(f"{counted(len(replayed.events), 'breakout')} in {size}.")
    else:
        print(f"No breakouts in {size}. Spikes are ignored on purpose.")
