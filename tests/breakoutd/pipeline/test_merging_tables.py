"""The tables behind merged series and quantiles: their rows are used again, and nothing else is affected."""

import math

import numpy as np
import pytest

from breakoutd.pipeline.counters.means import MOST_AHEAD
from breakoutd.pipeline.derived import histograms, whole
from breakoutd.pipeline.entry import Entry
from breakoutd.pipeline.inlets import Inlets
from breakoutd.samples import SECOND
from tests.pods import batch_of, deploy, part_of, timed
from tests.shards import new_shard, routed, row_named, window_of


def fed(samples, pieces=1):
    shard, batch = new_shard(), batch_of(sorted(samples, key=lambda sample: sample[2]))
    for piece in np.array_split(np.arange(len(batch)), pieces):
        assert not shard.consume(routed(part_of(batch, piece))).faults
    shard.finish(0)
    return shard


def buckets(per_report, length, **labels):
    steps = np.arange(length)
    return [one for le, count in per_report.items() for one in timed("wait_bucket", count * steps, le=le, **labels)]


def test_reports_are_freed_and_those_still_needed_are_kept(monkeypatch):
    samples = deploy(count=2, slower=3)
    monkeypatch.setattr(histograms, "SPARE_CELLS", math.inf)
    kept = fed(samples, 150)
    monkeypatch.setattr(histograms, "SPARE_CELLS", 0)
    swept = fed(samples, 150)
    assert len(swept.parts.histograms.cells) < len(kept.parts.histograms.cells) / 2
    assert len(window_of(kept, "wait_p95", job="api")) > 200
    for row, series in kept.series_at.items():
        assert swept.bank.window(swept.row_of[series.id])[1].tolist() == kept.bank.window(row)[1].tolist()


def test_members_with_other_bounds_are_pooled_as_if_even_within_each_bucket():
    samples = buckets({"1": 50, "2": 100, "+Inf": 100}, 9, pod="a") + buckets({"4": 100, "+Inf": 100}, 9, pod="b")
    assert window_of(fed(samples), "wait_p95").tolist() == pytest.approx([3.6] * 8)


def test_a_bucket_that_has_gone_for_good_is_waited_for_only_so_long():
    samples = buckets({"1": 0}, 10) + buckets({"2": 100, "+Inf": 100}, 10 + MOST_AHEAD + 6)
    assert window_of(fed(samples), "wait_p95").tolist() == pytest.approx([1.95] * 9 + [1.9] * 5)


def test_a_forgotten_member_gives_up_its_row_and_returns_as_a_new_one():
    shard = new_shard()
    steady = timed("load", [1] * 200, pod="a")
    visits = [
        one for pod, first in (("b", 0), ("c", 70), ("b", 140)) for one in timed("load", [9] * 5, 15, first, pod=pod)
    ]
    batch = batch_of(sorted(steady + visits, key=lambda sample: sample[2]))
    for place in range(len(batch)):
        shard.consume(routed(part_of(batch, [place]), Entry(place * 5 * SECOND)))
    shard.finish(0)
    # The first sample after its gap is held until the next bears it out, and so misses its round.
    assert np.flatnonzero(window_of(shard, "load") == 5).tolist() == [*range(5), *range(70, 75), *range(141, 145)]
    assert np.count_nonzero(shard.parts.groups.tables().senders["whole"]) == 1
    assert len(shard.parts.groups._senders._free) == 1


def test_a_plain_series_named_like_buckets_does_not_disturb_their_whole():
    samples = buckets({"1": 100, "+Inf": 100}, 9, pod="a") + timed("wait_bucket", [1e12] * 9, 15, 3, pod="b")
    assert window_of(fed(samples), "wait_p95").tolist() == pytest.approx([0.95] * 8)


@pytest.mark.parametrize("pieces", [1, 7])
def test_a_fault_in_a_round_costs_only_that_round(pieces, monkeypatch):
    monkeypatch.setitem(whole.FUNCTIONS, "median", lambda values: 1 / values[0])
    shard, batch = new_shard(), batch_of(timed("load", [1] * 5 + [0] + [1] * 14, pod="a"))
    found = [shard.consume(routed(part_of(batch, piece))) for piece in np.array_split(np.arange(20), pieces)]
    shard.finish(0)
    assert [fault.series.labels for findings in found for fault in findings.faults] == [{}]
    assert shard.status(row_named(shard, "load")).samples == 19


def test_inlets_are_found_as_in_the_dictionary_while_it_grows():
    ids, known = np.random.default_rng(1).integers(0, 2**64, 3000, np.uint64), {}
    inlets = Inlets(known)
    for some in np.array_split(ids[:2500], 50):
        assert inlets.find(ids).tolist() == [known.get(number, -1) for number in ids.tolist()]
        known |= {number: inlet for inlet, number in enumerate(some.tolist(), len(known))}
