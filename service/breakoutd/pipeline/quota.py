"""The limit on series, shared by the shards of one replica."""

import threading


class Quota:
    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.used = 0
        self._lock = threading.Lock()

    def claim(self, wanted: int) -> int:
        """Return how many of the wanted series may be added."""
        with self._lock:
            granted = max(0, min(wanted, self.limit - self.used))
            self.used += granted
        return granted

    def adjust(self, change: int) -> None:
        """Count restored series, which the limit never refuses, or give some back."""
        with self._lock:
            self.used += change
