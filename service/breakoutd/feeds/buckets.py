"""Histograms that are sent whole, as samples of their buckets: each bound, with the count at or under it."""

import math
from collections.abc import Iterable, Sequence
from itertools import accumulate, groupby
from operator import itemgetter

from breakoutd.feeds.pending import Pending
from breakoutd.feeds.reasons import MALFORMED, Refused

FINEST_SCALE = 2
"""Exponential buckets are joined until each is 19% wide. Within one, a quantile is then off by a percent or two."""
COARSEST_SCALE = -10
MAX_BUCKETS = 1000
"""Of one report. OpenTelemetry's SDKs send at most 160."""

Bucket = tuple[float, float, float]
"""A lower bound, an upper bound and the count between."""


def add_snapshot(pending: Pending, slot: int, time: int, counts: Iterable[tuple[float, float]]) -> None:
    """`slot` stands for all of the histogram's buckets. The last bound in `counts` is infinity."""
    if slot < 0:
        return
    slots = pending.bucket_slots(slot)
    for bound, count in counts:
        pending.add(slots.get(bound) or pending.bucket_slot(slot, bound), time, count)


def cumulative(buckets: Iterable[Bucket]) -> list[tuple[float, float]]:
    """Empty buckets may be left out, so each bucket's lower bound is given as well."""
    counts: dict[float, float] = {}
    total = 0.0
    for lower, upper, count in sorted(buckets, key=itemgetter(1)):
        if count:
            if -math.inf < lower < upper:
                counts.setdefault(lower, total)
            total = counts[upper] = total + count
    _check_size(len(counts))
    return [*((bound, count) for bound, count in counts.items() if bound < math.inf), (math.inf, total)]


def explicit(bounds: Sequence[float], counts: Sequence[float]) -> list[tuple[float, float]]:
    """OTLP's: one count more than there are bounds."""
    _check_size(len(bounds))
    if len(counts) != len(bounds) + 1 or not all(a < b for a, b in zip(bounds, [*bounds[1:], math.inf], strict=True)):
        raise Refused(MALFORMED, "A histogram needs ascending bounds, and one count more than it has bounds.")
    return list(zip([*bounds, math.inf], accumulate(counts), strict=True))


def exponential(scale: int, counts: Iterable[tuple[int, float]], sign: int = 1) -> list[Bucket]:
    """From ascending indexes and their counts. Index `i` runs from `2 ** (i / 2**scale)` to the next."""
    if scale < COARSEST_SCALE:
        return []
    shift = min(max(0, scale - FINEST_SCALE), 63)
    width = 2.0 ** -min(scale, FINEST_SCALE)
    buckets = []
    for index, joined in groupby(counts, lambda bucket: bucket[0] >> shift):
        lower, upper = sorted(sign * 2.0 ** min(edge * width, 1023) for edge in (index, index + 1))
        buckets.append((lower, upper, sum(count for _, count in joined)))
    return buckets


def _check_size(count: int) -> None:
    if count > MAX_BUCKETS:
        raise Refused(MALFORMED, f"A histogram has {count:,} buckets; the limit is {MAX_BUCKETS:,}.")
