"""From each form of histogram, as it is sent, to `NAME_p95`."""

import json
import struct

import numpy as np
import pytest
from google.protobuf.json_format import ParseDict
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest

from breakoutd.feeds import native
from breakoutd.feeds.decoder import Decoder
from breakoutd.samples import SECOND
from tests.breakoutd.feeds.producers import nested, remote_write, time_series, varint
from tests.process import run
from tests.shards import new_shard, routed, row_named, window_of
from tests.workload import START

BOUNDS = np.round(np.geomspace(0.01, 10, 61), 5)
RANDOM = np.random.default_rng(1)
REPORTS = [RANDOM.lognormal(np.log(0.1 if step < 10 else 0.4), 0.5, 2000) for step in range(20)]
SO_FAR = [np.concatenate(REPORTS[: step + 1]) for step in range(20)]
P95 = [np.quantile(waits, 0.95) for waits in REPORTS]


def time_of(step):
    return (START + 15 * step) * SECOND


def classic(step):
    waits = SO_FAR[step]
    samples = [("wait_bucket", {"le": str(le)}, (waits <= le).sum()) for le in (np.inf, *BOUNDS)]
    samples += [("wait_sum", {}, waits.sum()), ("wait_count", {}, len(waits))]
    return remote_write([(metric, labels, time_of(step), float(value)) for metric, labels, value in samples])


def zigzag(number):
    return varint(2 * int(number) if number >= 0 else -2 * int(number) - 1)


def prometheus_native(step):
    waits = SO_FAR[step]
    indexes, counts = np.unique(np.ceil(np.log2(waits) * 8), return_counts=True)
    spans = b"".join(nested(11, b"\x08" + zigzag(gap) + b"\x10\x01") for gap in np.diff(indexes, prepend=-1) - 1)
    body = b"\x08" + varint(len(waits)) + b"\x19" + struct.pack("<d", waits.sum()) + b"\x20" + zigzag(3) + spans
    body += nested(12, b"".join(map(zigzag, np.diff(counts, prepend=0)))) + b"\x78" + varint(time_of(step) // 1000)
    return time_series("wait", {}, nested(4, body))


def otlp(step, shape, delta, as_json, with_sum=True):
    waits = (REPORTS if delta else SO_FAR)[step]
    point = {"timeUnixNano": str(time_of(step) * 1000), "count": str(len(waits))}
    point |= {"sum": waits.sum()} if with_sum else {}
    if shape == "histogram":
        counts = np.bincount(np.searchsorted(BOUNDS, waits), minlength=len(BOUNDS) + 1)
        point |= {"explicitBounds": BOUNDS.tolist(), "bucketCounts": list(map(str, counts))}
    else:
        scale = 5 if step < 5 else 3  # SDKs lower it as the range widens.
        indexes = (np.ceil(np.log2(waits) * 2**scale) - 1).astype(int)
        counts = np.bincount(indexes - indexes.min())
        point |= {"scale": scale, "positive": {"offset": int(indexes.min()), "bucketCounts": list(map(str, counts))}}
    metric = {"name": "wait", shape: {"dataPoints": [point], "aggregationTemporality": 1 if delta else 2}}
    message = {"resourceMetrics": [{"scopeMetrics": [{"metrics": [metric]}]}]}
    return (
        json.dumps(message).encode()
        if as_json
        else ParseDict(message, ExportMetricsServiceRequest()).SerializeToString()
    )


def telegraf(step):
    fields = ",".join(f"{'+Inf' if le == np.inf else le}={(SO_FAR[step] <= le).sum()}" for le in (*BOUNDS, np.inf))
    return f"wait {fields},count={len(SO_FAR[step])} {time_of(step) * 1000}".encode()


def decoded(messages, format=None, **options):
    decoder = Decoder(**options)
    assert not any(decoder.decode(message, 0, format) for message in messages)
    return decoder.take()[0]


def shard_of(messages, format=None, **options):
    shard = new_shard(**options)
    for message in messages:
        assert not shard.consume(routed(decoded([message], format))).faults
    return shard


@pytest.mark.parametrize(
    ("write", "format"), [(classic, "remote-write"), (prometheus_native, "remote-write"), (telegraf, None)]
)
def test_prometheus_histograms_give_p95_and_no_window_for_a_bucket(write, format):
    shard = shard_of(map(write, range(20)), format)
    assert window_of(shard, "wait_p95").tolist() == pytest.approx(P95[1:], rel=0.03)
    assert len(shard.series_at) <= 3
    assert shard.reading(row_named(shard, "wait_p95")).startswith("quantile")


@pytest.mark.parametrize("shape", ["histogram", "exponentialHistogram"])
@pytest.mark.parametrize("delta", [False, True])
@pytest.mark.parametrize("as_json", [False, True])
def test_otlp_histograms_give_p95(shape, delta, as_json):
    shard = shard_of(otlp(step, shape, delta, as_json) for step in range(20))
    assert window_of(shard, "wait_p95").tolist() == pytest.approx(P95[not delta :], rel=0.03)


@pytest.mark.parametrize("as_json", [False, True])
def test_a_histogram_with_no_sum_has_no_mean(as_json):
    shard = shard_of(otlp(step, "histogram", False, as_json, with_sum=step < 10) for step in range(20))
    assert window_of(shard, "wait_mean").tolist() == pytest.approx([waits.mean() for waits in REPORTS[1:10]])
    assert len(window_of(shard, "wait_p95")) == 19


@pytest.mark.parametrize("order", [1, -1])
def test_classic_and_native_together_each_give_the_mean_and_one_gives_p95(order):
    messages = [write(step) for step in range(20) for write in (classic, prometheus_native)[::order]]
    shard, alone = shard_of(messages, "remote-write"), shard_of(map(prometheus_native, range(20)), "remote-write")
    assert window_of(shard, "wait_p95").tolist() == window_of(alone, "wait_p95").tolist()
    for metric in ("wait_sum", "wait_mean"):
        assert window_of(shard, metric).tolist() == pytest.approx([waits.mean() for waits in REPORTS[1:]])
    assert set(window_of(shard, "wait_count").round(6)) == {round(2000 / 15, 6)}


def test_buckets_that_come_apart_a_reset_and_a_crooked_time_give_no_wrong_quantile():
    batch, shard = decoded(map(classic, range(20)), "remote-write"), new_shard()
    steps = (batch.times - time_of(0)) // (15 * SECOND)
    for number in range(len(batch.series)):
        own = batch.which == number
        batch.values[own & (steps >= 15)] -= batch.values[own & (steps == 14)]
    batch.times[steps == 12] += 23 * 3600 * SECOND
    late = (batch.which % 2 == 0) & (steps >= 2) & (steps < 10)
    for piece in [
        steps == 0,
        steps == 1,
        (steps >= 2) & (steps < 10) & ~late,
        late,
        *(steps == s for s in range(10, 20)),
    ]:
        shard.consume(routed(type(batch)(batch.series, batch.which[piece], batch.times[piece], batch.values[piece])))
    expected = [P95[step] for step in range(1, 20) if step not in (12, 15)]
    assert window_of(shard, "wait_p95").tolist() == pytest.approx(expected, rel=0.05)


def test_quantiles_are_a_setting_and_follow_keep_and_drop():
    shard = shard_of(map(classic, range(3)), "remote-write", quantiles=[0.5, 0.999])
    assert {"wait_p50", "wait_p999"} < {series.metric for series in shard.series_at.values()}
    for options, has_buckets in (({"quantiles": []}, 0), ({"drop": ["*_p95"]}, 0), ({"keep": ["wait_p95"]}, 1)):
        assert any(one.bound for one in decoded([classic(0)], "remote-write", **options).series) == has_buckets


def test_publishing_a_histogram_series_by_series_gives_the_same_quantiles():
    batch = decoded(map(prometheus_native, range(20)), "remote-write")
    lines = [
        native.encode(one, batch.times[batch.which == n], batch.values[batch.which == n])
        for n, one in enumerate(batch.series)
    ]
    assert window_of(shard_of([b"".join(lines)]), "wait_p95").tolist() == pytest.approx(P95[1:], rel=0.03)


def test_a_csv_files_buckets_give_replay_a_quantile_and_detect_a_note(tmp_path):
    quick = np.cumsum(np.where(np.arange(300) < 200, 100, 50))
    every = 100 * np.arange(1, 301)
    series = {"wait_bucket,+Inf": every, "wait_bucket,1": quick, "wait_bucket,9": every, "load,": [7] * 300}
    rows = [f"{START + 60 * i},{name},{value}" for name, values in series.items() for i, value in enumerate(values)]
    path = tmp_path / "buckets.csv"
    path.write_text("\n".join(["time,metric,le,value", *rows]))
    [event] = map(json.loads, run("replay", path, "--json").stdout.splitlines())
    assert (event["metric"], event["before"], event["after"]) == ("wait_p95", pytest.approx(0.95), pytest.approx(8.2))
    assert "skipped 900 samples of histogram buckets" in run("detect", path).stderr
