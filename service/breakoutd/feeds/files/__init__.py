"""Reads the files that `replay`, `detect` and `publish` take, as people really save them.

The rule throughout: read what the file shows, say so where something is assumed or skipped, and refuse, naming the
flag that settles it, where it could mean two things.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePath

from breakoutd.errors import UserError
from breakoutd.feeds.files import source
from breakoutd.feeds.files.contents import Contents
from breakoutd.feeds.files.csv_file import read_csv, split_csv
from breakoutd.feeds.files.feed_file import is_feed, is_json_feed, read_feed
from breakoutd.feeds.files.headings import tidy
from breakoutd.feeds.files.json_file import is_json, read_json
from breakoutd.feeds.files.options import FileOptions
from breakoutd.feeds.files.parquet import is_parquet, read_parquet
from breakoutd.feeds.files.tabular import read_samples
from breakoutd.feeds.recognise import HEAD

__all__ = ["Contents", "FileOptions", "read_bytes", "read_file"]

NO_OPTIONS = FileOptions()
MOST_NOTES = 10

EXTENSIONS = re.compile(r"(?<=.)(?:\.[a-z][a-z0-9]{1,5}|\.parquet)?(?:\.(?:gz|bz2|xz|zip))?$", re.IGNORECASE)
ASIDE = re.compile(rb"^(?:```\w*|// .*?)$", re.MULTILINE)
"""A Markdown fence or a comment, which come along when text is pasted."""
JSON_VALUES = re.compile(rb'\s*(?:\{\s*"values"\s*:\s*)?\[((?:[-+\d.eE,\s]|null|NaN)*+)\]\s*\}?\s*')
"""A bare array of numbers, or the body that POST /v1/detect takes."""
LINE_OF_VALUES = re.compile(rb"\s*+(-?[\d.]++(?:(?:, *+| ++)-?[\d.]++){4,}+)\s*+")
LOCAL_STAMP = re.compile(rb'"timestamp"\s*+:\s*+"\d{4}-\d\d-\d\d(?:[T ][\d:.]++)?"')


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
    data = source.unpack(data)
    if is_parquet(data):
        contents = read_samples(read_parquet(data, notes), name, options, notes)
    elif is_json(data := _text(data, options, notes)) and not options.delimiter:
        contents = _read_any_json(data, name, options, progress, notes)
    elif is_feed(data) and not options.delimiter:
        contents = read_feed(data, progress, notes)
    else:
        tables = split_csv(data, options, progress)
        del data  # It is as large as all that is made from it.
        contents = read_csv(tables, name, options, notes)
    if not len(contents.batch):
        raise UserError(" ".join(["It holds no samples.", *notes[-1:]]))
    if len(notes) > MOST_NOTES:
        notes[MOST_NOTES:] = [f"There are {len(notes) - MOST_NOTES:,} more notes like these."]
    progress(1.0)
    return contents


def _text(data: bytes, options: FileOptions, notes: list[str]) -> bytes:
    data = source.to_utf8(data, options.encoding, notes)
    if not data or data.isspace():
        raise UserError("It is empty.")
    if (b"`" in data and b"```" in data) or (b"/" in data and b"// " in data):  # One byte is far quicker to look for.
        data = ASIDE.sub(b"", data)
    if values := JSON_VALUES.fullmatch(data) or LINE_OF_VALUES.fullmatch(data):
        return b"value\n" + b"\n".join(values[1].replace(b",", b" ").split())
    return data


def _read_any_json(
    data: bytes, name: str, options: FileOptions, progress: Callable[[float], None], notes: list[str]
) -> Contents:
    if not is_json_feed(data):
        return read_json(data, name, options, notes)
    as_table = replace(options, value_columns=("value",))
    if options.timezone and LOCAL_STAMP.search(data[:HEAD]):  # A feed's reader takes such times as UTC.
        return read_json(data, name, as_table, notes)
    known = len(notes)
    try:
        return read_feed(data, progress, notes)
    except UserError as error:
        del notes[known:]
        try:  # Records may have a sample's fields, and yet spell dates and numbers as only a table may.
            return read_json(data, name, as_table, notes)
        except UserError:
            raise error from None
