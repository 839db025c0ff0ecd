"""History, as the commands read it."""

import base64
import itertools
import time

import cramjam
import httpx
import numpy as np
import pytest

from breakoutd.cli.prometheus import read_contents, read_parts
from breakoutd.errors import UserError
from breakoutd.feeds import remote_write
from breakoutd.feeds.files import read_file
from breakoutd.feeds.pending import Pending
from breakoutd.offline.replay import Replay, replay
from breakoutd.samples import SECOND, Kind
from breakoutd.settings import Settings
from tests.prometheus import servers
from tests.prometheus.servers import as_file
from tests.prometheus.stand_in import error, matrix
from tests.waiting import free_port


def read(url, *queries, since="14d", **settings):
    return read_contents(Settings(prometheus_url=url, queries=list(queries), prometheus_since=since, **settings))


def samples(contents, **labels):
    batch = contents.batch
    (number,) = [number for number, one in enumerate(batch.series) if labels.items() <= one.labels.items()]
    return batch.times[batch.which == number], batch.values[batch.which == number]


def assert_whole(contents, minutes):
    times, values = samples(contents)
    assert len(times) == minutes
    assert set(np.diff(times)) == {60 * SECOND}
    assert (values * SECOND == times).all()


@pytest.fixture(scope="module")
def from_file(fortnight, tmp_path_factory):
    path = as_file([one for one in fortnight if "job" in one.labels], tmp_path_factory.mktemp("file") / "all.jsonl")
    return replay(read_file(str(path)).batch, Settings()).events


def test_two_weeks_give_the_events_that_a_file_gives(server, from_file):
    settings = Settings(prometheus_url=server, queries=['{job="api"}', "queue", "wait_seconds_sum"])
    run = Replay(settings)
    read_parts(settings, lambda batch, done: run.feed(batch))
    assert run.finish().events == from_file
    assert {"queue", "calls_total", "wait_seconds_sum", "wait_seconds_p95"} <= {event.metric for event in from_file}


def test_a_selector_gives_each_sample_once_at_its_own_time(server, fortnight):
    contents = read(server, "mixed", since="1d", prometheus_step="10s")
    for one in (one for one in fortnight if one.metric == "mixed"):
        times, values = samples(contents, **one.labels)
        assert list(zip((times // 1000).tolist(), values.tolist(), strict=True)) == list(one.samples())


def test_a_selector_gives_the_last_sample_of_each_step_and_says_so(server):
    contents = read(server, "often", since="1d")
    assert set(np.diff(samples(contents)[1][:-1])) == {4}
    assert contents.notes == ["'often' is read at one sample in 60s; a finer --step gives more"]


@pytest.mark.parametrize("step", ["1m", "20s"])
def test_an_expression_repeats_only_what_was_measured_twice(server, fortnight, step):
    contents = read(server, "mixed * 2", since="1d", prometheus_step=step)
    for one in (one for one in fortnight if one.metric == "mixed"):
        assert samples(contents, **one.labels)[1].tolist() == (2 * one.values).tolist(), one.labels


def test_queries_that_drop_or_keep_a_name_do_not_collide(server):
    queries = ["rate(calls_total[5m])", "rate(wait_seconds_count[5m])", "orders", "orders offset 1h"]
    batch = read(server, *queries, since="3h").batch
    assert [(one.metric, one.labels) for one in batch.series] == [(query, {"job": "api"}) for query in queries]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("rate(orders[5m]", r"^query 'rate\(orders\[5m\]': Prometheus at 127.0.0.1:\d+ cannot parse it: \w"),
        ("ratte(orders[5m])", "cannot parse it: .*ratte"),
        ('rate({job="api"}[5m])', "answered 422: .*(same labelset|duplicate output)"),
        ("no_such_metric", "matches nothing"),
    ],
)
def test_a_query_that_cannot_work_is_explained(server, query, cause):
    with pytest.raises(UserError, match=cause):
        read(server, query, since="1h")


def test_a_wrong_address_is_explained(server):
    with pytest.raises(UserError, match="not the query API"):
        read(f"{server}/elsewhere", "orders")
    with pytest.raises(UserError, match=r"cannot reach Prometheus at 127.0.0.1:\d+: Connection refused"):
        read(f"http://127.0.0.1:{free_port()}", "orders")
    assert len(read(f"{server}/api/v1/query_range", "orders", since="1h").batch)


@pytest.mark.parametrize(
    "refusal",
    [
        error(422, "query processing would load too many samples into memory"),
        error(503, "query timed out in expression evaluation"),
        error(400, "the query time range exceeds the limit"),
        (504, b"<html>"),
        (200, b'{"status":"success","data":{"resultType":"matrix","result":[{"metr'),
    ],
)
def test_a_range_that_is_too_much_is_split(stand_in, refusal):
    stand_in.interfere = lambda asked: np.ptp(asked.range) > 4 * 3600 and refusal
    assert_whole(read(stand_in.url, "a", since="1d"), 1440)
    assert 0 < sum(np.ptp(asked.range) > 4 * 3600 for asked in stand_in.requests) < 3


def test_it_waits_as_long_as_it_is_asked_to(stand_in):
    stand_in.interfere = lambda asked: len(stand_in.requests) == 2 and error(429, "slow down", Retry_After="1")
    assert_whole(read(stand_in.url, "a", since="1h"), 60)
    assert max(later.at - earlier.at for earlier, later in itertools.pairwise(stand_in.requests)) >= 1


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (error(503, "down\nfor repair"), "answered 503: down for repair$"),
        (error(422, "too many samples"), "answered 422: too many samples$"),
        ((401, b"no org id\n", {"Content-Type": "text/plain"}), "answered 401: no org id .*prometheus_headers"),
        ((302, b"", {"Location": "/login"}), "a redirect"),
        ((200, b"<html>Sign in</html>"), "not the query API"),
        ((200, {"status": "success", "data": {"resultType": "vector"}}), "something other than samples"),
        (matrix([{"metric": {"__name__": "a"}, "values": [[1, "x"]]}]), "something other than samples"),
    ],
)
def test_a_lasting_refusal_ends_in_one_line_after_few_requests(stand_in, reply, cause):
    stand_in.interfere = lambda asked: reply
    with pytest.raises(UserError, match=cause):
        read(stand_in.url, "a")
    assert len(stand_in.requests) <= 4


@pytest.mark.parametrize(
    ("limit", "value", "pause", "cause"),
    [("MAX_REPLY", 2**20, 0, "sent over 1 MiB"), ("REQUEST_SECONDS", 0.3, 0.02, "did not answer in 0.3 seconds")],
)
def test_a_reply_that_does_not_end_is_cut_off(stand_in, monkeypatch, limit, value, pause, cause):
    monkeypatch.setattr(f"breakoutd.sources.prometheus.server.{limit}", value)
    stand_in.interfere = lambda asked: (200, (time.sleep(pause) or b" " * 4096 for _ in range(5000)))
    with pytest.raises(UserError, match=cause):
        read(stand_in.url, "a")
    assert len(stand_in.requests) <= 4


@pytest.mark.parametrize("mark", [{"warnings": ["store 3 is down"]}, {"isPartial": True}])
def test_a_partial_reply_is_asked_for_again_and_then_explained(stand_in, mark):
    stand_in.interfere = lambda asked: len(stand_in.requests) == 2 and matrix([], **mark)
    assert_whole(contents := read(stand_in.url, "a", since="1d"), 1440)
    assert contents.notes == []
    stand_in.interfere = lambda asked: stand_in.usual(asked, **mark)
    (note,) = read(stand_in.url, "a", since="1d").notes
    assert "may be partial" in note


def test_credentials_and_tenants_are_sent_and_never_shown(stand_in):
    stand_in.interfere = lambda asked: error(403, f"{asked.path} {asked.parameters['key']} {asked.headers}")
    secrets = {"prometheus_token": "hunter1", "prometheus_headers": {"X-Scope-OrgID": "hunter2"}}
    with pytest.raises(UserError) as by_token:
        read(f"{stand_in.url}/hunter3/?key=hunter4", "a" * 3000, **secrets)
    with pytest.raises(UserError) as by_password:
        read(stand_in.url.replace("//", "//me:hunter%405@") + "?key=hunter6", "a")
    first, second = stand_in.requests
    basic = base64.b64encode(b"me:hunter@5").decode()
    assert (first.path, first.headers["X-Scope-OrgID"]) == ("/hunter3/api/v1/query", "hunter2")
    assert [first.headers["Authorization"], second.headers["Authorization"]] == ["Bearer hunter1", f"Basic {basic}"]
    for message in (str(by_token.value), str(by_password.value)):
        assert "***" in message
        assert "hunter" not in message
        assert basic not in message


def test_a_bad_series_or_value_costs_only_itself(stand_in):
    at = int(time.time()) // 60 * 60 - 600
    values = [[at, "NaN"], [at + 60, "+Inf"], [at + 120, "1e-7"]]
    stand_in.interfere = lambda asked: matrix(
        [{"metric": {"__name__": n}, "values": values} for n in ("a", "b" * 2000)]
    )
    contents = read(stand_in.url, "a", since="1h")
    assert contents.batch.values.tolist() == [1e-7]
    assert "longer than 1,024" in contents.notes[0]
    assert "nan, infinity" in contents.notes[1]


def test_too_much_for_memory_is_refused_early(stand_in, monkeypatch):
    monkeypatch.setattr("breakoutd.feeds.limits.MAX_CELLS", 10_000)
    with pytest.raises(UserError, match="shorter --since"):
        read(stand_in.url, "a", since="365d")
    assert len(stand_in.requests) <= 4


def test_a_declared_type_settles_how_a_metric_is_read(stand_in):
    types = {"sent": ["counter"], "disks_total": ["gauge"], "both": ["counter", "gauge"]}
    stand_in.metadata = {name: [{"type": one, "help": ""} for one in own] for name, own in types.items()}
    series = read(stand_in.url, *types, since="1h").batch.series
    assert [one.kind for one in series] == [Kind.COUNTER, Kind.GAUGE, Kind.UNTYPED]


def test_a_native_histogram_reads_as_it_does_from_remote_write(tmp_path):
    request = remote_write.MESSAGES["WriteRequest"]()
    series = request.timeseries.add(
        labels=[remote_write.MESSAGES["Label"](name="__name__", value="wait").SerializeToString()]
    )
    random, counts = np.random.default_rng(0), np.zeros(12, int)
    for minute in range(20, 0, -1):
        counts += random.poisson(0.4, 12)
        histogram = series.histograms.add(timestamp=(int(time.time()) // 60 - minute) * 60_000, schema=3)
        histogram.count_int, histogram.sum = int(counts.sum()), counts.sum() / 2
        histogram.positive_spans.add(offset=-7, length=12)
        histogram.positive_deltas.extend(np.diff(counts, prepend=0).tolist())
    remote_write.read(request.SerializeToString(), 0, pending := Pending())
    with servers.prometheus(
        tmp_path, (), "--enable-feature=native-histograms", "--web.enable-remote-write-receiver"
    ) as url:
        body = bytes(cramjam.snappy.compress_raw(request.SerializeToString()))
        httpx.post(f"{url}/api/v1/write", content=body, trust_env=False).raise_for_status()
        queried = read(url, "wait", since="1h").batch

    def listed(batch):
        return sorted(zip([batch.series[n].id for n in batch.which], batch.times, batch.values, strict=True))

    assert listed(queried) == listed(pending.take()[0])
    assert {one.metric for one in queried.series} == {"wait_mean", "wait_count", "wait_bucket"}
