import time

import pytest

from breakoutd.offline import replay
from breakoutd.pipeline.shard import Shard
from breakoutd.settings import Settings
from tests.workload import as_batch, stepped


@pytest.mark.parametrize("label", ["host", "pod"], ids=["sent series", "merged series too"])
def test_past_the_limit_the_same_series_are_admitted_whichever_shard_is_slow(monkeypatch, label):
    fleet = [stepped(f"m{n}", 30, **{label: "a"})[n:] for n in range(20)]
    batch, consume = as_batch([sample for series in fleet for sample in series]), Shard.consume
    monkeypatch.setattr(replay, "SLICE_SAMPLES", 100)

    def admitted(slow):
        run = replay.Replay(Settings(workers=3, max_series=9))

        def lagging(shard, entries):
            time.sleep(0.02 * (shard is run._shards[slow]))
            return consume(shard, entries)

        monkeypatch.setattr(Shard, "consume", lagging)
        run.feed(batch)
        return {series.id for shard in run.finish().shards for series in shard.series_at.values()}

    first, *others = map(admitted, range(3))
    assert (len(first), others) == (9, [first, first])
