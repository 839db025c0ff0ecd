"""prometheus-kafka-adapter: `{"timestamp": "...", "value": "0.5", "name": "up", "labels": {"__name__": "up"}}`."""

import msgspec
from msgspec import Raw

from breakoutd.feeds.json_items import NO_LABELS, JsonItems, read_labels, read_number
from breakoutd.feeds.pending import Pending
from breakoutd.feeds.prometheus import series_slot, split_name


class Sample(msgspec.Struct, gc=False):
    value: float | str
    name: str = ""
    timestamp: int | float | str | None = None
    labels: Raw = NO_LABELS


def _add(samples: list[Sample], default_time: int, pending: Pending) -> None:
    known, clock = pending.known[__name__], pending.clock
    for sample in samples:
        key = (sample.name, bytes(sample.labels))
        slot = known.get(key)
        if slot is None:
            metric, labels = split_name(read_labels(sample.labels))
            pending.remember(known, key, slot := series_slot(sample.name or metric, labels, pending))
        stamp = sample.timestamp
        pending.add(slot, default_time if stamp is None else clock[stamp], read_number(sample.value))


read = JsonItems(Sample, _add).read
