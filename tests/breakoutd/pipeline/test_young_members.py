from tests.shards import entries, new_shard, window_of
from tests.workload import stepped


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
