"""The route behind the page's file drop. It stores nothing, and is no part of the API that is promised."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from fastapi import APIRouter, Depends, Query, Request, Response
from numpy.typing import NDArray

from breakoutd.api.body import read_body
from breakoutd.api.problems import Problem
from breakoutd.errors import UserError
from breakoutd.feeds.files import EXTENSIONS, FileOptions, read_bytes, source
from breakoutd.feeds.files.headings import tidy
from breakoutd.feeds.files.json_file import is_json
from breakoutd.feeds.files.parquet import is_parquet
from breakoutd.feeds.limits import MIB
from breakoutd.offline import hindsight
from edm.hindsight.detect import SHORTEST

router = APIRouter(include_in_schema=False)

MAX_BYTES = 16 * MIB
MAX_CELLS = 5_000_000
"""Rows times the widest row. Short rows are filled out when read, so a small file could make a huge table."""
MAX_SERIES = 200
MAX_WAITING = 4
"""Each holds its file in memory."""
BUCKETS = 600
"""A long series is drawn from the least and greatest value in each of these, about one to a pixel."""
ARCHIVES = (b"\x1f\x8b", b"\xfd7zXZ", b"PK\x03\x04")
"""The file reader would unpack these to far more than `MAX_BYTES`."""
USE_THE_COMMAND = "`breakoutd detect` takes larger files."

_ONE_AT_A_TIME = ThreadPoolExecutor(1, "dropped-file")
_waiting = asyncio.Semaphore(MAX_WAITING)

Text = Annotated[str | None, Query(max_length=300, pattern=r"^[^\x00]*$")]


async def _options(
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    decimal: Text = None,
    delimiter: Text = None,
    encoding: Text = None,
    timezone: Text = None,
    time_column: Text = None,
    metric_column: Text = None,
    value_column: Text = None,
    label_column: Text = None,
) -> FileOptions:
    """Named as the flags are, since those are what the reader's messages name."""
    values, labels = ((column,) if column else () for column in (value_column, label_column))
    return FileOptions(date_order, decimal, delimiter, encoding, timezone, time_column, metric_column, values, labels)


@router.post("/internal/file")
async def analyse_file(
    request: Request, options: Annotated[FileOptions, Depends(_options)], name: Text = None
) -> Response:
    if _waiting.locked():
        raise Problem(429, f"{MAX_WAITING} files are already waiting. Try again.", {"Retry-After": "2"})
    async with _waiting:
        data = await read_body(request, MAX_BYTES)
        metric = tidy(EXTENSIONS.sub("", name or "value", count=1))
        try:
            body = await asyncio.get_running_loop().run_in_executor(_ONE_AT_A_TIME, _analyse, data, metric, options)
        except UserError as error:
            raise Problem(422, str(error)) from None
    return Response(body, media_type="application/json")


def _analyse(data: bytes, metric: str, options: FileOptions) -> bytes:
    _check_size(data, options)
    contents = read_bytes(data, metric, options)
    if len(contents.batch.series) > MAX_SERIES:
        raise Problem(413, f"It has more than {MAX_SERIES} series. {USE_THE_COMMAND}")
    notes = list(contents.notes)
    columns = hindsight.columns(contents, notes.append)
    hindsight.check_lengths(columns, 2 * SHORTEST, notes.append)
    found = list(map(hindsight.analysed, columns))
    if not any(one.breakouts for one in found):
        contents.check_all_clear()
    found.sort(key=lambda one: not one.breakouts)
    series = [_drawn(one, contents.timed) for one in found]
    return msgspec.json.encode({"timed": contents.timed, "notes": notes, "series": series})


def _check_size(data: bytes, options: FileOptions) -> None:
    if data.startswith(ARCHIVES) or source.BZIP2_MAGIC.match(data):
        raise Problem(415, "It is an archive or a workbook. Drop it as CSV, plain or gzipped.")
    if is_parquet(data):  # It too may unpack to any size.
        raise Problem(415, "It is a Parquet file. Drop it as CSV, or pass it to `breakoutd detect`.")
    if is_json(data) and not options.delimiter:
        return
    lines = source.to_utf8(data, options.encoding, []).splitlines()
    marks = {b",", b";", b"\t", b"|", b" ", (options.delimiter or ",").encode()}
    widest = max(
        (line.count(mark) for line in lines if len(line) * len(lines) > MAX_CELLS for mark in marks), default=0
    )
    if len(lines) * (widest + 1) > MAX_CELLS:
        raise Problem(413, f"It has more than {MAX_CELLS:,} cells. {USE_THE_COMMAND}")


def _drawn(one: hindsight.Analysed, timed: bool) -> dict[str, Any]:
    """Places are milliseconds since 1970, or rows where the file has no times."""
    places = one.times / 1000 if timed else one.rows
    shown = _outline(one.values)
    return {
        "metric": one.series.metric,
        "labels": one.series.labels,
        "samples": len(one.values),
        "points": list(zip(places[shown].tolist(), one.values[shown].tolist(), strict=True)),
        "breakouts": [
            {
                "place": places[found.index].item(),
                "row": int(one.rows[found.index]),
                "direction": "down" if found.change < 0 else "up",
                "before": found.before,
                "after": found.after,
                "relative_change": found.change / abs(found.before) if found.before else None,
            }
            for found in one.breakouts
        ],
    }


def _outline(values: NDArray[np.float64]) -> NDArray[np.intp]:
    """The positions of the values to draw. Unlike taking every nth, it loses no spike."""
    if len(values) <= 2 * BUCKETS:
        return np.arange(len(values))
    buckets = np.array_split(np.arange(len(values)), BUCKETS)
    extremes = [bucket[pick(values[bucket])] for bucket in buckets for pick in (np.argmin, np.argmax)]
    return np.unique([0, *extremes, len(values) - 1])
