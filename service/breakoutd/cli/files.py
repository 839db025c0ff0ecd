"""What a command reads: the FILE argument with the flags that settle how, or a Prometheus server in its place."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from breakoutd.cli import prometheus
from breakoutd.errors import UserError

if TYPE_CHECKING:
    from breakoutd.feeds.files import Contents
    from breakoutd.settings import Settings

File = Annotated[
    str | None,
    typer.Argument(
        metavar="FILE",
        help="CSV, JSON, Parquet, an export of Prometheus, Graphite or CloudWatch, or any text feed, gzipped or not. "
        "- is standard input.",
        show_default=False,
    ),
]


def _flag(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel="Reading the file", show_default=False)


FLAGS = {
    "date_order": Annotated[
        Literal["dmy", "mdy", "ymd"] | None, _flag("--date-order", "dmy|mdy|ymd", "How to read 03/04/2024.")
    ],
    "decimal": Annotated[str | None, _flag("--decimal", ".|,", "The decimal mark, which settles 1,234.")],
    "delimiter": Annotated[
        str | None, _flag("--delimiter", "CHAR", "What separates cells: a character, tab or space.")
    ],
    "encoding": Annotated[str | None, _flag("--encoding", "NAME", "The text encoding, such as cp1251 or shift_jis.")],
    "timezone": Annotated[
        str | None,
        _flag(
            "--timezone",
            "ZONE",
            "The zone of times that name none, such as Europe/Berlin. Default: the file's own, or else UTC.",
        ),
    ],
    "time_column": Annotated[
        str | None, _flag("--time-column", "COLUMN", "The column of times, by name or by number from 1, or none.")
    ],
    "metric_column": Annotated[str | None, _flag("--metric-column", "COLUMN", "The column of metric names.")],
    "value_columns": Annotated[
        list[str] | None, _flag("--value-column", "COLUMN", "Read only this column of values. May be repeated.")
    ],
    "label_columns": Annotated[
        list[str] | None, _flag("--label-column", "COLUMN", "A column that tells series apart. May be repeated.")
    ],
    "metric": Annotated[
        str | None, _flag("--metric-name", "NAME", "The metric's name, where it would be named after the file.")
    ],
}
"""A flag for each field of `FileOptions`."""


@dataclass(frozen=True, slots=True)
class InputFile:
    """The file or the queries named on the command line, not read yet."""

    path: str | None
    flags: dict[str, Any]
    prometheus_flags: dict[str, Any]
    config: Path | None

    @property
    def given(self) -> bool:
        """Whether the command line names anything to read. Settings may still name queries."""
        return self.path is not None or any(self.prometheus_flags.values())

    def queried(self) -> "Settings | None":
        """The settings of the queries that are to be read, or None for a file. Raises `UserError`."""
        if self.path is not None:
            if any(self.prometheus_flags.values()):
                raise UserError("give either FILE, or --prometheus with --query, --since and --step")
            return None
        settings = prometheus.settings_with(self.config, **self.prometheus_flags)
        if not settings.queries:
            raise typer.BadParameter("give FILE, or --prometheus URL --query EXPR")
        if any(self.flags.values()):
            raise UserError("the flags for reading a file do not apply to --prometheus")
        return settings

    def read(self) -> "Contents":
        """Read it, with a progress bar and any warnings on standard error. Raises `UserError`."""
        if settings := self.queried():
            return prometheus.read_contents(settings)
        assert self.path is not None
        from rich.console import Console
        from rich.progress import Progress

        from breakoutd.feeds.files import FileOptions, read_file

        given: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value for name, value in self.flags.items() if value
        }
        console = Console(stderr=True)
        # A bar would draw over what a user types into standard input.
        with Progress(console=console, transient=True, disable=not console.is_terminal or self.path == "-") as bar:
            task = bar.add_task("Reading", total=1)
            contents = read_file(self.path, FileOptions(**given), lambda done: bar.update(task, completed=done))
        for note in contents.notes:
            console.print(f"Note: {note}", style="yellow", markup=False, highlight=False, emoji=False, soft_wrap=True)
        return contents


def reads_file(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the FILE argument and all these flags, in place of its first parameter, which gets an `InputFile`.

    @reads_file
    def replay(file: InputFile, json: bool = False) -> None:
        contents = file.read()
    """
    first, *own = inspect.signature(command, eval_str=True).parameters.values()
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [
        inspect.Parameter(first.name, keyword, default=None, annotation=File),
        *(parameter.replace(kind=keyword) for parameter in own),
        *(inspect.Parameter(f"file_{name}", keyword, default=None, annotation=flag) for name, flag in FLAGS.items()),
        *(inspect.Parameter(name, keyword, default=None, annotation=flag) for name, flag in prometheus.FLAGS.items()),
    ]

    @functools.wraps(command)
    def with_file(**arguments: Any) -> None:
        flags = {name: arguments.pop(f"file_{name}") for name in FLAGS}
        queried = {name: arguments.pop(name) for name in prometheus.FLAGS}
        command(InputFile(arguments.pop(first.name), flags, queried, arguments.get("config")), **arguments)

    with_file.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_file.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_file
