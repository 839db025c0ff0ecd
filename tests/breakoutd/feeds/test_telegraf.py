"""Line protocol, and Telegraf's JSON."""

import json

import pytest

from breakoutd.samples import Kind
from tests.breakoutd.feeds.reading import DEFAULT, NEW_YEAR, read


def test_a_series_for_each_numeric_field():
    result = read('# a comment\n\nm,tag=v f=1.5,g=-2i,h=3u,s="x, y=1 z",b=t,e=1e3 1704067200000000000\r\nm f=4')
    fields = {"f": 1.5, "g": -2, "h": 3, "e": 1000}
    assert result.samples[:4] == [(f"m_{name}", {"tag": "v"}, NEW_YEAR, value) for name, value in fields.items()]
    assert result.samples[4:] == [("m_f", {}, DEFAULT, 4)]
    assert (result.rejected, result.dropped) == ([], {"text_field": 2})


@pytest.mark.parametrize(
    ("line", "metric", "labels"),
    [
        (r"my\ m\,x,a\ b\=c=d\,e\ f g\=h\ i=1 1704067200", "my m,x_g=h i", {"a b=c": "d,e f"}),
        (r"disk,path=C:\Users\me used=1 1704067200", "disk_used", {"path": r"C:\Users\me"}),
        (r'm s="say \"hi\", f=9 \\",f=1 1704067200', "m_f", {}),
        ('m s="two\nlines f=2 3",f=1 1704067200', "m_f", {}),
        ('"m",t="é" f=1   1704067200000  ', '"m"_f', {"t": '"é"'}),
    ],
)
def test_escapes_and_strings(line, metric, labels):
    result = read(line)
    assert (result.samples, result.rejected) == ([(metric, labels, NEW_YEAR, 1)], [])


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (b"m", "malformed"),
        (b"m f= 1", "malformed"),
        (b'm s="never closed 1', "malformed"),
        (b",t=v f=1", "malformed"),
        (b"\xff f=1", "malformed"),
        (b"m,tag f=1", "bad_labels"),
        (b"m f=1,g=fast 1", "bad_value"),
        (b"m f=1 noon", "bad_time"),
        (b"m f=1 4102444800000000000", "future"),
    ],
)
def test_a_bad_line_costs_only_itself(line, reason):
    result = read(b"\n".join([line, b"m f=1 1", line, b'm f=2,s="x" 2']))
    assert [value for *_, value in result.samples] == [1, 2]
    assert result.rejected == [(reason, 1), (reason, 3)]


def test_a_scraped_histogram_or_summary_keeps_its_buckets_or_quantiles():
    result = read("wait 0.1=3,+Inf=5,count=5,sum=1.5\nprometheus,le=0.1 wait_bucket=3\nhttp 404=2\ngc 0.5=1,count=2")
    assert [sample[:2] for sample in result.samples if sample[1]] == [
        ("wait_bucket", {"le": 0.1}),
        ("wait_bucket", {"le": float("inf")}),
        ("prometheus_wait_bucket", {"le": 0.1}),
        ("gc", {"quantile": "0.5"}),
    ]


def test_a_field_named_after_its_type_declares_it():
    assert read("rq counter=1\nload gauge=2").kinds == {"rq_counter": Kind.LIKELY_COUNTER, "load_gauge": Kind.GAUGE}


def test_a_nested_field_costs_only_itself():
    result = read('{"name":"m","fields":{"a":1,"b":{"c":[2]},"d":[3]},"timestamp":1704067200}')
    assert ([sample[0] for sample in result.samples], result.dropped) == (["m_a"], {"text_field": 2})


def test_kinds_follow_telegrafs_names():
    assert read("processes total=1\nnet bytes_recv=1\nhttp requests_total=1\ncpu usage_idle=1").kinds == {
        "processes_total": Kind.POSSIBLE_COUNTER,
        "net_bytes_recv": Kind.LIKELY_COUNTER,
        "http_requests_total": Kind.LIKELY_COUNTER,
        "cpu_usage_idle": Kind.UNTYPED,
    }


METRIC = {"name": "m", "tags": {"metric": "v"}, "fields": {"f": 1, "s": "2", "b": True}, "timestamp": 1704067200}


@pytest.mark.parametrize("message", [METRIC, {"metrics": [METRIC]}, [METRIC]])
@pytest.mark.parametrize("options", [{}, {"indent": 4}, {"sort_keys": True, "separators": (",", ":")}])
def test_json_is_named_like_line_protocol(message, options):
    result = read(json.dumps(message, **options))
    assert (result.samples, result.dropped) == ([("m_f", {"metric": "v"}, NEW_YEAR, 1)], {"text_field": 2})


@pytest.mark.parametrize("power", range(10))
def test_json_times_may_be_any_power_of_ten(power):
    assert read(json.dumps(METRIC | {"timestamp": 1704067200 * 10**power})).samples[0][2] == NEW_YEAR


def test_a_bad_metric_in_a_json_batch_costs_only_itself():
    batch = [METRIC, METRIC | {"timestamp": "noon"}, {"name": "no_fields", "tags": {}}, {"fields": {"f": 1}}, METRIC]
    result = read(json.dumps({"metrics": batch}))
    assert (len(result.samples), result.rejected) == (2, [("bad_time", 2), ("bad_name", 4)])
    assert result.dropped["no_value"] == 1
