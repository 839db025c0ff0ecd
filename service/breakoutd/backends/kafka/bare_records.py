"""Records as aiokafka's parser makes them.

It would take each through a generator and copy it into a `ConsumerRecord`, which costs more than decoding its sample,
and has no option not to.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from aiokafka.consumer import fetcher
from aiokafka.consumer.fetcher import READ_COMMITTED, FetchResult, PartitionRecords
from aiokafka.errors import CorruptRecordException


def bare(value: bytes | None) -> bytes | None:
    """With this `value_deserializer`, `getmany` gives records that lack a topic and a partition."""
    return value


class _BareRecords(PartitionRecords):  # type: ignore[misc]
    next_fetch_offset: int

    def take(self, most: int | None) -> list[Any]:
        records = list(islice(self._records_iterator, most))
        if records:
            self.next_fetch_offset = max(self.next_fetch_offset, records[-1].offset + 1)
        return records

    def _unpack_records(self) -> Iterator[Any]:
        return chain.from_iterable(self._batches())

    def _batches(self) -> Iterator[Iterable[Any]]:
        while self._records.has_next():
            batch, wanted = self._records.next_batch(), self.next_fetch_offset
            if self._check_crcs and not batch.validate_crc():
                raise CorruptRecordException(f"Invalid CRC - {self._tp}")
            if not self._is_aborted(batch) and not batch.is_control_batch:
                # A fetch gives whole batches. Those of the formats before Kafka 0.11 do not say where they begin.
                is_new = getattr(batch, "base_offset", -1) >= wanted
                yield batch if is_new else [record for record in batch if record.offset >= wanted]
            self.next_fetch_offset = batch.next_offset

    def _is_aborted(self, batch: Any) -> bool:
        """Call it for every batch, in order."""
        if self._isolation_level != READ_COMMITTED or batch.producer_id is None:
            return False
        self._consume_aborted_up_to(batch.base_offset)
        if batch.is_control_batch and self._contains_abort_marker(batch):
            self._aborted_producers.discard(batch.producer_id)
        return bool(batch.is_transactional and batch.producer_id in self._aborted_producers)


class _Result(FetchResult):  # type: ignore[misc]
    _partition_records: Any

    def calculate_backoff(self) -> Any:
        """aiokafka puts off the next fetch while records wait, lest it be a long poll. In a backlog none can be."""
        states = map(self._assignment.state_value, self._assignment.tps)
        if isinstance(self._partition_records, _BareRecords) and all(one.paused or _has_more(one) for one in states):
            return 0
        return super().calculate_backoff()

    def getall(self, max_records: int | None = None) -> Any:
        if not isinstance(self._partition_records, _BareRecords):
            return super().getall(max_records)
        if not self.check_assignment(self._topic_partition):
            return []
        records = self._partition_records.take(max_records)
        self._update_position()
        if len(records) != max_records:
            self._partition_records = None
        return records


def _has_more(state: Any) -> bool:
    return bool(state.has_valid_position and (state.lso or 0) > state.position)


def _records(*arguments: Any) -> Any:
    """The process's other consumers are left as they are."""
    return (_BareRecords if any(one is bare for one in arguments) else PartitionRecords)(*arguments)


fetcher.PartitionRecords, fetcher.FetchResult = _records, _Result
