"""A native histogram as the query API gives it, turned into the series that remote write would give."""

import math
from collections.abc import Iterator

import numpy as np

from breakoutd.feeds import buckets
from breakoutd.feeds.pending import Pending
from breakoutd.samples import Kind
from breakoutd.sources.prometheus.matrix import Column, Histogram


def columns(
    metric: str, labels: dict[str, str], histograms: list[tuple[int, Histogram]], pending: Pending
) -> Iterator[Column]:
    """`pending` must hold no samples. Raises `Refused`."""
    sum_slot, count_slot, buckets_slot = pending.histogram_slots(metric, labels, Kind.HISTOGRAM_SUM, Kind.COUNTER)
    try:
        for time, histogram in histograms:
            pending.add(sum_slot, time, histogram.sum)
            pending.add(count_slot, time, histogram.count)
            counts = buckets.cumulative(_widened(*bucket[1:]) for bucket in histogram.buckets)
            buckets.add_snapshot(pending, buckets_slot, time, counts)
    finally:
        batch, _ = pending.take()
    # A snapshot ends with its highest bound.
    for number in np.argsort([one.bound or 0 for one in batch.series], kind="stable"):
        own = batch.which == number
        yield Column(batch.series[number], batch.times[own], batch.values[own])


def _widened(lower: float, upper: float, count: float) -> buckets.Bucket:
    """The API gives a bucket's edges, and not its scale and index. Edges that fit no scale were chosen by a user."""
    if lower == -upper:
        return 0, 0, count
    if lower < upper and 0 < lower * upper < math.inf:
        near, far = sorted(math.log2(abs(edge)) for edge in (lower, upper))
        scale = round(-math.log2(far - near))
        index = round(near * 2.0**scale)
        if math.isclose(near * 2.0**scale, index, abs_tol=1e-6) and math.isclose(
            far * 2.0**scale - 1, index, abs_tol=1e-6
        ):
            return next(
                iter(buckets.exponential(scale, [(index, count)], 1 if lower > 0 else -1)), (lower, upper, count)
            )
    return lower, upper, count
