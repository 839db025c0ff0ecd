"""Series that outlive their processes."""

from functools import cache

import numpy as np
import pytest

from breakoutd.events import latest
from breakoutd.offline.replay import Replay, replay
from breakoutd.pipeline import checkpoint
from breakoutd.pipeline.entry import Entry
from breakoutd.pipeline.merging import Merging
from breakoutd.samples import SECOND, Series
from breakoutd.settings import Settings
from tests import pods
from tests.pods import DEPLOY, batch_of, part_of, scrape_of, timed
from tests.shards import new_shard, restored, routed, row_named, window_of

WHOLE = {"job": "api"}


@cache
def deployed(**options):
    return batch_of(pods.deploy(**options))


def pages(events):
    return [event for event in events if event.severity == "major"]


def finished(samples, **options):
    shard = new_shard(**options)
    batch = batch_of(sorted(samples, key=lambda sample: sample[2]))
    events = shard.consume(routed(batch, **options)).events
    return shard, latest(events + shard.finish(int(batch.times.max())).events)


SHAPES = [{}, {"aligned": True}, {"count": 1, "gap": 8}, {"count": 8, "pause": 6, "gap": -2}]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_harmless_deploy_pages_nobody(shape):
    replayed = replay(deployed(**shape), Settings())
    assert pages(replayed.events) == []
    assert {event.metric for event in replayed.events if event.labels == WHOLE} == {"process_resident_memory_bytes"}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_deploy_that_triples_latency_is_one_page_which_names_the_new_pods(shape):
    events = replay(deployed(slower=3, **shape), Settings()).events
    [page] = pages(events)
    assert (page.labels, page.direction) == (WHOLE, "up")
    assert DEPLOY - 5 <= scrape_of(page.timestamp) <= DEPLOY + 30
    assert page.members
    assert all(member.keys() == {"pod", "instance"} and "new" in member["pod"] for member in page.members)
    assert {"wait_sum", "wait_p95"} <= {event.metric for event in events if event.labels == WHOLE}


def test_a_slower_tail_at_the_same_mean_is_paged():
    events = replay(deployed(tail=0.12), Settings()).events
    [event] = [event for event in events if event.metric.startswith("wait") and event.kind != "spread"]
    assert (event.metric, event.labels, event.direction) == ("wait_p95", WHOLE, "up")
    assert pages(events) == [event]


def test_members_that_keep_their_names_are_reported_but_only_their_whole_pages():
    random = np.random.default_rng(1)
    steps = {pod: random.normal(50, 1, 400) + 100 * (np.arange(400) >= 300) * (pod != "e") for pod in "abcde"}
    _, events = finished(sample for pod, values in steps.items() for sample in timed("lag", values, pod=pod))
    [page] = pages(events)
    assert (page.labels, sorted(member["pod"] for member in page.members)) == ({}, list("abcd"))
    assert sorted(event.labels["pod"] for event in events if event.severity == "minor") == list("abcd")


@pytest.mark.parametrize(("function", "level"), [("max", 500), ("min", 0)])
def test_one_bad_member_of_many_pages_only_through_a_table_that_takes_the_extreme(function, level):
    values = np.random.default_rng(1).normal(50, 1, (9, 360))
    values[4, 300:] = level
    samples = [sample for pod in range(9) for sample in timed("lag", values[pod], job="api", pod=str(pod))]
    _, events = finished(samples)
    assert [(event.labels["pod"], event.severity) for event in events] == [("4", "minor")]
    [page] = pages(finished(samples, merge=[{"metric": "lag", "by": ["job"], "function": function}])[1])
    assert (page.labels, page.members) == (WHOLE, [{"pod": "4"}])


def test_memory_that_falls_at_a_restart_and_fills_again_pages_nobody():
    values = np.random.default_rng(1).normal(np.repeat([5e8, 1e8, 5e8], [300, 100, 100]), 1e6)
    _, events = finished(
        timed("heap_bytes", values[:300], pod="a") + timed("heap_bytes", values[300:], 15, 300, pod="b")
    )
    fall, rise = (event for event in events if not event.labels)
    assert (rise.reverts, pages(events)) == (fall.id, [])


def test_counters_are_summed_gauges_take_the_median_and_histograms_are_pooled():
    steps, samples = np.arange(40), []
    for pod, rate, wait in (("a", 1, 0.5), ("b", 2, 0.5), ("c", 9, 2.5)):
        samples += timed("hits_total", 15 * rate * steps, pod=pod) + timed("load", [rate] * 40, pod=pod)
        samples += timed("wait_count", 15 * rate * steps, pod=pod) + timed(
            "wait_sum", 15 * rate * wait * steps, pod=pod
        )
        for bound in (1, 2, 3, "+Inf"):
            samples += timed("wait_bucket", 15 * rate * steps * (wait <= float(bound)), pod=pod, le=str(bound))
    shard, _ = finished(samples)
    expected = {"hits_total": 12, "load": 2, "wait_count": 12, "wait_sum": 2, "wait_p95": 2 + (11.4 - 3) / 9}
    for metric, value in expected.items():
        assert window_of(shard, metric).tolist() == pytest.approx([value] * (39 + (metric == "load")))
    assert shard.reading(row_named(shard, "hits_total")) == "sum of its members' rates per second"
    assert shard.members(row_named(shard, "load")) == 3


@pytest.mark.parametrize("seed", range(3))
def test_any_batching_restores_and_partitioning_give_the_events_of_a_replay(seed):
    batch, random = deployed(slower=3), np.random.default_rng(seed)
    expected = replay(batch, Settings(workers=1 + 2 * seed)).events
    shard, events = new_shard(), []
    for second, piece in enumerate(np.split(np.arange(len(batch)), np.sort(random.integers(0, len(batch), 60)))):
        events += shard.consume(routed(part_of(batch, piece), Entry(seed * second * SECOND))).events
        if random.random() < 0.2:
            shard, _ = restored(checkpoint.dump(shard, 0))
    events += shard.finish(0).events
    assert len(expected) >= 3
    assert sorted(latest(events), key=lambda event: event.id) == sorted(expected, key=lambda event: event.id)


def test_a_replay_in_chunks_is_a_replay():
    batch, run = deployed(slower=3), Replay(Settings())
    for piece in np.array_split(np.arange(len(batch)), 7):
        run.feed(part_of(batch, piece))
    assert run.finish().events == replay(batch, Settings()).events


def test_a_member_whose_samples_come_far_behind_is_waited_for():
    totals = {pod: timed("hits_total", 15 * np.arange(200), pod=pod) for pod in "ab"}
    shard = new_shard()
    shard.consume(routed(batch_of(sorted(totals["a"][:20] + totals["b"][:20], key=lambda one: one[2]))))
    for pod, part in (("a", slice(20, 120)), ("b", slice(20, 200)), ("a", slice(120, 200))):
        shard.consume(routed(batch_of(totals[pod][part])))
    shard.finish(0)
    assert window_of(shard, "hits_total").tolist() == [2] * 199


def test_a_member_that_has_gone_is_waited_for_only_briefly():
    shard = new_shard()
    samples = timed("load", [1] * 10, pod="a") + timed("load", [1] * 30, pod="b")
    shard.consume(routed(batch_of(sorted(samples, key=lambda one: one[2])), Entry(SECOND)))
    assert len(window_of(shard, "load")) < 10
    shard.consume(Entry(second * SECOND) for second in (5, 10, 15))
    assert len(window_of(shard, "load")) == 29


def test_an_undeclared_counter_stays_one_when_its_pod_is_replaced():
    random = np.random.default_rng(1)
    old, new = (np.cumsum(random.poisson(1500, 200)) for _ in range(2))
    shard, events = finished(timed("envoy_rq", old + 10**6, pod="a") + timed("envoy_rq", new, first=200, pod="b"))
    assert events == []
    assert window_of(shard, "envoy_rq") == pytest.approx(100, rel=0.15)


def test_a_table_merges_any_labels_and_can_drop_the_members():
    samples = [
        sample
        for zone, host, value in (("x", "a", 1), ("x", "b", 5), ("y", "c", 7))
        for sample in timed("load", [value] * 9, zone=zone, host=host)
    ]
    tables = [{"metric": "lo*", "by": ["zone"], "function": "max", "keep_members": False}]
    shard, _ = finished(samples, merge=tables)
    assert {one.labels["zone"]: shard.bank.window(row)[1].tolist() for row, one in shard.series_at.items()} == {
        "x": [5] * 9,
        "y": [7] * 9,
    }


def test_a_series_that_a_producer_sends_under_the_wholes_name_is_left_alone():
    shard, _ = finished(timed("load", [1] * 30, pod="a") + timed("load", [9] * 30))
    assert window_of(shard, "load").tolist() == [9] * 30


@pytest.mark.parametrize(
    ("metric", "labels", "kept"),
    [
        ("up", {"job": "a", "instance": "web-1:80", "version": "2"}, None),
        ("up", {"job": "a", "instance": "web-1:80", "version": "2", "pod": "p"}, ("job",)),
        ("up", {"job": "a", "instance": "0a1b2c3d-0000-4000-8000-0123456789ab"}, ("job",)),
        ("m", {"service.name": "a", "service.instance.id": "1", "process.command_args": "-p x"}, ("service.name",)),
        ("m", {"container": "a", "pod": "p", "id": "/kubepods/1", "name": "f3", "image": "a:2"}, ("container",)),
        ("m", {"pod": "p", "name": "orders", "id": "Eden"}, ("id", "name")),
        ("node_load1", {"job": "node", "instance": "n1", "pod": "exporter-x"}, None),
    ],
)
def test_which_labels_belong_to_a_process(metric, labels, kept):
    shares, _ = Merging(Settings()).shares(Series.of(metric, labels))
    assert [share.kept for share in shares] == ([kept] if kept else [])
    assert Merging(Settings(process_labels=[])).shares(Series.of(metric, labels)) == ([], True)


def test_a_series_watched_before_it_was_merged_pages_until_its_whole_is_warm():
    values = np.random.default_rng(1).normal(50, 1, 300) + 100 * (np.arange(300) >= 220)
    samples, alone = timed("lag", values, pod="a"), new_shard(process_labels=[])
    alone.consume(routed(batch_of(samples[:200]), process_labels=[]))
    shard, _ = restored(checkpoint.dump(alone, 0))
    [page] = pages(shard.consume(routed(batch_of(samples[200:]))).events)
    assert page.labels == {"pod": "a"}


def test_idle_members_and_their_wholes_leave_nothing_behind():
    shard = new_shard(series_idle="20s")
    shard.consume(routed(part_of(deployed(), slice(3000)), Entry(SECOND)))
    assert shard.parts.groups.by_route
    shard.consume(Entry(second * SECOND) for second in range(5, 120, 5))
    assert not (shard.series_at or shard.parts.groups.by_route or shard.parts.sources or shard.roster.inlet_of)
    assert shard.roster._quota.used_bytes == 0


def test_a_replay_says_which_rules_and_tables_matched_nothing():
    settings = Settings(
        rules=[{"metric": "wait_p95"}, {"metric": "x*"}], merge=[{"metric": "threads", "by": []}, {"without": ["dc"]}]
    )
    assert replay(part_of(deployed(), slice(3000)), settings).unmatched == [
        'rule 2 (metric = "x*")',
        'merge 2 (metric = "*")',
    ]
