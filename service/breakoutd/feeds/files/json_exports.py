"""Samples from a saved reply of Prometheus' `/api/v1/query_range`."""

import re

import msgspec
import numpy as np

from breakoutd.errors import UserError
from breakoutd.feeds.files.contents import Contents, count_of
from breakoutd.feeds.files.sorting import in_time_order
from breakoutd.feeds.json_items import decode, read_number
from breakoutd.feeds.pending import Pending
from breakoutd.feeds.prometheus import split_name
from breakoutd.feeds.reasons import Refused, quote
from breakoutd.feeds.times import from_unix

REPLY = re.compile(rb'"resultType"\s*:|"errorType"\s*:')
SNIFFED = 1024
"""The mark of a reply is near its start, or near its end if the keys were sorted."""


class Result(msgspec.Struct):
    metric: dict[str, str] = {}
    values: list[tuple[float, str | float]] = []


class Data(msgspec.Struct, rename="camel"):
    result_type: str
    result: msgspec.Raw


class Reply(msgspec.Struct):
    data: Data | None = None
    error: str = ""
    warnings: list[str] = []


def is_reply(data: bytes) -> bool:
    return data[:SNIFFED].lstrip().startswith(b"{") and bool(REPLY.search(data[:SNIFFED] + data[-SNIFFED:]))


def read_reply(data: bytes, name: str, notes: list[str]) -> Contents:
    """`name` is the metric where the query dropped it, as `rate` does."""
    pending = Pending()
    rows: list[int] = []
    try:
        reply = decode(msgspec.json.Decoder(Reply), data)
        if reply.data is None:
            raise UserError(f"It is an error from Prometheus: {quote(reply.error)}.")
        if reply.data.result_type != "matrix":
            raise UserError(f"It holds a {quote(reply.data.result_type)}, not a history. Save a reply of query_range.")
        for result in decode(msgspec.json.Decoder(list[Result]), reply.data.result):
            metric, labels = split_name(result.metric)
            slot = pending.slot(metric or name, labels)
            for time, value in result.values:
                pending.add(slot, from_unix(time), read_number(value))
            rows += range(len(result.values))
    except Refused as error:
        raise UserError(error.detail) from None
    notes += [f"Prometheus warned: {quote(warning)}." for warning in reply.warnings]
    usable = (np.array(pending.slots) >= 0) & np.isfinite(pending.values)
    batch, skipped = pending.take()
    if skipped:
        notes.append(f"Skipped {count_of(skipped.total(), 'sample')}: {', '.join(skipped)}.")
    return in_time_order(batch, np.array(rows, np.int64)[usable], max(rows, default=0), notes)
