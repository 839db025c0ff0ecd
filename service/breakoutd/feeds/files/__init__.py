"""Reads the files that `replay`, `detect` and `publish` take."""

import csv
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from breakoutd.errors import UserError
from breakoutd.feeds.decoder import Decoder
from breakoutd.feeds.files.contents import UNTIMED_START, UNTIMED_STEP, Contents
from breakoutd.feeds.files.options import FileOptions
from breakoutd.feeds.names import guess_kind
from breakoutd.feeds.reasons import Refused
from breakoutd.feeds.times import from_stamp
from breakoutd.samples import Batch, Series

__all__ = ["Contents", "FileOptions", "read_file"]


def read_file(
    path: str,
    options: FileOptions = FileOptions(),  # noqa: B008
    progress: Callable[[float], None] | None = None,
) -> Contents:
    """Read a file, or standard input for "-". Raises `UserError`."""
    try:
        data = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
        if data.startswith(b"{"):
            decoder = Decoder()
            notes = [rejection.detail for rejection in decoder.decode(data, UNTIMED_START)]
            batch, _ = decoder.take()
            return Contents(batch, np.arange(len(batch)), True, notes)
        header, *body = csv.reader(data.decode().splitlines())
        if len(header) == 1 and not header[0].isalpha():
            body.insert(0, header)
        rows = np.arange(len(body))
        names = [row[0] for row in body] if len(header) == 3 else [options.metric or Path(path).stem] * len(body)
        index = {name: i for i, name in enumerate(dict.fromkeys(names))}
        timed = len(header) > 1
        times = np.array([from_stamp(row[-2]) for row in body]) if timed else UNTIMED_START + UNTIMED_STEP * rows
        series = [Series.of(name, None, guess_kind(name)) for name in index]
        which = np.array([index[name] for name in names], np.int32)
        return Contents(Batch(series, which, times, np.array([float(row[-1]) for row in body])), rows, timed, [])
    except (OSError, ValueError, Refused) as error:
        raise UserError(f"Cannot read {path}: {error}") from None
