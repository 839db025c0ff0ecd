"""Each case is written in OTLP's JSON, and also sent as the protobuf that the official library makes of it."""

import json

import pytest
from google.protobuf.json_format import ParseDict
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest

from breakoutd.samples import Kind
from tests.breakoutd.feeds.reading import DEFAULT, NEW_YEAR, read

WHEN = {"timeUnixNano": str(NEW_YEAR * 1000), "startTimeUnixNano": str((NEW_YEAR - 10_000_000) * 1000)}
DELTA, CUMULATIVE = {"aggregationTemporality": 1}, {"aggregationTemporality": 2}


def request(*metrics, **origin):
    scope = {"metrics": list(metrics), "scope": origin.get("scope", {})}
    return {"resourceMetrics": [{"resource": origin.get("resource", {}), "scopeMetrics": [scope]}]}


def metric(shape, *points, **more):
    return {"name": "m", shape: {"dataPoints": [WHEN | point for point in points], **more}}


def attributes(**values):
    return {"attributes": [{"key": key, "value": value} for key, value in values.items()]}


def read_both(message, **options):
    as_json = read(json.dumps(message), **options)
    assert read(ParseDict(message, ExportMetricsServiceRequest()).SerializeToString(), **options) == as_json
    return as_json


def test_resource_scope_and_point_attributes_make_the_series():
    own = attributes(
        on={"boolValue": False},
        port={"intValue": "0"},
        share={"doubleValue": 0.5},
        raw={"bytesValue": "AQI="},
        args={"arrayValue": {"values": [{"stringValue": "a"}, {"intValue": "1"}]}},
        pairs={"kvlistValue": {"values": [{"key": "k", "value": {"stringValue": "v"}}]}},
        empty={},
    )
    resource = attributes(host={"stringValue": "a"}, port={"intValue": "80"})
    result = read_both(request(metric("gauge", own | {"asInt": "-7"}), resource=resource, scope={"name": "lib"}))
    labels = {"host": "a", "on": "false", "port": "0", "share": "0.5", "raw": '"AQI="', "args": '["a",1]'}
    assert result.samples == [("m", labels | {"pairs": '{"k":"v"}', "otel.scope.name": "lib"}, NEW_YEAR, -7)]


@pytest.mark.parametrize(
    ("more", "kind", "value"),
    [
        (CUMULATIVE | {"isMonotonic": True}, Kind.COUNTER, 50),
        (CUMULATIVE, Kind.GAUGE, 50),
        (DELTA | {"isMonotonic": True}, Kind.RATE, 5),
        ({"aggregationTemporality": "AGGREGATION_TEMPORALITY_DELTA"}, Kind.RATE, 5),
    ],
)
def test_sums(more, kind, value):
    result = read_both(request(metric("sum", {"asInt": "50"}, **more)))
    assert (result.samples, result.kinds) == ([("m", {}, NEW_YEAR, value)], {"m": kind})


@pytest.mark.parametrize(
    ("shape", "more"), [("histogram", CUMULATIVE), ("exponentialHistogram", CUMULATIVE), ("summary", {})]
)
def test_a_cumulative_histogram_gives_a_sum_and_a_count_to_join(shape, more):
    result = read_both(request(metric(shape, {"count": "4", "sum": 2.0}, **more)), quantiles=[])
    assert result.samples == [("m_mean", {}, NEW_YEAR, 2), ("m_count", {}, NEW_YEAR, 4)]
    assert result.kinds == {"m_mean": Kind.HISTOGRAM_SUM, "m_count": Kind.COUNTER}


def test_a_summary_gives_its_quantiles():
    quantiles = [{"value": 0.5}, {"quantile": 0.99, "value": 7.0}]
    result = read_both(request(metric("summary", {"count": "4", "quantileValues": quantiles})))
    assert result.samples[2:] == [("m", {"quantile": "0"}, NEW_YEAR, 0.5), ("m", {"quantile": "0.99"}, NEW_YEAR, 7)]


def test_buckets_that_do_not_fit_their_bounds_cost_only_the_quantiles():
    point = {"count": "4", "sum": 2.0, "explicitBounds": [2, 1], "bucketCounts": ["1", "1", "2"]}
    result = read_both(request(metric("histogram", point, **CUMULATIVE)))
    assert (len(result.samples), result.rejected) == (2, [("malformed", 1)])


def test_a_delta_histogram_gives_its_mean_and_rate_at_once():
    result = read_both(request(metric("histogram", {"count": "4", "sum": 2.0, "bucketCounts": ["4"]}, {}, **DELTA)))
    assert [(name, value) for name, _, _, value in result.samples] == [
        ("m_mean", 0.5),
        ("m_count", 0.4),
        ("m_count", 0),
    ]


def test_zeros_are_values_and_gaps_are_not():
    points = [{"asDouble": 0}, {"asInt": "0", "timeUnixNano": "0"}, {}, {"flags": 1}, {"asDouble": "NaN"}]
    points += [{"asDouble": "-Infinity"}, {"asInt": "1", "timeUnixNano": str(NEW_YEAR * 3000)}]
    result = read_both(request(metric("gauge", *points)))
    assert result.samples == [("m", {}, NEW_YEAR, 0), ("m", {}, DEFAULT, 0)]
    assert result.dropped == {"no_value": 1, "stale": 1, "nan": 1, "infinity": 1, "future": 1}
    assert result.rejected == [("future", 7)]


def test_a_bad_point_in_json_costs_only_itself():
    result = read(json.dumps(request(metric("gauge", {"asInt": "1"}, {"asInt": "many"}, {"asInt": 3}))))
    assert ([value for *_, value in result.samples], result.rejected) == ([1, 3], [("malformed", 2)])


@pytest.mark.parametrize(("payload", "format"), [("{}", "otlp-json"), ("", "otlp")])
def test_an_empty_request_is_no_error(payload, format):
    assert read(payload, format)[:2] == ([], [])


@pytest.mark.parametrize(("payload", "format"), [('{"metric":"a","value":1}', "otlp-json"), (b"\n\x05\x12", "otlp")])
def test_something_else_is_not_taken_for_an_empty_request(payload, format):
    assert read(payload, format).rejected == [("malformed", None)]
