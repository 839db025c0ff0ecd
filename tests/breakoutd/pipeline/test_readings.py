"""What a series' values and times are taken to mean: counters that do not say so, and samples that come awry."""

from dataclasses import replace

import numpy as np
import pytest

from breakoutd.events import latest
from breakoutd.feeds.prometheus import declared_kinds
from breakoutd.pipeline import checkpoint
from breakoutd.pipeline.entry import Entry
from breakoutd.samples import SECOND, Kind, Series
from tests.pods import INTERVAL, batch_of, scrape_of, timed
from tests.shards import new_shard, restored, routed, row_named, window_of

HOUR = 3600 * SECOND
STEPS = np.arange(500)
RATE = "rate per second of a counter"


def fed(*pieces, live=False, shard=None):
    """The shard, its events and what it dropped. `live` samples arrive at the time that their piece ends."""
    shard = shard or new_shard()
    log = [entry for piece in pieces for entry in routed(batch_of(piece), Entry(piece[-1][2] if live else 0))]
    findings = shard.consume(log)
    assert not findings.faults
    return shard, latest(findings.events), +findings.dropped


def noise(size=1, seed=0):
    return np.random.default_rng(seed).normal(0, size, len(STEPS))


def shifted(sample, by):
    return (*sample[:2], sample[2] + by, sample[3])


@pytest.mark.parametrize("metric", ["node_netstat_Tcp_InSegs", "envoy_cluster_upstream_rq", "redis_keyspace_hits"])
def test_an_undeclared_counter_is_no_ramp_and_its_stop_is_a_breakout(metric):
    totals = 10**7 + np.cumsum(np.random.default_rng(1).poisson(1500, 500) * (STEPS < 200))
    shard, [event], _ = fed(timed(metric, totals))
    assert (scrape_of(event.timestamp), round(event.before), event.after) == (200, 100, 0)
    assert (shard.reading(0), shard.status(0).samples) == (RATE, 499)


def test_a_disk_that_only_fills_stays_a_level_so_that_a_jump_is_found():
    used = 10**9 + 4096 * np.cumsum(np.random.default_rng(1).poisson(50, 500)) + 10**9 * (STEPS >= 400)
    shard, [event], _ = fed(timed("disk_used", used))
    assert (shard.reading(0), scrape_of(event.timestamp), event.direction) == ("gauge", 400, "up")


@pytest.mark.parametrize("start", [1.7e9, 86_400])
@pytest.mark.parametrize("digits", [0, 3])
def test_a_clock_or_an_uptime_raises_nothing(start, digits):
    lateness = np.abs(noise()) * np.where(STEPS < 300, 0.002, 0.2)
    assert fed(timed("node_time_seconds", np.round(start + INTERVAL * STEPS + lateness, digits)))[1] == []


def test_a_queue_that_backs_up_late_in_life_is_not_taken_for_a_counter():
    shard, events, _ = fed(timed("jobs", np.r_[np.zeros(600), np.cumsum(np.random.default_rng(1).integers(1, 9, 200))]))
    assert (shard.reading(0), events[0].direction) == ("gauge", "up")


def test_jitter_in_a_steady_rate_is_no_change_of_spread_but_bursts_are():
    def spreads(size):
        totals = np.cumsum(1500 + noise() * np.where(STEPS < 300, 0.5, size))
        return [event.kind for event in fed(timed("ticks_total", totals))[1]]

    assert (spreads(20), spreads(400)) == ([], ["spread"])


def test_metadata_settles_a_reading_before_or_after_the_samples_and_outlives_a_restart():
    kinds = declared_kinds("cpu_time", "counter") | declared_kinds("climbs", "gauge")
    samples = sorted(timed("cpu_time", 1.5 * STEPS) + timed("climbs", 30 * STEPS), key=lambda one: one[2])
    for cut in (0, 100, 400):
        shard = fed(samples[:cut])[0] if cut else new_shard()
        shard.consume(routed(replace(batch_of([]), declared=kinds)))
        shard, events, _ = fed(samples[cut:], shard=restored(checkpoint.dump(shard, 0))[0])
        assert events == []
        assert window_of(shard, "cpu_time") == pytest.approx(0.1)
        assert shard.status(row_named(shard, "cpu_time")).samples == 499
        assert window_of(shard, "climbs")[-1] == 30 * 499


@pytest.mark.parametrize(("values", "read"), [(600 * STEPS, 40), (40.5 + 0 * STEPS, 40.5), (40 + STEPS % 2, 40.5)])
def test_collectd_may_send_totals_or_rates(values, read):
    batch = replace(batch_of(timed("if_octets", values)), series=[Series.of("if_octets", kind=Kind.RATE_OR_TOTAL)])
    shard = new_shard()
    shard.consume(routed(batch))
    assert window_of(shard, "if_octets").mean() == read


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("at", [0, 1, 150])
@pytest.mark.parametrize("ahead", [23 * HOUR, HOUR // 4])
@pytest.mark.parametrize(("metric", "labels"), [("load", {}), ("hits_total", {}), ("load", {"pod": "a"})])
def test_one_crooked_timestamp_costs_one_sample(metric, labels, ahead, at, live):
    values = 50 + noise() + 100 * (STEPS >= 300)
    samples = timed(metric, np.cumsum(INTERVAL * values) if metric == "hits_total" else values, **labels)
    shard = new_shard()
    log = routed(batch_of([*samples[:at], shifted(samples[at], ahead)]), Entry(samples[at][2] * live))
    log += [e for n in range(at + 1, 500, 3) for e in routed(batch_of(samples[n : n + 3]), Entry(samples[n][2] * live))]
    findings = shard.consume(log)
    shard.finish(0)
    assert [scrape_of(event.timestamp) for event in latest(findings.events) if not event.labels] == [300]
    assert shard.status(row_named(shard, metric)).samples == 499 - (metric == "hits_total")
    assert +findings.dropped == shard.dropped(row_named(shard, metric, **labels)) == {"ahead": 1}


def test_a_live_series_recovers_warm_from_a_clock_that_ran_ahead_for_a_while():
    samples, shard = timed("load", 50 + noise() + 100 * (STEPS >= 230)), new_shard()
    sent = [shifted(sample, 23 * HOUR * (200 <= step < 205)) for step, sample in enumerate(samples[:300])]
    log = [entry for one, true in zip(sent, samples, strict=False) for entry in routed(batch_of([one]), Entry(true[2]))]
    [event] = latest(shard.consume(log).events)
    assert (scrape_of(event.timestamp), shard.status(0).samples) == (230, 295)


def test_a_gap_costs_nothing_and_a_live_series_does_not_wait_after_one():
    samples = timed("load", noise())
    assert fed(samples[:100], samples[300:301], samples[301:302])[0].status(0).samples == 102
    assert fed(samples[:100], samples[300:301], live=True)[0].status(0).samples == 101


def test_a_counters_late_and_repeated_samples_are_counted():
    samples = timed("hits_total", 60 * STEPS[:50])
    shard, _, dropped = fed(samples, [shifted(samples[40], 1), *samples[45:]])
    assert dropped == shard.dropped(0) == {"late": 1, "repeated": 5}


def histogram(slower=3):
    events = np.random.default_rng(1).poisson(300, 500)
    sums = np.cumsum(events * (0.1 + noise(0.002)) * np.where(STEPS < 400, 1, slower))
    return timed("wait_sum", sums), timed("wait_count", np.cumsum(events))


@pytest.mark.parametrize("start", [0, 150])
@pytest.mark.parametrize("order", [1, -1])
def test_a_sum_or_a_count_that_runs_far_ahead_changes_no_breakout(order, start):
    first, second = histogram()[::order]
    together = [sample for pair in zip(first[:start], second[:start], strict=True) for sample in pair]
    apart = [[half[at : at + 100]] for at in range(start, 500, 100) for half in (first, second)]
    shard, [event], _ = fed(*filter(None, [together]), *(piece for [piece] in apart))
    assert (event.metric, scrape_of(event.timestamp)) == ("wait_sum", 400)
    assert (event.before, event.after) == pytest.approx((0.1, 0.3), rel=0.02)
    assert shard.status(row_named(shard, "wait_sum")).samples >= (499 if start else 399)


def test_counts_out_of_order_give_the_same_events_in_any_batching():
    sums, counts = histogram()
    for at in range(0, 495, 5):
        counts[at], counts[at + 1] = counts[at + 1], counts[at]
    log = [entry for pair in zip(sums, counts, strict=True) for entry in routed(batch_of(pair))]
    shard = new_shard()
    singly = [event for entry in log for event in shard.consume([entry]).events]
    assert singly == new_shard().consume(log).events != []
