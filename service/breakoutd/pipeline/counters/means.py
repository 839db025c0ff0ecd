"""Joins a histogram's running sum and count into means, however far one has run ahead of the other."""

import math

import msgspec

MOST_AHEAD = 256
"""Samples. Prometheus' shards have been seen a hundred apart."""


class Mean(msgspec.Struct, array_like=True):
    sums: dict[int, float] = {}
    counts: dict[int, float] = {}
    """Each by time, oldest first, until the other half comes."""
    base: tuple[int, float, float] | None = None
    """The time, sum and count from which the next mean is measured."""

    def take(self, is_sum: bool, time: int, value: float) -> float | None:
        """The mean of the observations up to `time`, once both halves are there and if there were any."""
        own, other = (self.sums, self.counts) if is_sum else (self.counts, self.sums)
        while other and (oldest := next(iter(other))) < time:
            del other[oldest]
        if (half := other.pop(time, None)) is None:
            own[time] = value
            if len(own) > MOST_AHEAD:
                del own[next(iter(own))]
            return None
        total, count = (value, half) if is_sum else (half, value)
        base, self.base = self.base, (time, total, count)
        return mean_between(base[1], base[2], total, count) if base and base[0] < time else None


def mean_between(old_total: float, old_count: float, total: float, count: float) -> float | None:
    # A sum may fall only if it can be negative. Otherwise it was reset, and the count has caught up.
    if count <= old_count or 0 <= total < old_total:
        return None
    mean = (total - old_total) / (count - old_count)
    return mean if math.isfinite(mean) else None
