"""The `breakoutd` command."""

import contextlib
import os
import signal
import sys
from typing import Annotated, NoReturn

import typer

from breakoutd.cli.check import check
from breakoutd.cli.detect import detect
from breakoutd.cli.explain import explain
from breakoutd.cli.publish import publish
from breakoutd.cli.replay import replay
from breakoutd.cli.serve import serve
from breakoutd.cli.tail import tail
from breakoutd.errors import Unavailable, UserError
from breakoutd.logs import printable

UNUSED_MODULES = ("scipy", "httpx._main")
"""Numba and httpx load these wherever they can, which takes 20 MB and a fifth of a second."""

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
)
app.command()(serve)
app.command()(replay)
app.command()(detect)
app.command()(explain)
app.command()(publish)
app.command()(tail)
app.command()(check)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"breakoutd {version('breakoutd')}")
        raise typer.Exit


@app.callback()
def about(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Finds lasting changes, never spikes, in metric feeds."""


def main() -> None:
    for name in UNUSED_MODULES:
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app()
    except (UserError, Unavailable) as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        _leave(1)
    except KeyboardInterrupt:
        _leave(130)
    except SystemExit as leaving:
        _leave(int(leaving.code or 0))


def _leave(status: int) -> NoReturn:
    """Exit without waiting for worker threads, which may be deep in a kernel or its compilation."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    os._exit(status)
