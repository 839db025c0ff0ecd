"""What OTLP's data points mean, in protobuf or JSON. Both encodings give their points the same field names."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import msgspec

from breakoutd.feeds import buckets
from breakoutd.feeds.pending import Pending
from breakoutd.feeds.reasons import MALFORMED, NO_VALUE, STALE, Refused, quote
from breakoutd.feeds.times import in_future, latest_allowed
from breakoutd.samples import Kind

DELTA = 1
NO_RECORDED_VALUE = 1
NANOSECONDS = 1e9

SCOPE_LABEL = "otel.scope.name"
"""Two libraries in one process may report the same metric."""


@dataclass(frozen=True, slots=True)
class Encoding:
    """Attributes stay as they were sent, as the key to a series' slot, and are parsed only for a new series."""

    name: str
    key: Callable[[Any], Hashable]
    """From a point's attributes."""
    labels: Callable[[bytes, bytes, Any], dict[str, str]]
    """From the resource, the scope and that key."""


def label_text(value: object) -> str:
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()


class Points:
    """Adds the data points of one message. A rejection's position counts them."""

    def __init__(self, encoding: Encoding, default_time: int, pending: Pending) -> None:
        self._encoding, self._default_time, self._pending = encoding, default_time, pending
        self._latest = latest_allowed()
        self._position = 0

    def enter(self, resource: bytes, scope: bytes) -> None:
        """The metrics that follow come from here."""
        self._origin = (resource, scope)
        known = self._pending.known[self._encoding.name]
        table = known.get(self._origin)
        if table is None:
            self._pending.remember(known, self._origin, table := {})
        self._known = table

    def add(self, name: str, shape: str, data: Any, points: Iterable[Any]) -> None:
        """Add a metric. `shape` is the field that holds its `data`: gauge, sum, histogram and so on."""
        pending, known, key_of = self._pending, self._known, self._encoding.key
        is_number = shape in ("gauge", "sum")
        is_delta = shape not in ("gauge", "summary") and data.aggregation_temporality == DELTA
        for point in points:
            self._position += 1
            try:
                if type(point) is Refused:
                    raise point
                if point.flags & NO_RECORDED_VALUE:
                    pending.skip(STALE)
                    continue
                stamp = point.time_unix_nano
                time = stamp // 1000 or self._default_time
                if stamp and time > self._latest:
                    raise in_future(stamp)
                key = (name, shape, key_of(point.attributes))
                slot = known.get(key)
                if slot is None:
                    pending.remember(known, key, slot := self._learn(key, is_delta, data))
                # A delta covers the time since its start. Without a start it stays a count per report.
                start = point.start_time_unix_nano if is_delta else 0
                seconds = (stamp - start) / NANOSECONDS if 0 < start < stamp else 1.0
                if not is_number:
                    _add_histogram(point, shape, slot, time, seconds if is_delta else None, pending)
                    if shape == "summary":
                        self._add_quantiles(key, point, time)
                elif (value := point.as_double or point.as_int) or point.WhichOneof("value"):
                    pending.add(slot, time, value / seconds if value else 0.0)
                else:
                    pending.skip(NO_VALUE)
            except Refused as error:
                pending.reject(error, self._position)

    def reject_shapeless(self, name: str) -> None:
        detail = f"The metric {quote(name)} is not a gauge, a sum, a histogram or a summary."
        self._pending.reject(Refused(MALFORMED, detail), None)

    def _learn(self, key: tuple[str, str, Hashable], is_delta: bool, data: Any) -> Any:
        """The slot of a number, or the three of a histogram."""
        name, shape, attributes = key
        labels = self._encoding.labels(*self._origin, attributes)
        if shape == "gauge":
            return self._pending.slot(name, labels, Kind.GAUGE)
        if shape == "sum":
            kind = Kind.RATE if is_delta else Kind.COUNTER if data.is_monotonic else Kind.GAUGE
            return self._pending.slot(name, labels, kind)
        if is_delta:
            return self._pending.histogram_slots(name, labels, Kind.GAUGE, Kind.RATE, Kind.DELTA_SNAPSHOT)
        return self._pending.histogram_slots(name, labels, Kind.HISTOGRAM_SUM, Kind.COUNTER, Kind.SNAPSHOT)

    def _add_quantiles(self, key: tuple[str, str, Hashable], point: Any, time: int) -> None:
        for one in point.quantile_values:
            if (slot := self._known.get((key, one.quantile))) is None:
                labels = self._encoding.labels(*self._origin, key[2]) | {"quantile": f"{one.quantile:g}"}
                slot = self._pending.slot(key[0], labels, Kind.QUANTILE)
                self._pending.remember(self._known, (key, one.quantile), slot)
            self._pending.add(slot, time, one.value)


def _add_histogram(
    point: Any, shape: str, slots: tuple[int, int, int], time: int, seconds: float | None, pending: Pending
) -> None:
    """A cumulative histogram's sum and count go on as they are. A delta, over `seconds`, is worked out here."""
    total, count = point.sum or 0.0, point.count
    # The sum is optional. Only a summary's cannot say that it is missing.
    if (count or seconds is None) and (shape == "summary" or point.HasField("sum")):
        pending.add(slots[0], time, total if seconds is None else total / count)
    pending.add(slots[1], time, count / (seconds or 1.0))
    if slots[2] < 0:
        return
    if shape == "histogram" and point.explicit_bounds:
        buckets.add_snapshot(
            pending, slots[2], time, buckets.explicit(point.explicit_bounds[:], point.bucket_counts[:])
        )
    elif shape == "exponential_histogram":
        found = [(0.0, 0.0, point.zero_count)]
        for sign, side in ((-1, point.negative), (1, point.positive)):
            found += buckets.exponential(point.scale, enumerate(side.bucket_counts, side.offset), sign)
        buckets.add_snapshot(pending, slots[2], time, buckets.cumulative(found))
