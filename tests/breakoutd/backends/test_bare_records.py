from aiokafka import TopicPartition
from aiokafka.consumer import fetcher
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords

from breakoutd import clock
from breakoutd.backends.kafka import inputs
from breakoutd.backends.kafka.bare_records import bare
from breakoutd.feeds.decoder import Decoder


def fetched(*times):
    batch = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 10_000)
    for offset, time in enumerate(times):
        batch.append(offset, time, b"key", b'{"metric":"a","value":1}', [])
    records = MemoryRecords(bytes(batch.build()))
    return list(fetcher.PartitionRecords(TopicPartition("metrics", 0), records, None, 0, None, bare, True, 0))


def test_a_record_that_has_no_time_is_read_as_of_now():
    records, place, decoder, before = fetched(5000, -1), inputs._Place(0, 0), Decoder(), clock.now()
    place.take(records)
    assert (place.position, records[1].key, decoder.decode_records(records)) == (2, b"key", [])
    dated, undated = decoder.take()[0].times.tolist()
    assert dated == 5_000_000 and before <= undated <= clock.now()
