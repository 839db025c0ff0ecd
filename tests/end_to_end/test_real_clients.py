"""Real producers, with the configs in deploy/producers, against a real service."""

import contextlib
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from opentelemetry.exporter.otlp.proto.http import Compression
from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
from opentelemetry.sdk.metrics import Counter, Histogram, MeterProvider
from opentelemetry.sdk.metrics.export import AggregationTemporality, InMemoryMetricReader, MetricExportResult
from opentelemetry.sdk.resources import Resource

from breakoutd.feeds.reasons import REJECTIONS
from tests import needs
from tests.waiting import free_port, until
from tests.workload import START


def configured(name, folder, changes):
    """A copy of a shipped config that points at this test's ports, and samples faster."""
    text = (needs.ROOT / "deploy/producers" / name).read_text()
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    (folder / name).write_text(text)
    return folder / name


@contextlib.contextmanager
def running(folder, *command):
    with (folder / "producer.log").open("wb") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, cwd=folder)
    try:
        yield
    finally:
        process.kill()
        process.wait()
        print((folder / "producer.log").read_text())


def series_with(service, points, metric, **labels):
    """The series, once it has this many points. Adds their `values`."""

    def find():
        for listed in service.items("/v1/series", metric=metric):
            if labels.items() <= listed["labels"].items():
                series = service.get(f"/v1/series/{listed['series_id']}")
                return len(series["points"]) >= points and series | {"values": [v for _, v in series["points"]]}
        return None

    return until(find, f"{points} points of {metric} {labels}")


def rejected(service):
    return {reason for reason in REJECTIONS if service.metric("samples_dropped_total", reason=reason)}


def test_prometheus_writes_remotely(serve, tmp_path):
    prometheus, service, address = needs.program("prometheus"), serve(), f"127.0.0.1:{free_port()}"
    changes = {"http://127.0.0.1:8000": service.url, "127.0.0.1:9090": address, "15s": "200ms"}
    changes["    write_relabel"] = "    queue_config: {batch_send_deadline: 200ms}\n    write_relabel"
    config = configured("prometheus.yml", tmp_path, changes)
    with running(
        tmp_path, prometheus, f"--config.file={config}", f"--web.listen-address={address}", "--storage.tsdb.path=data"
    ):
        up = series_with(service, 20, "up")
        scrapes = series_with(service, 20, "prometheus_http_requests_total", handler="/metrics")
        sizes = series_with(service, 20, "prometheus_http_response_size_bytes_sum", handler="/metrics")
        tail = series_with(service, 10, "prometheus_http_response_size_bytes_p95", handler="/metrics")

    assert up["labels"] == {"instance": address, "job": "prometheus"}
    assert np.median(up["values"]) == 1
    assert np.median(scrapes["values"]) == pytest.approx(5, rel=0.2)
    assert sizes["reading"].startswith("mean")
    assert max(sizes["values"]) < 2 * min(sizes["values"])
    assert min(tail["values"]) > 0
    assert not rejected(service)


def test_collectd_writes_to_kafka(serve, kafka, tmp_path):
    collectd, service = needs.program("collectd"), serve(**kafka.settings)
    changes = {"127.0.0.1:9092": kafka.address, '"metrics"': f'"{kafka.input}"'}
    changes["Interval 10"] = f'Interval 0.2\nHostname "web-1"\nBaseDir "{tmp_path}"'
    with running(tmp_path, collectd, "-f", "-C", configured("collectd.conf", tmp_path, changes)):
        memory = series_with(service, 5, "memory", type_instance="used")
        load = series_with(service, 5, "load_shortterm")
        ticks = series_with(service, 5, "cpu", plugin_instance="0", type_instance="user")

    assert load["labels"] == {"host": "web-1"}
    assert min(memory["values"]) > 1e6
    assert np.median(ticks["values"]) < 150  # Hundredths of a second, each second.
    assert not rejected(service)


@pytest.mark.parametrize("temporality", [AggregationTemporality.CUMULATIVE, AggregationTemporality.DELTA])
def test_the_opentelemetry_sdk_exports_over_http(serve, temporality):
    service = serve()
    reader = InMemoryMetricReader({Counter: temporality, Histogram: temporality})
    exporter = OTLPMetricExporter(f"{service.url}/v1/metrics", compression=Compression.Gzip)
    provider = MeterProvider([reader], Resource({"service.name": "shop"}), shutdown_on_exit=False)
    meter = provider.get_meter("checkout")
    orders, wait, queue = (
        meter.create_counter("orders"),
        meter.create_histogram("wait"),
        meter.create_up_down_counter("queue"),
    )
    for step in range(1, 7):
        orders.add(10, {"paid": True})
        wait.record(step)
        wait.record(step + 1)
        queue.add(2)
        assert exporter.export(reader.get_metrics_data()) == MetricExportResult.SUCCESS

    assert series_with(service, 6, "queue")["values"] == [2, 4, 6, 8, 10, 12]
    reports = 5 if temporality == AggregationTemporality.CUMULATIVE else 6
    assert series_with(service, reports, "wait_mean")["values"][-5:] == [2.5, 3.5, 4.5, 5.5, 6.5]
    sold, waits = series_with(service, reports, "orders"), series_with(service, reports, "wait_count")
    assert sold["labels"] == {"service.name": "shop", "otel.scope.name": "checkout", "paid": "true"}
    assert sold["reading"] == waits["reading"] == "rate per second of a counter"
    assert sold["values"][-1] == pytest.approx(5 * waits["values"][-1], rel=0.01)
    assert not rejected(service)


def run_a_process(service, name, start, minutes, milliseconds):
    """Returns the instance id that the SDK gave it."""
    command = [sys.executable, "-m", "tests.end_to_end.sdk_process", *map(str, (start, minutes, milliseconds))]
    variables = {"OTEL_SERVICE_NAME": name, "OTEL_EXPORTER_OTLP_ENDPOINT": service.url}
    return subprocess.check_output(command, cwd=needs.ROOT, env=os.environ | variables, text=True, timeout=120).strip()


def test_an_sdk_that_restarts_three_times_as_slow_is_one_page_and_unchanged_is_none(serve):
    service = serve()
    for name, slower in (("same", 1), ("slow", 3)):
        run_a_process(service, name, START, 140, 40)
        restarted = run_a_process(service, name, START + 140 * 60 + 7, 50, 40 * slower)

    def merged():
        found = [one for one in service.items("/v1/series") if one["members"]]
        return len(found) == 6 and all(one["samples"] >= 185 for one in found)

    until(merged, "the merged series to take both processes' samples")
    [page] = [event for event in service.breakouts(2) if event["severity"] == "major"]
    assert (page["labels"]["service.name"], page["direction"]) == ("slow", "up")
    assert page["members"][0]["service.instance.id"] == restarted
    assert page["after"] / page["before"] == pytest.approx(3, rel=0.25)


def test_kcat_with_each_compression_codec(serve, kafka):
    kcat, service = needs.program("kcat"), serve(**kafka.settings)
    codecs = ["none", "gzip", "snappy", "lz4", "zstd"]
    for codec in codecs:
        # Enough alike for librdkafka to find compressing worthwhile.
        lines = [json.dumps({"metric": codec, "timestamp": 1704067200 + i, "value": i % 7}) for i in range(100)]
        command = [kcat, "-P", "-b", kafka.address, "-t", kafka.input, "-p", "0", "-X", f"compression.codec={codec}"]
        sent = subprocess.run(
            [*command, "-d", "msg"], input="\n".join(lines), text=True, capture_output=True, timeout=60
        )
        assert sent.returncode == 0, sent.stderr
        assert f", {codec if codec != 'none' else 'uncompressed'})" in sent.stderr

    for codec in codecs:
        assert series_with(service, 100, codec)["values"] == [i % 7 for i in range(100)]
