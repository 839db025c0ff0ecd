"""Reads the files that `replay`, `detect` and `publish` take, as people really save them.

The rule throughout: read what the file shows, say so where something is assumed or skipped, and refuse, naming the
flag that settles it, where it could mean two things.
"""

import re
from collections.abc import Callable
from pathlib import PurePath

from breakoutd.errors import UserError
from breakoutd.feeds.files import source
from breakoutd.feeds.files.contents import Contents
from breakoutd.feeds.files.csv_file import read_csv
from breakoutd.feeds.files.feed_file import is_feed, read_feed
from breakoutd.feeds.files.headings import tidy
from breakoutd.feeds.files.options import FileOptions
from breakoutd.feeds.files.query_range import is_reply, read_reply

__all__ = ["Contents", "FileOptions", "read_bytes", "read_file"]

NO_OPTIONS = FileOptions()
MOST_NOTES = 10

EXTENSIONS = re.compile(r"(?<=.)(?:\.[a-z][a-z0-9]{1,5})?(?:\.(?:gz|bz2|xz|zip))?$", re.IGNORECASE)
ASIDE = re.compile(rb"^(?:```\w*|// .*?)(?=\r?$)", re.MULTILINE)
"""A Markdown fence or a comment, which come along when text is pasted."""
JSON_VALUES = re.compile(rb'\s*(?:\{\s*"values"\s*:\s*)?\[((?:[-+\d.eE,\s]|null|NaN)*+)\]\s*\}?\s*')
"""A bare array of numbers, or the body that POST /v1/detect takes."""
LINE_OF_VALUES = re.compile(rb"\s*+(-?[\d.]++(?:(?:, *+| ++)-?[\d.]++){4,}+)\s*+")


def read_file(
    path: str, options: FileOptions = NO_OPTIONS, progress: Callable[[float], None] | None = None
) -> Contents:
    """Read a file, or standard input for "-". `progress` is told the share that is done. Raises `UserError`."""
    printable = path.encode(errors="surrogateescape").decode(errors="replace")
    name = "stdin" if path == "-" else tidy(EXTENSIONS.sub("", PurePath(printable).name, count=1))
    try:
        return read_bytes(source.load(path), name, options, progress)
    except UserError as error:
        shown = "standard input" if path == "-" else printable if printable.isprintable() else repr(printable)
        raise UserError(f"Cannot read {shown}: {error}") from None


def read_bytes(
    data: bytes, name: str, options: FileOptions = NO_OPTIONS, progress: Callable[[float], None] | None = None
) -> Contents:
    """Like `read_file`, for a file that is in memory. `name` is the metric where the file names none."""
    if options.decimal not in (None, ".", ","):
        raise UserError("--decimal is either . or ,")
    progress = progress or (lambda done: None)
    name = options.metric or name
    notes: list[str] = []
    data = source.to_utf8(source.unpack(data), options.encoding, notes)
    if not data or data.isspace():
        raise UserError("It is empty.")
    if b"```" in data or b"// " in data:
        data = ASIDE.sub(b"", data)
    if values := JSON_VALUES.fullmatch(data) or LINE_OF_VALUES.fullmatch(data):
        data = b"value\n" + b"\n".join(values[1].replace(b",", b" ").split())
    if is_reply(data):
        contents = read_reply(data, name, notes)
    elif not options.delimiter and is_feed(data):
        contents = read_feed(data, progress, notes)
    else:
        contents = read_csv(data, name, options, progress, notes)
    if not len(contents.batch):
        raise UserError(" ".join(["It holds no samples.", *notes[-1:]]))
    if len(notes) > MOST_NOTES:
        notes[MOST_NOTES:] = [f"There are {len(notes) - MOST_NOTES:,} more notes like these."]
    progress(1.0)
    return contents
