import numpy as np
import pytest

from breakoutd.samples import SECOND, Batch, Kind, Series
from tests.shards import entries, new_shard, routed, row_named, window_of
from tests.workload import START, stepped


def test_a_member_that_has_reported_once_is_waited_for_in_a_backlog():
    quick, slow = (stepped("lag", 60, seed=seed, pod=f"pod-{seed}") for seed in range(2))

    def merged(*arrivals):
        shard = new_shard()
        for samples in arrivals:
            shard.consume(entries(samples))
        shard.finish(0)
        return window_of(shard, "lag").tolist()

    in_order = merged([sample for moment in zip(quick, slow, strict=True) for sample in moment])
    assert len(in_order) == 60
    assert merged(slow[:1] + quick[:40], slow[1:] + quick[40:]) == in_order


@pytest.mark.parametrize("reports", [1, 3])
def test_the_wait_for_a_slow_member_that_has_gone_costs_a_quick_one_nothing(reports):
    """A summary's quantile is NaN while nothing is observed, and its count goes on."""
    series = [Series.of("rpc_count", {"pod": "a"}), Series.of("rpc", {"pod": "a", "quantile": "0.5"}, Kind.QUANTILE)]
    seconds, which = np.r_[15 * np.arange(600), 60 * np.arange(reports)], np.repeat(np.int32([0, 1]), [600, reports])
    order, shard = np.argsort(seconds, kind="stable"), new_shard()
    shard.consume(routed(Batch(series, which[order], (START + seconds[order]) * SECOND, np.ones(len(order)))))
    shard.finish(0)
    row = row_named(shard, "rpc_count")
    assert (shard.dropped(row), shard.status(row).samples) == ({}, 600)


def test_a_member_that_left_with_two_quick_reports_does_not_shorten_the_wait_for_others():
    """A process reports once more as it shuts down."""
    quick, slow, gone = (stepped("lag", 16, seed=seed, pod=f"pod-{seed}") for seed in range(3))
    gone = [gone[0], gone[0] | {"timestamp": START + 0.01}]
    together = [sample for moment in zip(quick, slow, strict=True) for sample in moment]

    def merged(*arrivals):
        shard = new_shard()
        for samples in (together[:2], gone, together[2:6], *arrivals):
            shard.consume(entries(samples))
        shard.finish(0)
        return window_of(shard, "lag").tolist()

    assert merged(quick[3:], slow[3:]) == merged(together[6:])
