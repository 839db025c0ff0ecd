"""`breakoutd check`."""

from typing import Annotated

import typer

from breakoutd.cli.flags import Config
from breakoutd.errors import UserError

EXIT = {"pass": 0, "fail": 1, "pending": 3}
ERROR = 2


def check(
    url: Annotated[str, typer.Option("--url", metavar="URL", help="A running service, such as http://127.0.0.1:8000.")],
    since: Annotated[
        str, typer.Option(metavar="TIME", help="When the deploy began: RFC 3339, a Unix time, or how long ago, as 10m.")
    ],
    label: Annotated[list[str] | None, typer.Option(metavar="K=V", help="Selects the series. May be repeated.")] = None,
    metric: Annotated[str | None, typer.Option(metavar="NAME", help="Only this metric.")] = None,
    wait: Annotated[str, typer.Option(metavar="15m", help="How long to wait while it is pending.")] = "0s",
    json: Annotated[bool, typer.Option("--json", help="Print the verdict as JSON.")] = False,
    config: Config = None,
) -> None:
    """The verdict on a deploy. Exits 0 for pass, 1 for fail, 3 for pending and 2 for an error."""
    import json as encoding
    import traceback

    from breakoutd.cli.flags import client_settings
    from breakoutd.cli.output import as_line, say
    from breakoutd.client.checking import verdict
    from breakoutd.events import Event
    from breakoutd.logs import printable

    try:
        if not url or not all(pair.partition("=")[0] and "=" in pair for pair in label or ()):
            raise UserError("give each --label as NAME=VALUE" if url else "--url is empty")
        query = {"since": _moment(since), "label": label or [], "metric": metric or ""}
        reply = verdict(url, client_settings(config, None, url), query, _seconds(wait, "--wait"), say)
        lines = [f"{reply['verdict'].upper()}: {printable(reply['reason'])}"]
        lines += [as_line(event) for one in reply.get("breakouts", ()) if (event := Event.read(encoding.dumps(one)))]
    except Exception as error:  # Any other exit status would read as a verdict.
        if not isinstance(error, UserError):
            traceback.print_exc()
        say(f"Error: {error}")
        raise typer.Exit(ERROR) from None
    print(encoding.dumps(reply) if json else "\n".join(lines))
    raise typer.Exit(EXIT[reply["verdict"]])


def _moment(since: str) -> str:
    """A length of time is fixed once, so that waiting does not move the deploy."""
    from breakoutd import clock
    from breakoutd.samples import SECOND

    if not since.endswith(tuple("smhdw")):
        return since
    return str(max(0, clock.now() - round(_seconds(since, "--since") * SECOND)))


def _seconds(text: str, flag: str) -> float:
    from breakoutd.settings.values import seconds

    try:
        return float(seconds(text))
    except ValueError as error:
        raise UserError(f"{flag}: {error}") from None
