"""What the pipeline needs from storage. Kafka and SQLite both provide it, and one test suite holds them to it.

Every coroutine here ends in bounded time, and raises `Unavailable` where storage cannot be used. That is
`NewerFormat` where a later release wrote what it has to read.
"""

from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from typing import NamedTuple, Protocol

from breakoutd.events import Event
from breakoutd.index.store import Index, Note

MAX_RECORD_BYTES = 900_000
"""Under the 1 MB that a Kafka broker takes by default."""


class LogBatch(NamedTuple):
    """Records of one partition of the samples log. Empty when nothing came for a moment."""

    records: list[bytes]
    first: int
    """The offset of the first record."""
    end: int
    """The offset that the log's next record will get."""


class CheckpointRef(NamedTuple):
    """Where a whole checkpoint lies."""

    name: str
    position: int
    offset: int
    """The first offset of the samples log that it does not hold."""


class Backend(Protocol):
    index: Index
    partitions: int
    """Of the samples log. Known once `open` has returned."""
    shared: bool
    """Whether other replicas may use it too."""
    description: str
    """What and where it is, for the log."""

    @property
    def losses(self) -> int:
        """How often storage has been found emptied. This replica's index may have notes that a new one's lacks."""

    async def open(self) -> None:
        """Connect, and create what is missing. May be called again after a failure."""

    async def close(self) -> None: ...

    def assignments(self) -> AsyncGenerator[frozenset[int]]:
        """The partitions that this replica is to detect on, repeated about once a second."""

    async def append(self, records: Sequence[tuple[int, bytes]]) -> None:
        """Add `(partition, record)` pairs to the samples log. Returns once they are durable."""

    async def log_range(self, partition: int) -> range:
        """The offsets that the samples log still has."""

    def follow(self, partition: int, offset: int) -> AsyncGenerator[LogBatch]:
        """Read the samples log from `offset` on, without end. Reads no further ahead than one batch."""

    async def save_checkpoint(self, partition: int, offset: int, parts: AsyncIterator[bytes]) -> CheckpointRef:
        """Store the parts. The checkpoint is listed only once all of them are durable."""

    def list_checkpoints(self, partition: int) -> AsyncGenerator[CheckpointRef]:
        """Whole checkpoints, the newest first."""

    def read_checkpoint(self, partition: int, ref: CheckpointRef) -> AsyncGenerator[bytes]: ...

    async def commit(self, partition: int, newest: CheckpointRef, previous: CheckpointRef | None) -> None:
        """Record how far detection has got, and delete the samples and checkpoints from before `previous`."""

    async def publish(self, events: Sequence[Event]) -> list[Event]:
        """Durably publish the events whose ids are new or that make a minor one major, and return those."""

    async def put_notes(self, notes: Sequence[Note]) -> None:
        """Durably store notes for every replica's index. A note replaces the one of the same kind and key."""

    async def sync(self) -> None:
        """Wait until the index holds every event and note that any replica has stored so far, charts aside."""
