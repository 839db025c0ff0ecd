"""Shards driven by hand, with no backend."""

from breakoutd.pipeline import checkpoint, frame
from breakoutd.pipeline.entry import Entry
from breakoutd.pipeline.merging import Merging
from breakoutd.pipeline.quota import Quota
from breakoutd.pipeline.route import route
from breakoutd.pipeline.shard import Shard
from breakoutd.samples import Series
from breakoutd.settings import Settings
from tests.workload import as_batch

MERGING = Merging(Settings())


def new_shard(limit=1000, **options):
    return Shard(Settings(**options), Quota(limit))


def entries(samples, head=None):
    return routed(as_batch(samples), head)


def routed(batch, head=None, **options):
    records = route(batch, 1, head or Entry(0), Merging(Settings(**options)) if options else MERGING)
    return [frame.unseal(record, Entry, "") for _, record in records]


def row_named(shard, metric, **labels):
    return shard.row_of[Series.of(metric, labels).id]


def window_of(shard, metric, **labels):
    return shard.bank.window(row_named(shard, metric, **labels))[1]


def restored(parts, **options):
    shard = new_shard(**options)
    loader = checkpoint.Loader(shard, "the checkpoint")
    for part in parts:
        loader.add(part)
    return shard, loader.finish()
