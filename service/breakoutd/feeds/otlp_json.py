"""OTLP metrics in JSON: protobuf's JSON mapping, where 64-bit integers are strings and defaults are left out."""

from typing import Annotated, Any

import msgspec
from msgspec import Raw

from breakoutd.feeds.json_items import UNREADABLE, JsonItems, decode
from breakoutd.feeds.names import check_label_count
from breakoutd.feeds.otlp import DELTA, SCOPE_LABEL, Encoding, Points, label_text
from breakoutd.feeds.pending import Pending
from breakoutd.feeds.reasons import Refused

Int64 = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
Unsigned = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]

NO_OBJECT, NO_LIST = Raw(b"{}"), Raw(b"[]")
SHAPES = ("gauge", "sum", "histogram", "exponential_histogram", "summary")


class Message(msgspec.Struct, rename="camel", gc=False):
    pass


class Side(msgspec.Struct, rename="camel", frozen=True):
    """The positive or the negative buckets of an exponential histogram."""

    offset: Int64 = 0
    bucket_counts: tuple[Unsigned, ...] = ()


class Quantile(Message):
    quantile: float = 0.0
    value: float = 0.0


class Point(Message):
    """A data point of any shape."""

    attributes: Raw = NO_LIST
    start_time_unix_nano: Unsigned = 0
    time_unix_nano: Unsigned = 0
    flags: int = 0
    as_double: float | None = None
    as_int: Int64 | None = None
    count: Unsigned = 0
    sum: float | None = None
    explicit_bounds: tuple[float, ...] = ()
    bucket_counts: tuple[Unsigned, ...] = ()
    scale: Int64 = 0
    zero_count: Unsigned = 0
    positive: Side = Side()
    negative: Side = Side()
    quantile_values: tuple[Quantile, ...] = ()

    def HasField(self, name: str) -> bool:
        return getattr(self, name) is not None

    def WhichOneof(self, group: str) -> bool:
        """Whether it has a value, asked as protobuf is asked."""
        return self.as_double is not None or self.as_int is not None


class Data(Message):
    data_points: Raw = NO_LIST
    aggregation_temporality: int | str = 0
    is_monotonic: bool = False


class Metric(Message):
    name: str = ""
    gauge: Data | None = None
    sum: Data | None = None
    histogram: Data | None = None
    exponential_histogram: Data | None = None
    summary: Data | None = None


class ScopeMetrics(Message):
    scope: Raw = NO_OBJECT
    metrics: tuple[Metric, ...] = ()


class ResourceMetrics(Message):
    resource: Raw = NO_OBJECT
    scope_metrics: tuple[ScopeMetrics, ...] = ()


class Request(Message):
    resource_metrics: tuple[ResourceMetrics, ...]


class AnyValue(Message):
    string_value: str | None = None
    bool_value: bool | None = None
    int_value: int | None = None
    double_value: float | None = None
    bytes_value: bytes | None = None
    array_value: "ArrayValue | None" = None
    kvlist_value: "KeyValueList | None" = None


class KeyValue(Message):
    key: str = ""
    value: AnyValue | None = None


class ArrayValue(Message):
    values: tuple[AnyValue, ...] = ()


class KeyValueList(Message):
    values: tuple[KeyValue, ...] = ()


class Origin(Message):
    """A resource or a scope."""

    name: str = ""
    attributes: tuple[KeyValue, ...] = ()


def _add(requests: list[Request], default_time: int, pending: Pending) -> None:
    points = Points(ENCODING, default_time, pending)
    for request in requests:
        for resource in request.resource_metrics:
            origin = bytes(resource.resource)
            for scope in resource.scope_metrics:
                points.enter(origin, bytes(scope.scope))
                for metric in scope.metrics:
                    _add_metric(metric, points)


def _add_metric(metric: Metric, points: Points) -> None:
    for shape in SHAPES:
        if (data := getattr(metric, shape)) is not None:
            if data.aggregation_temporality == "AGGREGATION_TEMPORALITY_DELTA":  # Older Collectors spell it out.
                data.aggregation_temporality = DELTA
            try:
                decoded: list[Any] = _POINTS.decode(data.data_points)
            except UNREADABLE:
                decoded = [_point_or_refusal(raw) for raw in decode(_RAW_POINTS, data.data_points) or ()]
            points.add(metric.name, shape, data, decoded)
            return
    points.reject_shapeless(metric.name)


def _point_or_refusal(raw: Raw) -> Point | Refused:
    try:
        return decode(_POINT, raw)
    except Refused as error:
        return Refused(error.reason, error.detail)  # Without the traceback, which would be kept alive.


def _labels(resource: bytes, scope: bytes, attributes: bytes) -> dict[str, str]:
    own = decode(_PAIRS, attributes)
    pairs = (decode(_ORIGIN, resource) or Origin()).attributes + (own or ())
    check_label_count(len(pairs))
    values = {pair.key: _plain(pair.value) for pair in pairs}
    values[SCOPE_LABEL] = (decode(_ORIGIN, scope) or Origin()).name or values.get(SCOPE_LABEL)
    return {name: label_text(value) for name, value in values.items() if value is not None}


def _plain(value: AnyValue | None) -> object:
    if value is None:
        return None
    if value.array_value:
        return [_plain(item) for item in value.array_value.values]
    if value.kvlist_value:
        return {pair.key: _plain(pair.value) for pair in value.kvlist_value.values}
    return next((field for field in msgspec.structs.astuple(value) if field is not None), None)


_POINT = msgspec.json.Decoder(Point, strict=False)
_POINTS = msgspec.json.Decoder(list[Point], strict=False)
_RAW_POINTS = msgspec.json.Decoder(list[Raw] | None)
_ORIGIN = msgspec.json.Decoder(Origin | None, strict=False)
_PAIRS = msgspec.json.Decoder(tuple[KeyValue, ...] | None, strict=False)

ENCODING = Encoding(__name__, bytes, _labels)

_REQUESTS = JsonItems(Request, _add)


def read(payload: bytes, default_time: int, pending: Pending) -> None:
    if len(payload) > len(b"{ }\r\n") or b"".join(payload.split()) != b"{}":  # A request with nothing in it.
        _REQUESTS.read(payload, default_time, pending)
