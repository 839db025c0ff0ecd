import struct
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition
from aiokafka.consumer import fetcher
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c

from breakoutd import clock
from breakoutd.backends.kafka import inputs
from breakoutd.backends.kafka.bare_records import bare
from breakoutd.feeds.decoder import Decoder

WHERE = TopicPartition("metrics", 0)
ABORT, COMMIT = b"\0\0\0\0", b"\0\0\0\1"
GZIP, CONTROL = 1, 0x20


def batch(base, times, producer=-1, marker=None, codec=0, compacted=0):
    """As a broker stores it. The last `compacted` records are gone, and their offsets stay taken."""
    builder = DefaultRecordBatchBuilder(2, codec, producer >= 0, producer, -1, -1, 10_000)
    for offset, time in enumerate(times):
        builder.append(offset, time, marker or b"key", b'{"metric":"a","value":1}', [])
    data = builder.build()
    data[22] |= CONTROL if marker else 0
    struct.pack_into(">q", data, 0, base)
    struct.pack_into(">i", data, 23, len(times) - 1 + compacted)
    struct.pack_into(">I", data, 17, calc_crc32c(bytes(data[21:])))
    return bytes(data)


def polls(data, deserializer=bare, start=0, most=None, aborted=()):
    """The records of each poll of one fetch, and the consumer's position after it."""
    state = SimpleNamespace(paused=False, position=start)
    state.consumed_to = lambda offset: setattr(state, "position", offset)
    assignment = SimpleNamespace(active=True, state_value=lambda _: state)
    records = fetcher.PartitionRecords(
        WHERE, MemoryRecords(data), aborted, start, None, deserializer, True, fetcher.READ_COMMITTED
    )
    result = fetcher.FetchResult(WHERE, assignment=assignment, partition_records=records, backoff=0)
    while result.has_more():
        yield result.getall(most), state.position


@pytest.mark.parametrize("most", [None, 1, 2, 3, 100])
@pytest.mark.parametrize("start", [0, 2])
def test_polls_give_what_aiokafka_would(start, most):
    data = b"".join(
        [
            batch(0, range(4), codec=GZIP),
            batch(4, range(2), producer=7),
            batch(6, range(2), producer=8),
            batch(8, [0], producer=7, marker=ABORT),
            batch(9, [0], producer=8, marker=COMMIT),
            batch(10, range(2), compacted=3),
            batch(15, [0], producer=7),
            batch(16, [0], producer=7, marker=COMMIT),
        ]
    )
    ours, theirs = (
        [([one.offset for one in records], at) for records, at in polls(data, deserializer, start, most, [(7, 4)])]
        for deserializer in (bare, None)
    )
    assert ours == theirs
    assert [offset for offsets, _ in ours for offset in offsets] == [*range(start, 4), 6, 7, 10, 11, 15]
    assert ours[-1][1] == 17


@pytest.mark.parametrize(
    ("end", "paused", "waits"), [(9, False, False), (5, False, True), (None, False, True), (5, True, False)]
)
def test_the_next_fetch_waits_only_if_it_could_be_a_long_poll(end, paused, waits):
    states = [
        SimpleNamespace(has_valid_position=True, position=5, lso=lso, paused=stop)
        for lso, stop in ((9, False), (end, paused))
    ]
    assignment = SimpleNamespace(tps=[0, 1], state_value=states.__getitem__)
    records = fetcher.PartitionRecords(WHERE, MemoryRecords(batch(5, [0])), [], 5, None, bare, True, 0)
    result = fetcher.FetchResult(WHERE, assignment=assignment, partition_records=records, backoff=3600)
    assert bool(result.calculate_backoff()) == waits


def test_a_damaged_batch_is_refused():
    with pytest.raises(CorruptRecordException):
        list(polls(batch(0, [0]).replace(b"key", b"kez")))


def test_a_record_that_has_no_time_is_read_as_of_now():
    [(records, _)] = polls(batch(0, [5000, -1]))
    place, decoder, before = inputs._Place(0, 0), Decoder(), clock.now()
    place.take(records)
    assert (place.position, records[1].key, decoder.decode_records(records)) == (2, b"key", [])
    dated, undated = decoder.take()[0].times.tolist()
    assert dated == 5_000_000 and before <= undated <= clock.now()
