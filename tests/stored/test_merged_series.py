"""A checkpoint of merged series and histograms, and the log after it, as release 176b31e wrote them.

That release made the file by running this module. Never write it again.
"""

import gzip
import math
from pathlib import Path

import msgspec
import numpy as np

from breakoutd.pipeline import checkpoint, frame
from breakoutd.pipeline.entry import Entry
from breakoutd.pipeline.merging import Merging
from breakoutd.pipeline.route import route
from breakoutd.samples import SECOND, Batch, Kind, Series
from breakoutd.settings import Settings
from tests.shards import new_shard, restored

FILE = Path(__file__).with_name("format-2.merged.gz")
START = 1_700_000_000


def samples():
    """Pods that come and go, one with bounds of its own, and histograms in all three forms."""
    for step in range(50):
        for pod, (first, end) in enumerate([(0, 50), (0, 22), (0, 50), (20, 50)]):
            labels, time = {"job": "api", "pod": str(pod)}, (START + 15 * step + pod) * SECOND
            count = 40 * step + step * step * pod // 7
            values = {
                Series.of("wait_sum", labels, Kind.POSSIBLE_COUNTER): count * (pod + 1) / 4,
                Series.of("wait_count", labels, Kind.POSSIBLE_COUNTER): count,
                Series.of("load", labels): (step * 7 + pod) % 5,
            }
            for name, kind in (("wait", Kind.BUCKET), ("rpc", Kind.SNAPSHOT), ("lag", Kind.DELTA_SNAPSHOT)):
                for bound, percent in ((0.5, 60), (2.0 + pod // 3, 98), (math.inf, 100)):
                    values[Series.of(f"{name}_bucket", labels, kind).bucket(bound)] = count * percent // 100
            yield from ((series, time, float(value)) for series, value in values.items() if first <= step < end)


def records():
    """The first ends within a histogram's report."""
    series, times, values = zip(*samples(), strict=True)
    listed = list(dict.fromkeys(series))
    columns = np.int32([listed.index(one) for one in series]), np.array(times), np.array(values)
    cut = times.index((START + 15 * 24 + 2) * SECOND) + 4
    for some in (slice(cut), slice(cut, None)):
        [(_, record)] = route(Batch(listed, *(column[some] for column in columns)), 1, Entry(0), Merging(Settings()))
        yield record


def fed(shard, record):
    assert not shard.consume([frame.unseal(record, Entry, "")]).faults
    return shard


def windows(shard):
    shard.finish(0)
    return {one.key: [column.tolist() for column in shard.bank.window(row)] for row, one in shard.series_at.items()}


def merged_state(parts):
    """Without what means nothing: the order of a queue, and two ways to say that there are no buckets."""
    groups, sources = (frame.unseal(part, checkpoint.Part, "") for part in parts[-3:-1])
    for group in groups.groups.values():
        group.waiting.sort(key=lambda sample: sample[:3])
        for whole in group.wholes.values():
            for member in whole.members.values():
                member.buckets = member.buckets or ([], [])
    return groups, sources.streams


def stored():
    return msgspec.msgpack.decode(gzip.decompress(FILE.read_bytes()))


def test_it_goes_on_to_the_windows_that_the_release_had():
    parts, later, expected = stored()
    assert len(expected) == 5 * 6
    assert windows(fed(restored(parts)[0], later)) == expected


def test_the_same_samples_are_stored_as_the_release_stored_them():
    (parts, later, _), (first, second) = stored(), records()
    groups, streams = state = merged_state(parts)
    assert any(group.waiting for group in groups.groups.values())
    assert any(stream.partial for stream in streams.values())
    assert second == later
    for shard in (fed(new_shard(), first), restored(parts)[0]):
        assert merged_state(list(checkpoint.dump(shard, 0))) == state


if __name__ == "__main__":
    first, second = records()
    shard = fed(new_shard(), first)
    written = list(checkpoint.dump(shard, 0)), second, windows(fed(shard, second))
    FILE.write_bytes(gzip.compress(msgspec.msgpack.encode(written), mtime=0))
