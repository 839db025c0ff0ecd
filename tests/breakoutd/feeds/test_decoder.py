"""What holds for every format: round trips, damage, records, globs and limits."""

import gzip
import json
import random
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from breakoutd.feeds import limits, pending
from breakoutd.feeds.decoder import Decoder
from breakoutd.feeds.formats import FORMAT_NAMES
from breakoutd.feeds.reasons import REASONS, REJECTIONS
from tests.breakoutd.feeds.producers import WRITERS
from tests.breakoutd.feeds.reading import DEFAULT, NEW_YEAR, Record, read, samples_of

SAMPLES = [(f"disk_f{i % 3}", {"host": f"h{i % 2}"}, NEW_YEAR + i * 10**6, i + 0.5) for i in range(450)]

every_format = pytest.mark.parametrize("format", FORMAT_NAMES)


def unless_recognised(format):
    return format if format == "remote-write" else None


def samples(format):
    """What the format can carry: Graphite has no escapes, and line protocol none for a line break."""
    banned = {"graphite": " ;{#\t\n\r\x0b\x0c", "influx": "#\t\n\r\x0b\x0c"}.get(format, "")
    text = st.text(st.characters(codec="utf-8", exclude_characters=banned), min_size=1, max_size=8)
    word = text.filter(lambda word: word.strip() == word and "_" not in word)
    metric = st.builds("m{}_f{}".format, word, word)
    names = st.sampled_from(["host", "type_instance"]) if format == "collectd" else word.map("l{}".format)
    labels = st.dictionaries(names.filter(lambda name: format != "graphite" or "=" not in name), text, max_size=3)
    times = st.integers(10**9, NEW_YEAR // 10**6).map(lambda seconds: seconds * 10**6)
    return st.lists(
        st.tuples(metric, labels, times, st.floats(allow_nan=False, allow_infinity=False)), min_size=1, max_size=4
    )


@every_format
@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.data())
def test_encoding_then_decoding_returns_the_samples(format, data):
    sent = data.draw(samples(format))
    result = read(WRITERS[format](sent), format)
    assert (result.samples, result.dropped) == (sent, {})


@every_format
@pytest.mark.parametrize("count", [1, 450])
def test_each_format_is_recognised(format, count):
    assert read(WRITERS[format](SAMPLES[:count]), unless_recognised(format)).samples == SAMPLES[:count]


def check_survives(decoder, payload, format):
    rejections = decoder.decode(payload, DEFAULT, format)
    batch, dropped = decoder.take()
    for rejection in rejections:
        assert rejection.reason in REJECTIONS
        assert "reader failed" not in rejection.detail, payload
        assert rejection.detail.isprintable() and len(rejection.detail) < 500
    assert set(dropped) <= set(REASONS)
    assert np.isfinite(batch.values).all()
    assert (batch.times < (time.time() + 25 * 3600) * 1e6).all()


SPLINTERS = [
    b'"',
    b"\\",
    b"\n",
    b" ",
    b",",
    b"=",
    b"{",
    b"]",
    b"null",
    b"-",
    b"9" * 30,
    b"e999",
    b"\xff",
    b"\0",
    b"NaN",
]
SPLINTERS += [b'""', b"[]", b"{}", b"\\ud800", b"true", b"\x1b[2J", b"\xff" * 9 + b"\x01"]


def damage(payload, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(payload) + 1)
        insert = rng.choice([b"", rng.randbytes(1), rng.choice(SPLINTERS)])
        payload = payload[:start] + insert + payload[start + rng.choice([0, len(insert), 1, 5, 1000]) :]
    return payload


@every_format
def test_no_damage_to_a_message_crashes_a_reader(format):
    rng, decoder, whole = random.Random(1), Decoder(), WRITERS[format](SAMPLES[:2])
    for _ in range(1500):
        check_survives(decoder, damage(whole, rng), rng.choice([format, format, None, rng.choice(FORMAT_NAMES)]))


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.binary(max_size=60), st.sampled_from([None, *FORMAT_NAMES]))
def test_no_bytes_crash_a_reader(payload, format):
    check_survives(Decoder(), payload, format)


def places(value):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


@pytest.mark.parametrize("format", ["native", "telegraf-json", "prometheus-json", "collectd", "otlp-json"])
def test_no_json_value_in_any_place_crashes_a_reader(format):
    message, decoder = json.loads(WRITERS[format](SAMPLES[:1])), Decoder()
    for holder, key in list(places(message)):
        original = holder[key]
        for holder[key] in (None, True, -1, 10**25, 10**400, 1e308, "", "x", "9" * 5000, [], [None], {}, {"a": []}):
            check_survives(decoder, json.dumps(message).encode(), format)
        holder[key] = original


@pytest.mark.timeout(30)
@pytest.mark.parametrize(
    "piece", [b'"', b"\\", b" ", b"a ", b'a b="\n', b"a,", b"a=1,", b"{", b"\n", b'{"a":', b"1", b"\\ "]
)
def test_no_repetition_hangs_a_reader(piece):
    for format in (None, "native", "influx", "graphite"):
        for start in (b"", b"m f=1"):
            check_survives(Decoder(), start + piece * 100_000, format)


@every_format
@pytest.mark.parametrize("fixed", [True, False])
def test_records_read_together_give_what_they_give_one_by_one(format, fixed):
    rng, named = random.Random(2), format if fixed else unless_recognised(format)
    payloads = [WRITERS[format]([sample]) for sample in SAMPLES * 3]
    for place in range(250, len(payloads), 300):
        payloads[place] = damage(payloads[place], rng)
    payloads[420] = WRITERS["graphite" if format == "native" else "native"](SAMPLES[:1])
    payloads[1300] = gzip.compress(payloads[1300])
    together, alone = Decoder(), Decoder()
    troubled = together.decode_records([Record(payload) for payload in payloads], named)
    expected = [(Record(p), rejections) for p in payloads if p and (rejections := alone.decode(p, DEFAULT, named))]
    (batch, dropped), (batch_alone, dropped_alone) = together.take(), alone.take()
    assert (troubled, samples_of(batch), dropped) == (expected, samples_of(batch_alone), dropped_alone)
    assert len(batch) > 1340


@pytest.mark.parametrize(
    "payload", [b'{"metric":"a","value":1}', b"a f=1", b"a 1 -1", b'{"fields":{"f":1},"name":"a"}']
)
def test_a_sample_without_a_time_takes_its_records(payload):
    decoder, before = Decoder(), time.time()
    records = [Record(payload, 5000), Record(None), Record(payload, 6000), Record(payload, -1), Record(payload, 2**62)]
    troubled = decoder.decode_records(records)
    batch, dropped = decoder.take()
    assert batch.times[:2].tolist() == [5_000_000, 6_000_000]
    assert before - 1 <= batch.times[2] / 1e6 <= time.time()
    assert ([record for record, _ in troubled], dropped, len(batch)) == (records[-1:], {"future": 1}, 3)


@every_format
def test_globs_keep_and_drop_metrics(format):
    result = read(WRITERS[format](SAMPLES[:3]), format, keep=["disk_f[01]", "cpu*"], drop=["*1"])
    assert (result.samples, result.rejected, result.dropped) == (SAMPLES[:1], [], {"filtered": 2})


def test_take_gives_only_what_came_since_the_last(monkeypatch):
    monkeypatch.setattr(pending, "FULL_BYTES", 3000)
    decoder = Decoder()
    for sample in SAMPLES[:20]:
        decoder.decode(WRITERS["native"]([sample]) + b"\nbad", DEFAULT)
        assert decoder.pending == 1
        batch, dropped = decoder.take()
        assert (samples_of(batch), len(batch.series), dropped, decoder.pending) == ([sample], 1, {"malformed": 1}, 0)


@pytest.mark.parametrize("format", sorted(set(FORMAT_NAMES) - {"collectd"}))
@pytest.mark.parametrize(
    ("series", "limit", "reason"),
    [
        (lambda size: ("m_" + "x" * (size - 2), {}), limits.MAX_NAME, "bad_name"),
        (lambda size: ("m_f", {f"l{i}": "v" for i in range(size)}), limits.MAX_LABELS, "bad_labels"),
        (lambda size: ("m_f", {"l" * size: "v"}), limits.MAX_NAME, "bad_labels"),
        (lambda size: ("m_f", {"l": "v" * (size - 1)}), limits.MAX_LABEL_TEXT, "bad_labels"),
    ],
)
def test_a_series_may_reach_a_limit_but_not_pass_it(format, series, limit, reason):
    at, past = ((*series(size), NEW_YEAR, 1.0) for size in (limit, limit + 1))
    result = read(WRITERS[format]([past, at]), format)
    assert (result.samples, result.rejected) == ([at], [(reason, 1)])
    assert f"{limit:,}" in result.details


def test_nesting_may_reach_the_limit_but_not_pass_it():
    def nested(depth):
        return '{"metric":"' + "[" * 300 + '","value":1,"extra":' + "[" * (depth - 1) + "]" * (depth - 1) + "}"

    assert len(read(nested(limits.MAX_DEPTH)).samples) == 1
    for depth in (limits.MAX_DEPTH + 1, 1_000_000):
        assert read(nested(depth)).rejected == [("too_large", None)]
        records = [Record(b'{"metric":"a","value":1}'), Record(nested(depth).encode())]
        assert len(Decoder().decode_records(records)) == 1


@pytest.mark.parametrize(
    "make",
    [
        lambda: b"a 1 1" + b" " * limits.MAX_MESSAGE,
        lambda: gzip.compress(bytes(limits.MAX_MESSAGE + 1), 1),
        lambda: b"[" + b"0," * (limits.MAX_PIECES + 1) + b"0]",
        lambda: b"\n\x02\x12\0" * (limits.MAX_PIECES // 2 + 1),
        lambda: b"{}" * (limits.MAX_PIECES + 1),
    ],
)
def test_a_message_past_a_limit_is_refused_whole(make):
    assert read(make()).rejected == [("too_large", None)]


def test_reading_stops_after_very_many_bad_lines():
    result = read(b"a 1 1\n" + b"bad\n" * (3 * limits.MAX_REJECTIONS))
    assert (len(result.samples), len(result.rejected)) == (1, limits.MAX_REJECTIONS + 1)
    assert result.details.endswith("the rest of the message was not read.")


def test_labels_repeated_over_many_fields_cannot_fill_memory(monkeypatch):
    monkeypatch.setattr(pending, "FULL_BYTES", limits.MIB)
    monkeypatch.setattr(pending, "MESSAGE_BYTES", 2 * limits.MIB)
    fields = ",".join(f"f{i}=1" for i in range(10_000))
    assert read(f"m,tag={'v' * 30_000} {fields}").rejected == [("too_large", 1)]


def test_a_full_table_refuses_no_ordinary_message(monkeypatch):
    monkeypatch.setattr(pending, "FULL_BYTES", 10_000)
    monkeypatch.setattr(pending, "MESSAGE_BYTES", 400_000)
    decoder = Decoder()
    records = [Record(b'{"metric":"m%d","value":1}' % number) for number in range(5000)]
    assert decoder.decode_records(records) == []
    assert len(decoder.take()[0].series) == 5000
