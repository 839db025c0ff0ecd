import gc
import random
import weakref

import numpy as np

from breakoutd.backends.base import MAX_RECORD_BYTES
from breakoutd.pipeline.entry import Entry, Progress
from breakoutd.pipeline.frame import unseal
from breakoutd.pipeline.route import route
from breakoutd.samples import Batch, Series
from tests.workload import as_batch, fleet

HEAD = Entry(1, 2, Progress(["a:0"], {"a:0": (3, 4)}))


def opened(records):
    return [(partition, unseal(record, Entry, "a record")) for partition, record in records]


def contents(entry):
    which, times, values = entry.columns()
    series = [Series.from_key(key) for key in entry.series_keys()]
    assert [one.id for one in series] == entry.series_ids()
    return [(series[place].key, time, value) for place, time, value in zip(which, times, values, strict=True)]


def test_every_sample_goes_once_to_the_partition_of_its_series():
    batch = as_batch(fleet(20, 250))
    routed = [(partition, *sample) for partition, entry in opened(route(batch, 3, HEAD)) for sample in contents(entry)]
    owners = [batch.series[place] for place in batch.which]
    columns = zip(owners, batch.times, batch.values, strict=True)
    assert sorted(routed) == sorted((series.route % 3, series.key, time, value) for series, time, value in columns)


def test_progress_reaches_partitions_that_get_no_samples():
    assert opened(route(as_batch([]), 3, HEAD)) == [(0, HEAD), (1, HEAD), (2, HEAD)]
    assert route(as_batch([]), 3, Entry(1)) == []


def test_a_large_batch_is_split_oldest_first_with_progress_last():
    chance = random.Random(1)
    series = [Series.of("m", {"path": chance.randbytes(400).hex()}) for _ in range(3000)]
    count = 70_000
    batch = Batch(series, np.arange(count, dtype=np.int32) % 3000, np.arange(count)[::-1].copy(), np.zeros(count))
    records = route(batch, 1, HEAD)
    entries = [entry for _, entry in opened(records)]
    assert max(len(record) for _, record in records) <= MAX_RECORD_BYTES
    assert [entry.progress for entry in entries] == [None] * (len(entries) - 1) + [HEAD.progress]
    assert np.concatenate([entry.columns()[1] for entry in entries]).tolist() == list(range(count))


def test_a_routed_batch_is_freed_without_waiting_for_the_collector():
    batch = as_batch(fleet(2, 250))
    times = weakref.ref(batch.times)
    gc.disable()
    try:
        route(batch, 3, HEAD)
        del batch
        assert times() is None
    finally:
        gc.enable()
