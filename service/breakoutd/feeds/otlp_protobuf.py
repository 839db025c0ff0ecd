"""OTLP metrics in protobuf, as the Collector's Kafka exporter and the SDKs' HTTP exporters send them."""

from itertools import chain
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError
from opentelemetry.proto.common.v1.common_pb2 import AnyValue, InstrumentationScope, KeyValue
from opentelemetry.proto.metrics.v1 import metrics_pb2
from opentelemetry.proto.resource.v1.resource_pb2 import Resource

from breakoutd.feeds.names import check_label_count
from breakoutd.feeds.otlp import SCOPE_LABEL, Encoding, Points, label_text
from breakoutd.feeds.pending import Pending
from breakoutd.feeds.protobuf import walker
from breakoutd.feeds.reasons import BAD_LABELS, MALFORMED, Refused

UNREAD = frozenset({"exemplars", "metadata"})
"""Fields that take time and memory to parse, for nothing."""


def _build_request() -> Any:
    """The official schema, with attributes, resources and scopes left as bytes."""
    file = descriptor_pb2.FileDescriptorProto.FromString(metrics_pb2.DESCRIPTOR.serialized_pb)
    del file.dependency[:]
    for message in file.message_type:
        for place in reversed([place for place, field in enumerate(message.field) if field.name in UNREAD]):
            del message.field[place]
        for field in message.field:
            if field.type_name and not field.type_name.startswith(f".{file.package}."):
                field.type = field.TYPE_BYTES
                field.ClearField("type_name")
    # On the wire, MetricsData and ExportMetricsServiceRequest are the same.
    return message_factory.GetMessages([file], descriptor_pool.DescriptorPool())[f"{file.package}.MetricsData"]


Request = _build_request()


def read(payload: bytes, default_time: int, pending: Pending) -> None:
    read_all([payload] if payload else [], default_time, pending)


def read_all(payloads: list[bytes], default_time: int, pending: Pending) -> None:
    try:
        requests = [Request.FromString(payload).resource_metrics for payload in payloads]
    except (DecodeError, UnicodeDecodeError):
        requests = [[]]
    if not all(requests):
        raise Refused(MALFORMED, "The message is not OTLP metrics in protobuf.")
    points = Points(ENCODING, default_time, pending)
    walk = walker(payloads)
    for resource in chain.from_iterable(map(walk, requests)):
        origin = resource.resource
        for scope in walk(resource.scope_metrics):
            points.enter(origin, scope.scope)
            for metric in walk(scope.metrics):
                if shape := metric.WhichOneof("data"):
                    data = getattr(metric, shape)
                    points.add(metric.name, shape, data, walk(data.data_points))
                else:
                    points.reject_shapeless(metric.name)


def _labels(resource: bytes, scope: bytes, attributes: tuple[bytes, ...]) -> dict[str, str]:
    check_label_count(len(attributes))
    try:
        pairs, scope_name = Resource.FromString(resource).attributes, InstrumentationScope.FromString(scope).name
        check_label_count(len(pairs))
        values = {pair.key: _plain(pair.value) for pair in (*pairs, *map(KeyValue.FromString, attributes))}
    except (DecodeError, UnicodeDecodeError):
        raise Refused(BAD_LABELS, "The attributes are not valid protobuf in UTF-8.") from None
    values[SCOPE_LABEL] = scope_name or values.get(SCOPE_LABEL)
    return {name: label_text(value) for name, value in values.items() if value is not None}


def _plain(value: AnyValue) -> object:
    match value.WhichOneof("value"):
        case None:
            return None
        case "array_value":
            return [_plain(item) for item in value.array_value.values]
        case "kvlist_value":
            return {pair.key: _plain(pair.value) for pair in value.kvlist_value.values}
        case field:
            return getattr(value, field)


ENCODING = Encoding(__name__, lambda attributes: tuple(attributes[:]), _labels)
