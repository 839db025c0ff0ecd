"""Events and progress, for people."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from breakoutd.events import Event
from breakoutd.logs import printable, series_name

UNWRAPPED_WIDTH = 10_000
"""For output that goes to a file or a pipe, where a row should stay on one line."""


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@contextmanager
def progress_bar(doing: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each amount done. Shows only on a terminal, and leaves no trace."""
    console = Console(stderr=True)
    columns = TextColumn(doing), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(doing, total=total)
        yield lambda amount: bar.advance(task, amount)


@contextmanager
def telling_of_compilation() -> Iterator[None]:
    """Say once, on a terminal or not, if a kernel is missing from the cache, and take a second core for the work."""
    from breakoutd.runtime.compiling import DECISIONS, on_first_compilation, sharing_compilation

    message = "Compiling the detector for this machine. That can take half a minute, and is kept for later runs."
    with on_first_compilation(lambda: say(message)), sharing_compilation(DECISIONS):
        yield


def print_table(
    events: Sequence[Event],
    when: Callable[[Event], tuple[str, str]] | None = None,
    unit: str = "UTC",
    minor: bool = False,
) -> None:
    """The major ones, and with `minor` the others after them.

    `when` gives the texts for where an event began and was confirmed, if they are not its times.
    """
    shown = sorted((event for event in events if minor or event.severity == "major"), key=lambda one: one.severity)
    table = Table(box=None, pad_edge=False, header_style="bold")
    table.add_column("series", overflow="fold")
    for heading in (f"began ({unit})", "confirmed", "kind"):
        table.add_column(heading, no_wrap=True)
    for heading in ("before", "after", "change"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("why")
    for event in shown:
        name = series_name(event.metric, event.labels)
        sizes = ("", "", "") if event.kind == "silence" else figures(event.before, event.after, event.change)
        cells = name, *(when or _times)(event), _kind(event), *sizes
        table.add_row(*map(Text, (*cells, _why(event))), style="dim" if event.severity == "minor" else None)
    if shown:
        show(table)
    if hidden := len(events) - len(shown):
        print(("" if shown else "No major breakouts. ") + minor_hint(hidden))


def minor_hint(count: int) -> str:
    return f"--minor shows {counted(count, 'minor breakout')}: real, but small or usual for the series."


def show(table: Table) -> None:
    Console(width=None if sys.stdout.isatty() else UNWRAPPED_WIDTH).print(table)


def as_line(event: Event) -> str:
    before, after, change = figures(event.before, event.after, event.change)
    name = series_name(event.metric, event.labels)
    what = _kind(event) + ("" if event.kind == "silence" else f" {change}, from {before} to {after}")
    return f"{_times(event)[0]}  {name}  {what}" + (f"  ({why})" if (why := _why(event)) else "")


def _why(event: Event) -> str:
    return printable(": ".join(filter(None, ["minor" if event.severity == "minor" else "", event.reason])))


def _times(event: Event) -> tuple[str, str]:
    return f"{event.timestamp:%Y-%m-%d %H:%M:%S}", f"{event.detected_at - event.timestamp}".split(".")[0] + " later"


def _kind(event: Event) -> str:
    if event.kind == "silence":
        return "is back" if event.reverts else "went silent"
    return f"{event.kind} {event.direction}{' (return)' if event.reverts else ''}"


def figures(before: float, after: float, change: float) -> tuple[str, str, str]:
    """The two medians get as many digits as it takes to tell them apart."""
    for digits in range(4, 18):
        old, new = _number(before, digits), _number(after, digits)
        if old != new or before == after:
            break
    relative = change / abs(before) if before else 0
    return old, new, f"{relative:+,.0%}" if 0.01 <= abs(relative) < 1000 else f"{change:+.3g}"


def _number(value: float, digits: int) -> str:
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:,.{digits}g}"
