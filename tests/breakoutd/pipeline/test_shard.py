from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from breakoutd.clock import from_datetime
from breakoutd.errors import Damaged
from breakoutd.index.charts import read_chart
from breakoutd.pipeline import checkpoint, frame
from breakoutd.pipeline.entry import Entry, Progress
from breakoutd.pipeline.route import route
from breakoutd.samples import SECOND, Kind, Series
from edm import StreamDetector
from tests.shards import entries, new_shard, restored
from tests.workload import as_batch, fleet, in_pieces, stepped


def test_the_library_and_the_pipeline_find_the_same_breakout():
    samples, detector = stepped(), StreamDetector()
    (found,) = filter(None, (detector.update(sample["timestamp"], sample["value"]) for sample in samples))
    (event,) = new_shard().consume(entries(samples)).events
    assert (event.timestamp.timestamp(), event.detected_at.timestamp()) == (found.timestamp, found.detected_at)
    assert (event.before, event.after, event.p_value) == (found.before, found.after, found.p_value)
    assert found.timestamp == samples[300]["timestamp"]


def test_repeated_and_late_samples_are_counted_and_change_nothing():
    samples, shard = stepped(), new_shard()
    early = samples[350] | {"timestamp": samples[350]["timestamp"] + 1}
    findings = shard.consume([*entries(samples[:400]), *entries([early, *samples[390:]])])
    assert findings.events == new_shard().consume(entries(samples)).events
    assert +findings.dropped == {"repeated": 10, "late": 1}


@settings(max_examples=15, deadline=None, derandomize=True)
@given(cut=st.integers(0, 41))
def test_a_restore_at_any_point_finds_the_same_events(cut):
    """Samples are held for ordering all along, so the checkpoint has some of those too."""
    log = []
    for second, piece in enumerate([*in_pieces(fleet(6, 400), 40), [], []], 100):
        progress = Progress(["in:0"], {"in:0": (0, second * SECOND)})
        log += entries(piece, Entry(second * SECOND, 0, progress))
    expected = new_shard().consume(log).events
    first = new_shard()
    before = first.consume(log[:cut]).events
    second, offset = restored(checkpoint.dump(first, cut))
    assert len(expected) == 6
    assert sorted(before + second.consume(log[offset:]).events, key=str) == sorted(expected, key=str)


def test_new_rules_apply_to_restored_windows():
    samples, shard = stepped(), new_shard(rules=[{"metric": "cpu", "ignore": True}])
    shard.consume(entries(samples[:290]))
    assert shard.status(0).reason == "ignored by a rule"
    unmuted, _ = restored(checkpoint.dump(shard, 0))
    assert shard.consume(entries(samples[290:])).events == []
    assert len(unmuted.consume(entries(samples[290:])).events) == 1


def test_any_damage_to_a_checkpoint_is_noticed():
    shard = new_shard()
    shard.consume(entries(stepped()))
    parts = list(checkpoint.dump(shard, 7))
    for number, part in enumerate(parts):
        flipped = [
            part[:at] + bytes([part[at] ^ 1]) + part[at + 1 :] for at in (0, 4, 6, len(part) // 2, len(part) - 1)
        ]
        for instead in ([], [part[:5]], [part[:-1]], *([one] for one in flipped)):
            with pytest.raises(Damaged):
                restored(parts[:number] + instead + parts[number + 1 :])


def test_at_the_limit_new_series_are_refused_and_known_ones_go_on():
    shard, known = new_shard(limit=1), stepped("known")
    shard.consume(entries(known[:10]))
    findings = shard.consume([*entries(stepped("new")), *entries(stepped("newer") + known[10:])])
    assert findings.dropped["series_limit"] == 1000
    assert [event.metric for event in findings.events] == ["known"]


def test_idle_series_expire_and_make_room_but_an_outage_ages_nothing():
    shard, busy = new_shard(limit=2, series_idle="60s"), stepped("busy")
    shard.consume(entries(stepped("idle", 5), Entry(SECOND)))
    resumed = 1_000_000
    assert shard.consume([Entry(resumed * SECOND)]).expired == 0
    for tick in range(1, 14):
        shard.consume(entries([busy[tick]], Entry((resumed + 5 * tick) * SECOND)))
    assert [series.metric for series in shard.series_at.values()] == ["busy"]
    (event,) = shard.consume(entries(stepped("next"), Entry((resumed + 70) * SECOND))).events
    assert event.metric == "next"


def test_a_chart_holds_the_samples_around_a_breakout_deep_inside_a_backfill():
    samples = stepped(length=5000)
    findings = new_shard().consume(entries(samples))
    times, values = read_chart(findings.charts[0])
    rows = [(time // SECOND - samples[0]["timestamp"]) // 60 for time in times.tolist()]
    assert rows[0] <= 200
    assert times[-1] >= from_datetime(findings.events[0].detected_at)
    assert values.tolist() == [samples[row]["value"] for row in rows]


def test_finding_out_late_that_a_series_is_a_counter_is_no_breakout():
    total, samples = 1e6, stepped("errors_count", 700, size=0)
    for row, sample in enumerate(samples):
        total += sample["value"] * (row >= 300)
        sample["value"] = total
    series = Series.of("errors_count", kind=Kind.POSSIBLE_COUNTER)
    ((_, record),) = route(replace(as_batch(samples), series=[series]), 1, Entry(0))
    shard = new_shard()
    events = shard.consume([frame.unseal(record, Entry, "")]).events
    assert shard.rates.describe(0) == "rate per second of a counter"
    assert [event for event in events if event.before > 1000 > event.after] == []
