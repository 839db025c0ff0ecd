"""collectd's JSON: an array of value lists. A series for each data source, named `plugin_type_source`."""

import msgspec
from msgspec import Raw

from breakoutd.feeds.json_items import JsonItems, decode
from breakoutd.feeds.pending import Pending
from breakoutd.feeds.reasons import MALFORMED, NO_VALUE, Refused
from breakoutd.samples import Kind

EMPTY = Raw(b'""')


class ValueList(msgspec.Struct, gc=False):
    """What names the series stays raw: joined, it is the key to their slots."""

    values: list[float | None]
    dsnames: Raw
    plugin: Raw
    dstypes: Raw = Raw(b"[]")
    time: int | float | None = None
    host: Raw = EMPTY
    plugin_instance: Raw = EMPTY
    type: Raw = EMPTY
    type_instance: Raw = EMPTY


def _add(lists: list[ValueList], default_time: int, pending: Pending) -> None:
    known, clock, join = pending.known[__name__], pending.clock, b",".join
    for item in lists:
        key = join((item.host, item.plugin, item.plugin_instance, item.type, item.type_instance, item.dsnames))
        slots = known.get(key)
        if slots is None:
            pending.remember(known, key, slots := _slots(item, pending))
        if len(slots) != len(item.values):
            raise Refused(MALFORMED, f"There are {len(item.values):,} values for {len(slots):,} dsnames.")
        time = clock[item.time] if item.time else default_time
        for index, value in enumerate(item.values):
            if value is None:
                pending.skip(NO_VALUE)
            else:
                pending.add(slots[index], time, value)


def _slots(item: ValueList, pending: Pending) -> list[int]:
    tags = {"host": item.host, "plugin_instance": item.plugin_instance, "type_instance": item.type_instance}
    labels = {name: text for name, raw in tags.items() if (text := decode(_TEXT, raw))}
    plugin, type_name = decode(_TEXT, item.plugin), decode(_TEXT, item.type)
    stem = plugin if type_name in (plugin, "") else f"{plugin}_{type_name}"
    # By default write_kafka sends counters as rates and write_http as totals, and the message does not say which.
    rates = {index for index, source_type in enumerate(decode(_TEXTS, item.dstypes)) if source_type != "gauge"}
    return [
        pending.slot(
            stem if source == "value" else f"{stem}_{source}", labels, Kind.RATE_OR_TOTAL if i in rates else Kind.GAUGE
        )
        for i, source in enumerate(decode(_TEXTS, item.dsnames))
    ]


_TEXT = msgspec.json.Decoder(str)
_TEXTS = msgspec.json.Decoder(list[str])

read = JsonItems(ValueList, _add).read
