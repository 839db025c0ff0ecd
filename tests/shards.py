"""Shards driven by hand, with no backend."""

from breakoutd.pipeline import checkpoint, frame
from breakoutd.pipeline.entry import Entry
from breakoutd.pipeline.quota import Quota
from breakoutd.pipeline.route import route
from breakoutd.pipeline.shard import Shard
from breakoutd.settings import Settings
from tests.workload import as_batch


def new_shard(limit=1000, **options):
    return Shard(Settings(**options), Quota(limit))


def entries(samples, head=None):
    return [frame.unseal(record, Entry, "") for _, record in route(as_batch(samples), 1, head or Entry(0))]


def restored(parts, **options):
    shard = new_shard(**options)
    loader = checkpoint.Loader(shard, "the checkpoint")
    for part in parts:
        loader.add(part)
    return shard, loader.finish()
