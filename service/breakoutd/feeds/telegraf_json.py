"""Telegraf's JSON: `{"name": "cpu", "tags": {...}, "fields": {...}, "timestamp": ...}`, or `{"metrics": [...]}`."""

from collections.abc import Sequence

import msgspec
from msgspec import Raw

from breakoutd.feeds.influx import field_slot
from breakoutd.feeds.json_items import NO_LABELS, JsonItems, read_labels
from breakoutd.feeds.names import check_names
from breakoutd.feeds.pending import Pending
from breakoutd.feeds.reasons import NO_VALUE, TEXT_FIELD
from breakoutd.feeds.times import BEYOND_NANOSECONDS

DIGITS_IN_SECONDS = 10
"""True from 2001 to 2286. `json_timestamp_units` may be any power of ten, so the digits tell which."""


class Metric(msgspec.Struct, gc=False):
    name: str = ""
    tags: Raw = NO_LABELS
    fields: dict[str, float | str | bool | list[Raw] | dict[str, Raw] | None] | None = None
    timestamp: int | float | str | None = None


class Message(Metric, gc=False):
    metrics: Raw = Raw(b"")


def _add(metrics: Sequence[Metric], default_time: int, pending: Pending) -> None:
    known, clock = pending.known[__name__], pending.clock
    for metric in metrics:
        key = (metric.name, bytes(metric.tags))
        slot_by_field, tags = known.get(key), None
        if slot_by_field is None:
            check_names(metric.name, tags := read_labels(metric.tags))
            pending.remember(known, key, slot_by_field := {})
        stamp = metric.timestamp
        if type(stamp) is int and 10**DIGITS_IN_SECONDS <= stamp < BEYOND_NANOSECONDS:
            stamp *= 10 ** ((DIGITS_IN_SECONDS - len(str(stamp))) % 3)  # To the next of ms, µs and ns.
        time = default_time if stamp is None else clock[stamp]
        if not metric.fields:
            pending.skip(NO_VALUE)
            continue
        for field, value in metric.fields.items():
            if type(value) is not float:
                pending.skip(NO_VALUE if value is None else TEXT_FIELD)
                continue
            slot = slot_by_field.get(field)
            if slot is None:
                tags = read_labels(metric.tags) if tags is None else tags
                slot = field_slot(metric.name, tags, field, metric.fields, pending)
                pending.remember(slot_by_field, field, slot)
            pending.add(slot, time, value)


def _add_messages(messages: list[Message], default_time: int, pending: Pending) -> None:
    for message in messages:
        if message.metrics:
            _BATCH.read(bytes(message.metrics), default_time, pending)
        else:
            _add((message,), default_time, pending)


_BATCH = JsonItems(Metric, _add)

read = JsonItems(Message, _add_messages).read
