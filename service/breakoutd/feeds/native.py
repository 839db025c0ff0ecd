"""Our own sample: `{"metric": "api.latency_ms", "timestamp": ..., "value": 41.7, "labels": {"host": "web-1"}}`."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol, TypeVar

import msgspec
import numpy as np
from msgspec import Raw
from numpy.typing import NDArray

from breakoutd.feeds.json_items import NO_LABELS, SHALLOW_LENGTH, UNREADABLE, JsonItems, read_labels, read_number
from breakoutd.feeds.names import guess_kind
from breakoutd.feeds.pending import Pending
from breakoutd.feeds.reasons import BAD_NAME, NO_VALUE, Refused, quote
from breakoutd.feeds.times import FIRST_IN_MICROSECONDS, FIRST_IN_NANOSECONDS
from breakoutd.samples import Kind, Series

KIND_BY_JSON = {msgspec.json.encode(kind.name.lower()): kind for kind in Kind}


class Record(Protocol):
    """The parts of a Kafka record that are read."""

    @property
    def value(self) -> bytes | None: ...

    @property
    def timestamp(self) -> int: ...


AnyRecord = TypeVar("AnyRecord", bound=Record)


class Sample(msgspec.Struct, gc=False):
    """What names the series stays raw: joined, it is the key to the series' slot."""

    metric: Raw
    value: float | str | None
    timestamp: int | float | str | None = None
    labels: Raw = NO_LABELS
    kind: Raw = Raw(b"")


class UsualSample(msgspec.Struct, gc=False):
    metric: Raw
    value: float
    timestamp: int | float | str
    labels: Raw = NO_LABELS
    kind: Raw = Raw(b"")


def _add(samples: list[Sample], default_time: int, pending: Pending) -> None:
    known, clock, join = pending.known[__name__], pending.clock, b"".join
    for sample in samples:
        key = join((sample.metric, sample.labels, sample.kind))
        slot = known.get(key)
        if slot is None:
            slot = _learn(sample, key, pending)
        value, stamp = sample.value, sample.timestamp
        if value is None:
            pending.skip(NO_VALUE)
        else:
            number = read_number(value) if isinstance(value, str) else value
            pending.add(slot, default_time if stamp is None else clock[stamp], number)


def _learn(sample: Sample, key: bytes, pending: Pending) -> int:
    try:
        metric = _NAME.decode(sample.metric)
    except UNREADABLE:
        raise Refused(BAD_NAME, f"The metric name {quote(bytes(sample.metric))} is not a UTF-8 string.") from None
    slot = pending.slot(metric, read_labels(sample.labels), KIND_BY_JSON.get(bytes(sample.kind)))
    pending.remember(pending.known[__name__], key, slot)
    return slot


_NAME = msgspec.json.Decoder(str)
_SAMPLE = msgspec.json.Decoder(Sample)
_USUAL_SAMPLE = msgspec.json.Decoder(UsualSample)

read = JsonItems(Sample, _add).read


def read_usual_samples(records: Sequence[Record], pending: Pending) -> bool:
    """The service's hot path: take all the records, if each is one dated sample of a known series, or else none."""
    known, clock, join = pending.known[__name__], pending.clock, b"".join
    payloads: list[Any] = [record.value for record in records]
    try:
        if max(map(len, payloads)) > SHALLOW_LENGTH:
            return False
        samples = list(map(_USUAL_SAMPLE.decode, payloads))
        # In a loop of their own, the lookups' waits for memory overlap.
        slots = list(map(known.__getitem__, [join((one.metric, one.labels, one.kind)) for one in samples]))
        pending.times += [clock[one.timestamp] for one in samples]
    except (*UNREADABLE, Refused, KeyError, TypeError):  # A tombstone has no length.
        return False
    pending.slots += slots
    pending.values += [one.value for one in samples]
    return True


def read_single_samples(records: Iterator[AnyRecord], latest: int, pending: Pending) -> AnyRecord | None:
    """Take records for as long as each is one ordinary sample.

    Returns the first record that is anything else, unread, or None at the end.
    """
    decode, join = _SAMPLE.decode, b"".join
    known, clock = pending.known[__name__], pending.clock
    slots, times, values = pending.slots, pending.times, pending.values
    for record in records:
        payload = record.value
        if payload is None or (len(payload) > SHALLOW_LENGTH and payload.count(b"[") + payload.count(b"{") > 2):
            return record
        try:
            sample = decode(payload)
            value, stamp = sample.value, sample.timestamp
            if type(value) is not float:
                return record
            if stamp is not None:
                time = clock[stamp]
            elif not 0 <= (time := record.timestamp * 1000) <= latest:
                return record
            key = join((sample.metric, sample.labels, sample.kind))
            slot = known.get(key)
            if slot is None:
                slot = _learn(sample, key, pending)
        except (*UNREADABLE, Refused):
            return record
        slots.append(slot)
        times.append(time)
        values.append(value)
    return None


def encode(series: Series, times: NDArray[np.int64], values: NDArray[np.float64]) -> bytes:
    """JSON Lines that decode to exactly these samples, and to a series of the same kind."""
    head: dict[str, object] = {"metric": series.metric}
    if labels := series.labels | ({} if series.bound is None else {"le": repr(series.bound)}):
        head["labels"] = labels
    if series.kind != guess_kind(series.metric):
        head["kind"] = series.kind.name.lower()
    start = msgspec.json.encode(head)[:-1]
    if ((times >= FIRST_IN_MICROSECONDS) & (times < FIRST_IN_NANOSECONDS)).all():
        stamps = [b"%d" % time for time in times.tolist()]
    else:  # As numbers, times before 1973 would be read in another unit.
        stamps = [f'"{text}Z"'.encode() for text in np.datetime_as_string(times.astype("datetime64[us]"))]
    return b"".join(
        b'%s,"timestamp":%s,"value":%a}\n' % (start, stamp, value)
        for stamp, value in zip(stamps, values.tolist(), strict=True)
    )
