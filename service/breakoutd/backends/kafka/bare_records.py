"""Records as aiokafka's parser makes them.

It would copy each into a `ConsumerRecord`, which costs more than decoding its sample, and has no option not to.
"""

from collections.abc import Iterator
from typing import Any

from aiokafka.consumer import fetcher
from aiokafka.consumer.fetcher import PartitionRecords


def bare(value: bytes | None) -> bytes | None:
    """A consumer with this `value_deserializer` gives records that lack a topic and a partition."""
    return value


class _BareRecords(PartitionRecords):  # type: ignore[misc]
    def __iter__(self) -> Iterator[Any]:
        records: Iterator[Any] = self._records_iterator
        return records

    def _consumer_record(self, _: Any, record: Any) -> Any:
        return record


def _records(*arguments: Any) -> Any:
    """The process's other consumers are left as they are."""
    return (_BareRecords if any(one is bare for one in arguments) else PartitionRecords)(*arguments)


fetcher.PartitionRecords = _records
