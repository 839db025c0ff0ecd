import codecs
import gzip
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from breakoutd.feeds.decoder import Decoder
from breakoutd.feeds.native import encode
from breakoutd.samples import BUCKETS, Kind, Series
from tests.breakoutd.feeds.reading import DEFAULT, NEW_YEAR, Record, read, samples_of

TWO = [{"metric": "a", "timestamp": 1704067200, "value": 1.5, "labels": {"host": "x"}}, {"value": 2, "metric": "b"}]
LINES = "\n".join(map(json.dumps, TWO))
GOOD = '{"metric":"a","value":1}'


@pytest.mark.parametrize(
    "payload",
    [
        json.dumps(TWO),
        json.dumps(TWO, indent=2),
        " \n" + json.dumps(TWO, sort_keys=True),
        LINES,
        LINES.replace("\n", "\r\n\r\n") + "\r\n",
        "\n".join(json.dumps(sample, indent=2) for sample in TWO),
        "[\n" + LINES.replace("\n", ",\n") + ",\n]",
        codecs.BOM_UTF8 + LINES.encode(),
        LINES.encode("utf-16"),
        gzip.compress(LINES.encode(), mtime=0),
    ],
)
def test_every_wrapping_gives_the_same_samples(payload):
    result = read(payload)
    assert result.samples == [("a", {"host": "x"}, NEW_YEAR, 1.5), ("b", {}, DEFAULT, 2.0)]
    assert not result.dropped


@pytest.mark.parametrize(
    "stamp",
    [
        *(1704067200.25, 1704067200250, 1704067200250000, 1704067200250000999, "1704067200250", "1704067200.25"),
        *("2024-01-01T00:00:00.25Z", "2024-01-01t00:00:00.250000999z", "2024-01-01 00:00:00.25"),
        "2024-01-01T05:30:00.25+05:30",
    ],
)
def test_times(stamp):
    assert read(json.dumps({"metric": "a", "value": 1, "timestamp": stamp})).samples[0][2] == NEW_YEAR + 250_000


@pytest.mark.parametrize(
    ("item", "reason"),
    [
        ('{"value":1}', "bad_name"),
        ('{"metric":7,"value":1}', "bad_name"),
        ('{"metric":" ","value":1}', "bad_name"),
        ('{"metric":"a"}', "bad_value"),
        ('{"metric":"a","value":"fast"}', "bad_value"),
        ('{"metric":"a","value":true}', "bad_value"),
        ('{"metric":"a","value":1e999}', "bad_value"),
        ('{"metric":"a","value":1,"timestamp":"noon"}', "bad_time"),
        ('{"metric":"a","value":1,"timestamp":-5}', "bad_time"),
        ('{"metric":"a","value":1,"timestamp":"nan"}', "bad_time"),
        ('{"metric":"a","value":1,"timestamp":"2099-01-01T00:00:00Z"}', "future"),
        ('{"metric":"a","value":1,"labels":["x"]}', "bad_labels"),
        ('{"metric":"a","value":1,"labels":{"x":{}}}', "bad_labels"),
        ("7", "malformed"),
    ],
)
@pytest.mark.parametrize("form", ["[{},{},{}]", "{}\n{}\n{}"])
def test_a_bad_item_costs_only_itself(item, reason, form):
    result = read(form.format(GOOD, item, GOOD))
    assert (len(result.samples), result.rejected, result.dropped) == (2, [(reason, 2)], {reason: 1})


@pytest.mark.parametrize("line", [b'{"metric":"a","val', b"oops", b'{"metric":"\xff","value":1}', b"[1,"])
def test_a_broken_line_is_named_by_its_number(line):
    good = GOOD.encode()
    result = read(b"\n".join([line, good, b"", line, good]))
    assert len(result.samples) == 2
    assert [position for _, position in result.rejected] == [1, 4]


def test_values_that_are_no_number_are_skipped_quietly():
    values = [float("nan"), "NaN", float("inf"), "-Inf", None, "4.5"]
    result = read(json.dumps([{"metric": "NaN Infinity", "value": value} for value in values]))
    assert result.samples == [("NaN Infinity", {}, DEFAULT, 4.5)]
    assert (result.rejected, result.dropped) == ([], {"nan": 2, "infinity": 2, "no_value": 1})


def test_a_series_is_the_same_however_its_labels_are_written():
    spellings = ['{"a":"1","b":"true"}', '{ "b": true, "a": 1, "c": null }']
    result = read("\n".join(f'{{"metric":"m","value":1,"labels":{labels}}}' for labels in spellings))
    assert [labels for _, labels, _, _ in result.samples] == [{"a": "1", "b": "true"}] * 2


def test_other_formats_keys_among_labels_and_extras_do_not_confuse():
    sample = {"labels": {"__name__": "x", "fields": "y"}, "fields": {"z": 1}, "name": "n", "value": "1", "metric": "m"}
    assert read(json.dumps(sample, separators=(",", ":"))).samples[0][0] == "m"


@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    st.text(min_size=1).filter(str.strip),
    st.dictionaries(st.text(min_size=1), st.text(), max_size=3),
    st.sampled_from(sorted(set(Kind) - BUCKETS)),
    st.lists(st.tuples(st.integers(-(10**16), NEW_YEAR), st.floats(allow_nan=False, allow_infinity=False)), min_size=1),
)
def test_encoding_then_decoding_returns_the_series_and_its_samples(metric, labels, kind, points):
    series = Series.of(metric, labels, kind)
    times, values = map(np.array, zip(*points, strict=True))
    decoder = Decoder()
    assert decoder.decode(encode(series, times, values), DEFAULT) == []
    batch, _ = decoder.take()
    assert batch.series == [series] == [Series.from_key(series.key)]
    assert list(zip(batch.times.tolist(), batch.values.tolist(), strict=True)) == points


@pytest.mark.parametrize(
    "odd",
    [
        b'{"metric":"a","timestamp":"2024-01-01T00:00:09Z","value":3}',
        b'{"metric":"new","timestamp":1704067209,"value":3}',
        b'{"metric":"a","timestamp":4102444800,"value":3}',
        b'{"metric":"a","timestamp":1704067209,"value":null}',
        b'{"metric":"a","value":3}',
        b'{"metric":"a",',
    ],
)
def test_one_odd_record_among_those_of_known_series_is_read_as_it_would_be_alone(odd):
    usual = [b'{"metric":"a","timestamp":%d,"value":%d.5}' % (1704067200 + at, at) for at in range(3)]
    together, alone = Decoder(), Decoder()
    for payloads in (usual, [*usual, odd, *usual]):
        troubled = together.decode_records([Record(payload) for payload in payloads])
        assert [found for _, found in troubled] == [found for one in payloads if (found := alone.decode(one, DEFAULT))]
    (batch, dropped), (expected, expected_dropped) = together.take(), alone.take()
    assert (samples_of(batch), dropped) == (samples_of(expected), expected_dropped)


@pytest.mark.parametrize("odd", [None, b"", b"a 1 1704067200", b'{"metric":"new","timestamp":1704067209,"value":3}'])
def test_usual_records_are_taken_until_an_odd_one_is_near_and_the_rest_is_handed_back(odd):
    usual = [Record(b'{"metric":"a","timestamp":1704067200,"value":%d}' % number) for number in range(1000)]
    decoder = Decoder()
    decoder.decode_records(usual[:1])
    assert decoder.decode_usual(usual, "influx") == usual
    rest = decoder.decode_usual([*usual[1:900], Record(odd), *usual[900:]])
    assert 101 <= len(rest) < 500
    assert decoder.decode_records(rest) == []
    assert not decoder.decode_usual(usual)
    values = decoder.take()[0].values.tolist()
    assert values[:900] + values[-1100:] == [*range(1000)] * 2
    assert len(values) == 2000 + bool(odd)
