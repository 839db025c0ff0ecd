"""Prometheus remote write 1.0: a protobuf `WriteRequest`, once its Snappy compression is undone."""

import math
from collections.abc import Iterator
from itertools import accumulate, chain
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from breakoutd.feeds import buckets
from breakoutd.feeds.limits import MAX_NAME
from breakoutd.feeds.names import check_label_count
from breakoutd.feeds.pending import Pending
from breakoutd.feeds.prometheus import declared_kinds, series_slot, split_name
from breakoutd.feeds.protobuf import walker
from breakoutd.feeds.reasons import BAD_LABELS, MALFORMED, Refused
from breakoutd.feeds.times import Clock
from breakoutd.samples import Kind

Field = descriptor_pb2.FieldDescriptorProto

# The fields that are read: number, and a scalar type, one in a list if it is repeated, or a message that is repeated.
# Labels stay as bytes, which are the key to the series' slot, and are parsed only for a new series.
SCHEMA: dict[str, dict[str, tuple[int, Any]]] = {
    "WriteRequest": {"timeseries": (1, "TimeSeries"), "metadata": (3, "Metadata")},
    "Metadata": {"type": (1, Field.TYPE_INT32), "family": (2, Field.TYPE_STRING)},
    "Span": {"offset": (1, Field.TYPE_SINT32), "length": (2, Field.TYPE_UINT32)},
    "TimeSeries": {"labels": (1, [Field.TYPE_BYTES]), "samples": (2, "Sample"), "histograms": (4, "Histogram")},
    "Label": {"name": (1, Field.TYPE_STRING), "value": (2, Field.TYPE_STRING)},
    "Sample": {"value": (1, Field.TYPE_DOUBLE), "timestamp": (2, Field.TYPE_INT64)},
    "Histogram": {
        "count_int": (1, Field.TYPE_UINT64),
        "count_float": (2, Field.TYPE_DOUBLE),
        "sum": (3, Field.TYPE_DOUBLE),
        "schema": (4, Field.TYPE_SINT32),
        "zero_count_int": (6, Field.TYPE_UINT64),
        "zero_count_float": (7, Field.TYPE_DOUBLE),
        "negative_spans": (8, "Span"),
        "negative_deltas": (9, [Field.TYPE_SINT64]),
        "negative_counts": (10, [Field.TYPE_DOUBLE]),
        "positive_spans": (11, "Span"),
        "positive_deltas": (12, [Field.TYPE_SINT64]),
        "positive_counts": (13, [Field.TYPE_DOUBLE]),
        "timestamp": (15, Field.TYPE_INT64),
    },
}


def _build_messages() -> dict[str, Any]:
    file = descriptor_pb2.FileDescriptorProto(name="remote_write.proto", syntax="proto3")
    for message_name, fields in SCHEMA.items():
        message = file.message_type.add(name=message_name)
        for name, (number, holds) in fields.items():
            field = message.field.add(name=name, number=number, label=Field.LABEL_REPEATED)
            if isinstance(holds, str):
                field.type, field.type_name = Field.TYPE_MESSAGE, f".{holds}"
            elif isinstance(holds, list):
                field.type = holds[0]
            else:
                field.type, field.label = holds, Field.LABEL_OPTIONAL
    return message_factory.GetMessages([file], descriptor_pool.DescriptorPool())


MESSAGES = _build_messages()
TYPE_NAMES = {1: "counter", 2: "gauge", 3: "histogram", 5: "summary"}


def read(payload: bytes, default_time: int, pending: Pending) -> None:
    read_all([payload], default_time, pending)


def read_all(payloads: list[bytes], default_time: int, pending: Pending) -> None:
    walk = walker(payloads)
    try:
        requests = list(map(MESSAGES["WriteRequest"].FromString, payloads))
    except (DecodeError, UnicodeDecodeError):
        raise Refused(MALFORMED, "The message is not a remote write 1.0 request in protobuf.") from None
    for request in requests:
        for one in request.metadata:
            if len(one.family) <= MAX_NAME:
                pending.declare(declared_kinds(one.family, TYPE_NAMES.get(one.type, "")))
    known, clock = pending.known[__name__], pending.millisecond_clock
    for position, series in enumerate(chain.from_iterable(walk(request.timeseries) for request in requests), 1):
        try:
            key = tuple(series.labels[:])
            slot = None
            for sample in walk(series.samples):
                if slot is None and (slot := known.get(key)) is None:
                    pending.remember(known, key, slot := series_slot(*_parse_labels(key), pending))
                try:
                    stamp = sample.timestamp
                    pending.add(slot, clock[stamp] if stamp else default_time, sample.value)
                except Refused as error:
                    pending.reject(error, position)
            if slot is None:
                _add_histograms(key, series.histograms, clock, pending)
        except Refused as error:
            pending.reject(error, position)


def _add_histograms(key: tuple[bytes, ...], histograms: Any, clock: Clock, pending: Pending) -> None:
    """A native histogram carries its sum, its count and its buckets together."""
    known = pending.known[f"{__name__}.histograms"]
    if key not in known:
        metric, labels = _parse_labels(key)
        slots = pending.histogram_slots(metric, labels, Kind.HISTOGRAM_SUM, Kind.COUNTER)
        pending.remember(known, key, slots)
    sum_slot, count_slot, buckets_slot = known[key]
    for histogram in histograms:
        time = clock[histogram.timestamp]
        pending.add(sum_slot, time, histogram.sum)
        count = histogram.count_int or histogram.count_float
        if count or not math.isnan(histogram.sum):  # A stale marker has a count of 0, which is no reset.
            pending.add(count_slot, time, count)
            if buckets_slot >= 0:
                buckets.add_snapshot(pending, buckets_slot, time, buckets.cumulative(_buckets(histogram)))


def _buckets(histogram: Any) -> list[buckets.Bucket]:
    found = [(0.0, 0.0, histogram.zero_count_int or histogram.zero_count_float)]
    for sign, spans, deltas, counts in (
        (-1, histogram.negative_spans, histogram.negative_deltas, histogram.negative_counts),
        (1, histogram.positive_spans, histogram.positive_deltas, histogram.positive_counts),
    ):
        found += buckets.exponential(
            histogram.schema, zip(_indexes(spans), counts or accumulate(deltas), strict=False), sign
        )
    return found


def _indexes(spans: Any) -> Iterator[int]:
    """Prometheus numbers a bucket by its upper bound, so each is one less here."""
    index = -1
    for span in spans:
        index += span.offset
        yield from range(index, index := index + span.length)


def _parse_labels(key: tuple[bytes, ...]) -> tuple[str, dict[str, str]]:
    check_label_count(len(key) - 1)
    try:
        return split_name({label.name: label.value for label in map(MESSAGES["Label"].FromString, key)})
    except (DecodeError, UnicodeDecodeError):
        raise Refused(BAD_LABELS, "A label is not a name and a value in UTF-8.") from None
