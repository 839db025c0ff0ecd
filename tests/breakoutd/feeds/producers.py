"""Writes samples as each producer does, independently of the readers. Used by the tests and the benchmark.

A sample is `(metric, labels, microseconds, value)`. Its metric is `group_field`, as Telegraf and collectd name them.
"""

import json
import re
import struct
from datetime import UTC, datetime, timedelta
from itertools import groupby

from google.protobuf.json_format import MessageToDict
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest


def compact(value):
    return json.dumps(value, separators=(",", ":")).encode()


def rfc3339(time):
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=time)).isoformat().replace("+00:00", "Z")


def native(samples):
    return b"\n".join(
        compact({"metric": metric, "timestamp": rfc3339(time), "value": value, "labels": labels})
        for metric, labels, time, value in samples
    )


def influx(samples):
    def escape(text, special=r"[, =\\]"):
        return re.sub(special, lambda match: "\\" + match[0], text)

    lines = []
    for metric, labels, time, value in samples:
        group, _, field = metric.partition("_")
        tags = "".join(f",{escape(name)}={escape(text)}" for name, text in labels.items())
        lines.append(escape(group, r"[, \\]") + f"{tags} {escape(field)}={value!r} {time * 1000}\n")
    return "".join(lines).encode()


def telegraf_json(samples):
    metrics = []
    for metric, labels, time, value in samples:
        group, _, field = metric.partition("_")
        metrics.append({"fields": {field: value}, "name": group, "tags": labels, "timestamp": time // 10**6})
    return compact(metrics[0] if len(metrics) == 1 else {"metrics": metrics}) + b"\n"


def prometheus_json(samples):
    return b"\n".join(
        compact(
            {"labels": {"__name__": metric, **labels}, "name": metric, "timestamp": rfc3339(time), "value": f"{value}"}
        )
        for metric, labels, time, value in samples
    )


def graphite(samples):
    return "".join(
        metric + "".join(f";{name}={text}" for name, text in labels.items()) + f" {value!r} {time // 10**6}\n"
        for metric, labels, time, value in samples
    ).encode()


def collectd(samples):
    """Only the labels host, plugin_instance and type_instance can be written."""
    return compact(
        [
            {
                "values": [value],
                "dstypes": ["gauge"],
                "dsnames": ["value"],
                "time": time / 1e6,
                "interval": 10.0,
                "host": labels.get("host", ""),
                "plugin": metric.partition("_")[0],
                "plugin_instance": labels.get("plugin_instance", ""),
                "type": metric.partition("_")[2],
                "type_instance": labels.get("type_instance", ""),
            }
            for metric, labels, time, value in samples
        ]
    )


def otlp_request(samples):
    """The host is a resource attribute. The other labels are the points'."""
    request = ExportMetricsServiceRequest()
    for host, of_host in groupby(samples, lambda sample: sample[1].get("host")):
        resource = request.resource_metrics.add()
        if host is not None:
            resource.resource.attributes.add(key="host").value.string_value = host
        scope = resource.scope_metrics.add()
        for metric, of_metric in groupby(of_host, lambda sample: sample[0]):
            points = scope.metrics.add(name=metric).gauge.data_points
            for _, labels, time, value in of_metric:
                point = points.add(time_unix_nano=time * 1000, as_double=value)
                for name in sorted(labels.keys() - {"host"}):
                    point.attributes.add(key=name).value.string_value = labels[name]
    return request


def otlp(samples):
    return otlp_request(samples).SerializeToString()


def as_otlp_json(request):
    return compact(MessageToDict(request, use_integers_for_enums=True))


def otlp_json(samples):
    return as_otlp_json(otlp_request(samples))


def varint(number):
    number %= 2**64
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def nested(field, content):
    return bytes([field << 3 | 2]) + varint(len(content)) + content


def time_series(metric, labels, content):
    pairs = sorted({"__name__": metric, **labels}.items())
    return nested(1, b"".join(nested(1, nested(1, k.encode()) + nested(2, v.encode())) for k, v in pairs) + content)


def remote_write(samples):
    """Before Snappy."""
    return b"".join(
        time_series(metric, labels, nested(2, b"\x09" + struct.pack("<d", value) + b"\x10" + varint(time // 1000)))
        for metric, labels, time, value in samples
    )


WRITERS = {
    "native": native,
    "influx": influx,
    "telegraf-json": telegraf_json,
    "prometheus-json": prometheus_json,
    "graphite": graphite,
    "collectd": collectd,
    "otlp": otlp,
    "otlp-json": otlp_json,
    "remote-write": remote_write,
}
