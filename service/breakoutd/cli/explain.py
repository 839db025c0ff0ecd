"""`breakoutd explain`."""

from dataclasses import replace
from datetime import UTC, datetime, time, timedelta, tzinfo
from typing import TYPE_CHECKING, Annotated

import typer

from breakoutd.cli.files import InputFile, reads_file
from breakoutd.cli.flags import Config, Url, client_settings
from breakoutd.errors import UserError

if TYPE_CHECKING:
    from breakoutd.feeds.files import Contents
    from breakoutd.index.suspects import Explanation
    from breakoutd.settings import Settings

FAINT_SHOWN = 3
"""The table is filled up to this many with suspects that do not stand out."""


@reads_file
def explain(
    file: InputFile,
    url: Url = None,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Such as 14:05, 2024-01-03T14:05Z or a Unix time; for a file without times, a row. "
            "Default: the start of the largest incident.",
        ),
    ] = None,
    by: Annotated[str | None, typer.Option(metavar="LABEL", help="The label to group by. Default: found.")] = None,
    label: Annotated[
        list[str] | None, typer.Option(metavar="K=V", help="Only series with this label. May be repeated.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print a suspect a line, as JSON.")] = False,
    config: Config = None,
) -> None:
    """What changed at a moment: the services or hosts likeliest to be the cause."""
    from breakoutd import clock
    from breakoutd.cli.output import say
    from breakoutd.feeds.files.dates import find_zone

    if url and file.given:
        raise UserError("give only one of FILE, --prometheus and --url")
    if not all("=" in text for text in label or ()):
        raise UserError("give each --label as name=value")
    zone = find_zone(name) if (name := file.flags["timezone"]) else UTC
    if file.path is None:  # The zone is then that of `--at` alone.
        file = replace(file, flags=file.flags | {"timezone": None})
    contents = None
    if url:
        moment = _moment(at, zone, clock.now()) if at else None
        explanation = _ask_service(url, client_settings(config, None, url), moment, by, label or [])
    else:
        from breakoutd.cli.output import progress_bar, telling_of_compilation
        from breakoutd.settings import load_settings

        settings, contents = load_settings(config), file.read()
        moment = _moment_in(contents, at, zone) if at else None
        with telling_of_compilation(), progress_bar("Comparing", None):
            from breakoutd.offline.explain import explain_batch

            labels = [text.partition("=")[::2] for text in label or ()]
            explanation = explain_batch(contents.batch, settings, moment, by, labels)
    if json:
        for suspect in explanation.items:
            print(suspect.model_dump_json())
        if not any(suspect.stands_out for suspect in explanation.items):
            say(explanation.summary)
    else:
        _print_table(explanation, zone, contents)


def _moment(text: str, zone: tzinfo, latest: int) -> int:
    """A time of day is the last such time up to `latest`."""
    from breakoutd import clock
    from breakoutd.feeds.reasons import Refused
    from breakoutd.feeds.times import from_stamp

    try:
        if ":" in text[:3]:
            of_day = time.fromisoformat(text if text[2] == ":" else f"0{text}")
            end = clock.to_datetime(latest).astimezone(of_day.tzinfo or zone)
            moment = datetime.combine(end.date(), of_day, end.tzinfo)
            return clock.from_datetime(moment if moment <= end else moment - timedelta(days=1))
        if text[4:5] == "-":
            moment = datetime.fromisoformat(text.upper())
            text = moment.replace(tzinfo=moment.tzinfo or zone).isoformat()
        micros = from_stamp(text)
        clock.to_datetime(micros).astimezone(zone)
    except (ValueError, IndexError, OverflowError, Refused):
        raise UserError("--at needs a time such as 14:05, 2024-01-03T14:05Z or 1704290700") from None
    return micros


def _moment_in(contents: "Contents", text: str, zone: tzinfo) -> int:
    from breakoutd.clock import to_datetime

    if contents.timed:
        ends = int(contents.batch.times.min()), int(contents.batch.times.max())
        if not ends[0] <= (moment := _moment(text, zone, ends[1])) <= ends[1]:
            first, last = (_when(to_datetime(end), zone, None) for end in ends)
            raise UserError(f"--at lies outside the samples, which run from {first} to {last}")
        return moment
    if text.isdecimal() and len(text) < 18 and len(times := contents.batch.times[contents.rows == int(text)]):
        return int(times[0])
    raise UserError(f"the file has no times, so --at needs a row, from 0 to {contents.rows.max(initial=0)}")


def _when(at: datetime, zone: tzinfo, contents: "Contents | None") -> str:
    from breakoutd.clock import from_datetime

    if contents and not contents.timed:
        return f"row {contents.rows[contents.batch.times >= from_datetime(at)].min()}"
    return f"{at.astimezone(zone):%Y-%m-%d %H:%M:%S %Z}"


def _ask_service(url: str, settings: "Settings", at: int | None, by: str | None, labels: list[str]) -> "Explanation":
    import httpx

    from breakoutd.client.http import connect, refusal, unreachable
    from breakoutd.clock import to_datetime
    from breakoutd.index.suspects import Explanation

    query = {"at": "" if at is None else to_datetime(at).isoformat(), "by": by or "", "label": labels}
    with connect(httpx.Client, url, settings) as client:
        try:
            reply = client.get("/v1/suspects", params=query)
        except httpx.TransportError as error:
            raise unreachable(client.base_url, error) from None
    try:
        return Explanation.model_validate_json(reply.content)
    except ValueError:
        raise refusal(reply, "BREAKOUTD_READ_TOKEN") from None


def _print_table(explanation: "Explanation", zone: tzinfo, contents: "Contents | None") -> None:
    from rich.table import Table
    from rich.text import Text

    from breakoutd.cli.output import figures, show
    from breakoutd.logs import printable, series_name

    if explanation.at:
        among = f", in {explanation.compared:,} series" if explanation.compared else ""
        print(f"At {_when(explanation.at, zone, contents)}{among}:", end=" ")
    print(printable(explanation.summary))
    table = Table(box=None, pad_edge=False, header_style="bold")
    table.add_column("suspect", overflow="fold")
    table.add_column("score", justify="right")
    table.add_column("evidence", overflow="fold")
    for heading in ("before", "after", "change"):
        table.add_column(heading, justify="right", no_wrap=True)
    for place, suspect in enumerate(explanation.items):
        if not suspect.stands_out and place >= FAINT_SHOWN:
            break
        name = ", ".join(map("=".join, suspect.labels.items())) or suspect.evidence[0].metric
        lead = [printable(name) + ("" if suspect.stands_out else " (unsure)"), f"{suspect.score:.1f}"]
        rows = [
            [
                series_name(one.metric, dict(sorted(one.labels.items() - suspect.labels.items())))
                + ("" if one.kind == "shift" else f" ({one.kind})"),
                *(() if one.kind == "silence" else figures(one.before, one.after, one.after - one.before)),
            ]
            for one in suspect.evidence
        ]
        rows += [[printable(f"marker, {_when(one.time, zone, None)}: {one.text}")] for one in suspect.markers]
        for row in rows:
            table.add_row(*map(Text, lead + row), style=None if suspect.stands_out else "dim")
            lead = ["", ""]
    if table.rows:
        show(table)
