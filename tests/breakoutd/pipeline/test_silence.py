"""Series that stop, and what must not be taken for that."""

import pytest

from breakoutd.offline.replay import replay
from breakoutd.pipeline import checkpoint
from breakoutd.pipeline.entry import Entry, Progress
from breakoutd.rules import Rule
from breakoutd.samples import SECOND, Batch
from breakoutd.settings import Settings
from tests.pods import INTERVAL, batch_of, scrape_of, timed
from tests.shards import new_shard, restored, routed
from tests.workload import START

RULES = [{"metric": "load", "silence_after": "2m"}]
LOAD = timed("load", [7] * 60)


def at(second):
    return (START + second) * SECOND


def live(samples, until, head=Entry):
    """Each sample as it is taken, and an entry every five seconds."""
    for second in range(0, until, 5):
        yield from routed(batch_of([one for one in samples if one[2] == at(second)]), head(at(second)))
        yield head(at(second))


def told(events):
    return [(event.direction, scrape_of(event.timestamp), event.severity) for event in events]


def test_a_series_that_has_stopped_says_so_and_gives_no_event_without_a_rule():
    shard = new_shard()
    shard.consume(live(LOAD[:10], 10 * INTERVAL + 30))
    assert shard.status(0).reason.startswith("warming up")
    assert shard.consume(Entry(at(second)) for second in range(180, 600, 5)).events == []
    assert (shard.status(0).alerting, shard.status(0).reason) == (False, "silent: no sample for 7.7m")


def test_silence_is_one_event_which_the_return_reverts_whether_live_restored_or_replayed():
    samples, shard = LOAD[:10] + LOAD[40:], new_shard(rules=RULES)
    log = list(live(samples, 60 * INTERVAL))
    [silence] = shard.consume(log[:80]).events
    assert shard.status(0).reason.startswith("silent")
    shard, _ = restored(checkpoint.dump(shard, 0), rules=RULES)
    [back] = shard.consume(log[80:]).events
    assert told([silence, back]) == [("down", 9, "major"), ("up", 40, "major")]
    assert (silence.kind, silence.before, back.reverts) == ("silence", 7, silence.id)
    assert replay(batch_of(samples), Settings(rules=RULES)).events == [silence, back]


def test_a_replay_finds_a_series_that_ends_before_the_others():
    events = replay(batch_of(LOAD[:10] + timed("other", [1] * 60)), Settings(rules=RULES)).events
    assert told(events) == [("down", 9, "major")]


def test_an_outage_is_no_silence_even_if_its_samples_are_lost():
    log = [entry for entry in live(LOAD, 60 * INTERVAL) if not at(150) < entry.stamp < at(700)]
    assert new_shard(rules=RULES).consume(log).events == []


def test_a_source_that_cannot_be_reached_is_no_silence():
    log = list(live(LOAD[:10], 900))
    log += [entry for second in range(150, 900, 60) for entry in routed(Batch.interruption(), Entry(at(second)))]
    assert new_shard(rules=RULES).consume(sorted(log, key=lambda entry: entry.stamp)).events == []


@pytest.mark.parametrize(("behind_from", "expected"), [(150, []), (900, [("down", 9, "major")])])
def test_a_backlog_is_no_silence(behind_from, expected):
    def head(stamp):
        return Entry(stamp, stamp, Progress(["in:0"], {"in:0": (stamp, min(stamp, at(behind_from)))}), writer=1)

    assert told(new_shard(rules=RULES).consume(live(LOAD[:10], 900, head)).events) == expected


def test_pods_that_are_replaced_page_nobody_but_a_service_that_stops_does():
    samples = timed("load", [7] * 20, pod="a") + timed("load", [7] * 20, first=22, pod="b")
    events = new_shard(rules=RULES).consume(live(samples, 70 * INTERVAL)).events
    pods = {event.labels.get("pod"): one for event, one in zip(events, told(events), strict=True)}
    assert pods == {"a": ("down", 19, "minor"), "b": ("down", 41, "minor"), None: ("down", 41, "major")}
    replayed = replay(batch_of(samples + timed("other", [1] * 70)), Settings(rules=RULES)).events
    assert {event.id for event in replayed} == {event.id for event in events}


@pytest.mark.parametrize("length", ["soon", "0s", "10"])
def test_a_bad_length_is_explained(length):
    with pytest.raises(ValueError, match='such as "10m"'):
        Rule(silence_after=length)
