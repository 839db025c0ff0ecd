"""The limit on series and on their memory, shared by the shards of one replica."""

import threading
from collections.abc import Collection, Sequence

from breakoutd.rules import Rule, treatment
from breakoutd.samples import Series
from edm.stream.policy import Policy
from edm.stream.state.layout import WIDE, row_bytes

ORDINARY_NAME_BYTES = 5000
"""What a name with 40 labels of 55 characters takes."""
LEAST_BYTES = 64 * 2**20
"""A small limit is meant as a count."""


class Quota:
    """Series may take as much memory as `limit` ordinary ones would."""

    def __init__(self, limit: int, rules: Sequence[Rule] = ()) -> None:
        self.limit, self._rules = limit, list(rules)
        self.byte_limit = max(LEAST_BYTES, limit * (_window_bytes(Policy()) + ORDINARY_NAME_BYTES))
        self.used = self.used_bytes = 0
        self._lock = threading.Lock()

    def full(self) -> bool:
        return self.used >= self.limit or self.used_bytes >= self.byte_limit

    def capacity(self) -> int:
        """How many series there is room for, if the rest are like those held."""
        return min(self.limit, max(1, self.used) * self.byte_limit // max(1, self.used_bytes))

    def admit(self, series: Series) -> bool:
        """Count a new series, if there is room."""
        size = self._bytes(series)
        with self._lock:
            if self.full():
                return False
            self.used, self.used_bytes = self.used + 1, self.used_bytes + size
        return True

    def restore(self, series: Collection[Series]) -> None:
        """Count series that the limit never refuses."""
        self._add(len(series), sum(map(self._bytes, series)))

    def release(self, series: Collection[Series]) -> None:
        self._add(-len(series), -sum(map(self._bytes, series)))

    def spend(self, size: int) -> None:
        """Count memory that belongs to no window, or with a negative size give it back."""
        self._add(0, size)

    def _add(self, count: int, size: int) -> None:
        with self._lock:
            self.used, self.used_bytes = self.used + count, self.used_bytes + size

    def _bytes(self, series: Series) -> int:
        """A key is held by its shard, and by the decoder that read it."""
        policy = treatment(self._rules, series.metric, series.labels).policy
        return _window_bytes(policy) + 2 * len(series.key)


def _window_bytes(policy: Policy) -> int:
    return row_bytes(int(policy.capacity), WIDE)
