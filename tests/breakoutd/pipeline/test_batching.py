"""The same samples in the same order give the same events, wherever they are cut into pushes."""

import numpy as np
import pytest

from breakoutd.events import latest
from breakoutd.offline import replay
from breakoutd.samples import SECOND, Batch, Kind, Series
from breakoutd.settings import Settings
from tests.pods import batch_of, part_of, timed
from tests.shards import new_shard, routed, window_of
from tests.workload import START

AT_ONCE = [{"severity": "major"}]


def events_of(samples, size, **options):
    batch, shard, events = batch_of(samples), new_shard(**options), []
    for start in range(0, len(batch), size):
        events += shard.consume(routed(part_of(batch, slice(start, start + size)))).events
    return sorted(latest(events + shard.finish(0).events), key=lambda event: event.id)


def test_a_mean_and_a_quantile_that_turn_major_together_give_the_same_page():
    slow = np.arange(260) >= 200
    count = 100 * np.arange(1, 261)
    series = [
        timed("wait_bucket", np.cumsum(100 * ~slow), le="1"),
        timed("wait_bucket", count, le="9"),
        timed("wait_bucket", count, le="+Inf"),
        timed("wait_sum", np.cumsum(np.where(slow, 500, 50))),
        timed("wait_count", count),
    ]
    samples = [sample for scrape in zip(*series, strict=True) for sample in scrape]
    whole = events_of(samples, len(samples), rules=AT_ONCE)
    assert sorted(event.severity for event in whole) == ["major", "minor"]
    assert whole[0].detected_at == whole[1].detected_at
    for size in (3, 4):
        assert events_of(samples, size, rules=AT_ONCE) == whole


@pytest.mark.parametrize("labels", [{}, {"pod": "a"}])
@pytest.mark.parametrize(
    ("metric", "values", "unit"),
    [
        ("sent_bytes", np.r_[np.zeros(200), 1000 + np.arange(100)], "B"),
        ("sent_bytes_total", np.r_[np.cumsum(np.repeat([15, 150], [200, 60])), 12_000 - np.arange(40)], "B/s"),
    ],
    ids=["becomes a counter", "becomes a gauge"],
)
def test_a_breakout_has_the_unit_that_its_series_had_at_the_time(metric, values, unit, labels):
    samples = timed(metric, values, **labels)
    whole = events_of(samples, len(samples))
    assert {event.unit for event in whole} == {unit}
    assert events_of(samples, 5) == whole


def test_a_replay_keeps_the_buckets_of_one_report_in_one_slice(monkeypatch):
    buckets = [Series.of("wait_bucket", kind=Kind.DELTA_SNAPSHOT).bucket(bound) for bound in (np.inf, 1, 2)]
    times = (START + np.arange(10).repeat(3)) * SECOND
    batch = Batch(buckets, np.tile(np.arange(3, dtype=np.int32), 10), times, np.tile([10.0, 0, 10], 10))
    monkeypatch.setattr(replay, "SLICE_SAMPLES", 4)
    [shard] = replay.replay(batch, Settings(workers=1)).shards
    assert window_of(shard, "wait_p95").tolist() == [1.95] * 10
