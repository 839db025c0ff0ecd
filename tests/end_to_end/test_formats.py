"""The format that samples arrive in makes no difference to what is found."""

import csv
import gzip
from datetime import datetime

import cramjam
import numpy as np

from breakoutd.clock import from_datetime
from tests import needs
from tests.breakoutd.feeds.producers import WRITERS
from tests.breakoutd.feeds.reading import NEW_YEAR
from tests.process import replayed, run

FINDINGS = ("timestamp", "detected_at", "kind", "direction", "before", "after", "statistic")
MINUTE = 60_000_000


def findings(events):
    return sorted(tuple(event[field] for field in FINDINGS) for event in events)


def test_one_real_series_in_every_format_gives_the_same_breakouts(serve, kafka):
    path = needs.shared("data/nab/rds_cpu_utilization_cc0c53.csv")
    with path.open() as file:
        points = [(from_datetime(datetime.fromisoformat(t)), float(v)) for t, v in list(csv.reader(file))[1:]]
    topics = {format: f"{kafka.group}-in-{format}" for format in WRITERS}
    for topic in topics.values():
        kafka.create(topic)
    fixed = {topics["remote-write"]: "remote-write", topics["graphite"]: "graphite"}
    service = serve(**kafka.settings, input_pattern=f"{kafka.group}-in-.*", formats=fixed)

    hosts = []
    for format, write in WRITERS.items():
        samples = [("rds_cpu", {"host": f"kafka-{format}"}, *point) for point in points]
        kafka.send([write(samples[i : i + 3]) for i in range(0, len(samples), 3)], topics[format])
        body = write([("rds_cpu", {"host": f"http-{format}"}, *point) for point in points])
        if format == "remote-write":
            reply = service.http.post("/api/v1/write", content=bytes(cramjam.snappy.compress_raw(body)))
        else:
            route = "/v1/metrics" if format.startswith("otlp") else "/v1/samples"
            reply = service.http.post(route, content=gzip.compress(body), headers={"content-encoding": "gzip"})
        assert reply.is_success, reply.text
        hosts += [f"kafka-{format}", f"http-{format}"]
    service.wait_for_metric("samples_processed_total", len(hosts) * len(points))

    expected = findings(replayed(path))
    events = service.breakouts(len(hosts) * len(expected))
    assert expected
    for host in hosts:
        assert findings(event for event in events if event["labels"] == {"host": host}) == expected, host
    assert kafka.read(kafka.dead_letters) == []


def test_counters_histograms_and_gauges_named_like_them_mean_the_same_replayed_and_published(serve, tmp_path):
    rng, after = np.random.default_rng(1), np.arange(600) >= 400
    requests = rng.poisson(600, 600)
    columns = {
        "restarted_total": np.r_[1e6 + np.cumsum(requests[:300]), np.cumsum(requests[300:])],
        "busier_total": np.cumsum(requests * (1 + after)),
        "wait_count": np.cumsum(requests),
        "wait_sum": np.cumsum(requests * rng.normal(0.2 + 0.3 * after, 0.01)),
        "thread_count": rng.poisson(200 + 200 * after),
        "mem_total": 16e9 + 16e9 * after,
    }
    path = tmp_path / "host.csv"
    table = np.column_stack([NEW_YEAR + MINUTE * np.arange(600), *columns.values()])
    np.savetxt(path, table, "%.6f", ",", header=",".join(["time", *columns]))

    events = replayed(path)
    levels = {event["metric"]: (event["before"], event["after"]) for event in events}
    expected = {"busier_total": (10, 20), "wait_sum": (0.2, 0.5), "thread_count": (200, 400), "mem_total": (16e9, 32e9)}
    assert sorted(event["metric"] for event in events) == sorted(expected)
    for metric, level in expected.items():
        np.testing.assert_allclose(levels[metric], level, rtol=0.05)
    assert {event["timestamp"] for event in events} == {"2024-01-01T06:40:00Z"}

    service = serve()
    assert run("publish", path, "--url", service.url).returncode == 0
    assert findings(service.breakouts(len(events))) == findings(events)
