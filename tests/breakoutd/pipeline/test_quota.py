import tracemalloc

import pytest

from breakoutd.pipeline import checkpoint, quota
from breakoutd.pipeline.quota import Quota
from breakoutd.pipeline.shard import Shard
from breakoutd.settings import Settings
from tests.shards import entries
from tests.workload import stepped

LIMIT = 300
SHAPES = {
    "ordinary": ({f"label-{n}": "x" * 20 for n in range(12)}, []),
    "long labels": ({"command": "x" * 30_000}, []),
    "many labels": ({f"label-{n}": f"value-{n}" for n in range(120)}, []),
    "long windows": ({}, [{"metric": "cpu", "window": 10_000}]),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_max_series_bounds_memory_whatever_the_series_are_like(shape, monkeypatch):
    monkeypatch.setattr(quota, "LEAST_BYTES", 0)
    labels, rules = SHAPES[shape]
    settings = Settings(rules=rules)
    log = entries([stepped(length=1, host=str(n), **labels)[0] for n in range(LIMIT + 10)])
    Shard(settings, Quota(1)).consume(log)  # Loads the kernels, and fills caches.
    shard = Shard(settings, room := Quota(LIMIT, settings.rules))
    tracemalloc.start()
    findings = shard.consume(log)
    taken, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 0.5 * room.byte_limit < taken < 1.2 * room.byte_limit
    assert findings.dropped["series_limit"] == LIMIT + 10 - room.used
    assert (room.used == LIMIT) == (shape == "ordinary")
    assert room.used - 1 <= room.capacity() <= room.used

    used, loader = room.used_bytes, checkpoint.Loader(copy := Shard(settings, room), "the checkpoint")
    for part in checkpoint.dump(shard, 0):
        loader.add(part)
    shard.close()
    assert room.used_bytes == used
    copy.close()
    assert (room.used, room.used_bytes) == (0, 0)
