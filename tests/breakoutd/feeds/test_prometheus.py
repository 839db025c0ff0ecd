"""prometheus-kafka-adapter and remote write."""

import json
import struct

import pytest

from breakoutd.feeds.decoder import Decoder
from breakoutd.samples import Kind
from tests.breakoutd.feeds import producers
from tests.breakoutd.feeds.producers import nested, time_series, varint
from tests.breakoutd.feeds.reading import NEW_YEAR, read

STALE = struct.unpack("<d", struct.pack("<Q", 0x7FF0000000000002))[0]


@pytest.mark.parametrize("format", ["prometheus-json", "remote-write"])
def test_buckets_and_quantiles_are_kept_and_empty_labels_left_out(format):
    series = [("wait_bucket", {"le": "1"}), ("wait", {"quantile": "0.9"}), ("wait_sum", {"job": ""})]
    series += [("job:wait:p90", {"quantile": "0.9"}), ("wait_bucket", {"le": "soon"})]
    result = read(producers.WRITERS[format]([(*one, NEW_YEAR, 1.0) for one in series]), format)
    assert [sample[:2] for sample in result.samples] == [
        ("wait_bucket", {"le": 1}),
        series[1],
        ("wait_sum", {}),
        series[3],
    ]
    assert (result.kinds["wait"], result.dropped) == (Kind.QUANTILE, {"bucket": 1})


def test_remote_writes_metadata_gives_types():
    families = [(1, b"hits"), (2, b"nodes_total"), (3, b"wait"), (0, b"unknown"), (1, b"both"), (2, b"both")]
    decoder = Decoder()
    decoder.decode(
        b"".join(nested(3, b"\x08" + varint(n) + nested(2, name)) for n, name in families), 0, "remote-write"
    )
    counters = dict.fromkeys(["hits", "hits_total", "wait_count", "both_total"], Kind.COUNTER)
    assert decoder.take()[0].declared == counters | {"nodes_total": Kind.GAUGE, "both": Kind.UNTYPED}


@pytest.mark.parametrize(("value", "dropped"), [("0.5", {}), ("NaN", {"nan": 1}), ("+Inf", {"infinity": 1})])
def test_the_adapters_values_are_strings(value, dropped):
    message = {"timestamp": "2024-01-01T00:00:00Z", "value": value, "name": "up"}
    result = read(json.dumps(message | {"labels": {"__name__": "up", "metric": "x"}}))
    assert result.samples == ([] if dropped else [("up", {"metric": "x"}, NEW_YEAR, 0.5)])
    assert (result.rejected, result.dropped) == ([], dropped)


def test_remote_write_tells_stale_markers_from_nan_and_keeps_the_good_series():
    samples = [("a", {}, NEW_YEAR, STALE), ("a", {}, NEW_YEAR, float("nan")), ("", {"job": "x"}, NEW_YEAR, 1)]
    samples += [("a", {}, 3 * NEW_YEAR, 1), ("a", {}, 5000, 0.0)]
    metadata = nested(3, nested(2, b"a"))
    result = read(producers.remote_write(samples) + metadata, "remote-write")
    assert result.samples == [("a", {}, 5000, 0)]
    assert result.rejected == [("bad_name", 3), ("future", 4)]
    assert result.dropped == {"stale": 1, "nan": 1, "bad_name": 1, "future": 1}


def test_a_native_histogram_gives_its_sum_and_count():
    def histogram(count, total):
        return nested(
            4, b"\x08" + varint(count) + b"\x19" + struct.pack("<d", total) + b"\x78" + varint(NEW_YEAR // 1000)
        )

    result = read(time_series("wait", {}, histogram(4, 2.5) + histogram(0, STALE)), "remote-write", quantiles=[])
    assert result.samples == [("wait_mean", {}, NEW_YEAR, 2.5), ("wait_count", {}, NEW_YEAR, 4)]
    assert result.kinds == {"wait_mean": Kind.HISTOGRAM_SUM, "wait_count": Kind.COUNTER}
    assert result.dropped == {"stale": 1}
