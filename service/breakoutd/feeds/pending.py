"""The samples read so far, and the table of series that they point into.

Building a `Series` costs ten times as much as reading a sample. So each series gets a slot, a small number, and each
format remembers the slot under the very bytes that its producer sends. A negative slot stands for a reason to skip.
"""

import fnmatch
import re
import time
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breakoutd.feeds import reasons
from breakoutd.feeds.limits import MAX_REJECTIONS, MIB
from breakoutd.feeds.names import bound_of, check_names, guess_kind, is_bucket
from breakoutd.feeds.reasons import SKIPS, Refused, Rejection
from breakoutd.feeds.times import Clock, from_milliseconds
from breakoutd.samples import BUCKETS, Batch, Kind, Series, quantile_name, renumbered

SKIP = {reason: ~index for index, reason in enumerate(SKIPS)}
"""The slot that stands for each reason to skip."""

STALE_MARKER = 0x7FF0000000000002
"""The bits of the NaN with which Prometheus ends a series."""

ENTRY_BYTES = 250
"""What Python spends on a remembered entry, beyond its text."""

FULL_BYTES = 384 * MIB
"""Room for over 250,000 series of three labels. A fuller table is emptied at the next `take`."""

MESSAGE_BYTES, ROUND_BYTES = 256 * MIB, 1024 * MIB
"""What new series may take in one message, and from one `take` to the next. Without these, a small message that
repeats huge labels over many fields could fill memory."""

FORGET_SECONDS = 300
"""How often the table is emptied anyway, to be rid of series that have gone. Refilling takes under 1% of the time."""


class GaveUp(Exception):
    """Too much of a message is bad to read on."""


class Pending:
    """What the formats write to. Sample `i` is `slots[i]`, `times[i]` and `values[i]`."""

    def __init__(
        self, keep: Sequence[str] = (), drop: Sequence[str] = (), quantiles: Sequence[float] = (0.95,)
    ) -> None:
        self.slots: list[int] = []
        self.times: list[int] = []
        self.values: list[float] = []
        self.packed = 0
        """How many samples have left those lists."""
        self._packs: list[list[NDArray[Any]]] = []
        self.rejections: list[Rejection] = []
        """Those of the message being read."""
        self.clock = Clock()
        self.millisecond_clock = Clock(from_milliseconds)
        self.known: defaultdict[str, dict[Any, Any]] = defaultdict(dict)
        """By format: what `remember` was told."""
        self.declared: dict[str, Kind] = {}
        """Types that came apart from any sample, by metric."""
        self._keep, self._drop, self._quantiles = _any_of(keep), _any_of(drop), quantiles
        self._forget()
        self._ceiling = self._round_ceiling = ROUND_BYTES

    def start_message(self) -> None:
        self._ceiling = min(self._bytes + MESSAGE_BYTES, self._round_ceiling)

    def add(self, slot: int, time: int, value: float) -> None:
        self.slots.append(slot)
        self.times.append(time)
        self.values.append(value)

    def declare(self, kinds: Mapping[str, Kind]) -> None:
        """A metric that is declared both ways is left to its values."""
        for metric, kind in kinds.items():
            self.declared[metric] = kind if self.declared.get(metric, kind) == kind else Kind.UNTYPED

    def skip(self, reason: str) -> None:
        self.add(SKIP[reason], 0, 0.0)

    def undo(self, length: int) -> None:
        """Take back everything added since there were `length` samples."""
        del self.slots[length:], self.times[length:], self.values[length:]

    def reject(self, error: Refused, position: int | None) -> None:
        """Note a bad item. Raises `GaveUp` when the message has too many."""
        self.rejections.append(Rejection(error.reason, error.detail, position))
        if len(self.rejections) >= MAX_REJECTIONS:
            raise GaveUp

    def slot(self, metric: str, labels: Mapping[str, str], kind: Kind | None = None) -> int:
        """The slot of a series, whose kind is guessed from its name unless given. Slow: remember the answer."""
        check_names(metric, labels)
        if reason := self.why_unwanted(metric, is_bucket(metric, labels)):
            return SKIP[reason]
        if not is_bucket(metric, labels):
            kind = guess_kind(metric) if kind is None or kind in BUCKETS else kind
            return self._slot_of(Series.of(metric, labels, kind))
        if (bound := bound_of(labels)) is None:
            return SKIP[reasons.BUCKET]
        others = {name: value for name, value in labels.items() if name != "le"}
        buckets = Series.of(metric, others, kind if kind is not None and kind in BUCKETS else Kind.BUCKET)
        return self.bucket_slot(self._slot_of(buckets), bound)

    def histogram_slots(
        self, metric: str, labels: Mapping[str, str], mean: Kind, count: Kind, buckets: Kind = Kind.SNAPSHOT
    ) -> tuple[int, int, int]:
        """The slots of `NAME_mean` and `NAME_count`, and one that stands for all the buckets and takes no sample."""
        check_names(metric, labels)
        reason = self.why_unwanted(f"{metric}_bucket", True)
        family = SKIP[reason] if reason else self._slot_of(Series.of(f"{metric}_bucket", labels, buckets))
        return self.slot(f"{metric}_mean", labels, mean), self.slot(f"{metric}_count", labels, count), family

    def bucket_slots(self, family: int) -> dict[float, int]:
        """Those that `bucket_slot` has given, by bound."""
        return self._buckets[family]

    def bucket_slot(self, family: int, bound: float) -> int:
        slots = self._buckets[family]
        if bound not in slots:
            self._spend(ENTRY_BYTES)
            slots[bound] = len(self._series)
            self._series.append(self._series[family].bucket(bound))
        return slots[bound]

    def series_at(self, slot: int) -> Series:
        return self._series[slot]

    def remember(self, table: dict[Any, Any], key: Hashable, answer: Any) -> None:
        """Store `answer` in `known[...]`, or in a table within it, and count the memory. A key is text or a tuple."""
        self._spend(ENTRY_BYTES + _size(key))
        table[key] = answer

    def pack(self) -> None:
        """Between messages: move the samples so far into arrays, which is quicker while they are in the cache."""
        count, columns = len(self.slots), ((self.slots, np.int32), (self.times, np.int64), (self.values, np.float64))
        self._packs.append([np.fromiter(column, kind, count) for column, kind in columns])
        self.packed += count
        self.undo(0)

    def take(self) -> tuple[Batch, Counter[str]]:
        """Hand over the usable samples, and count the others by reason."""
        self.pack()
        slots, times, values = map(np.concatenate, zip(*self._packs, strict=True))
        self._packs, self.packed = [], 0
        skipped: Counter[str] = Counter()
        usable = (slots >= 0) & np.isfinite(values)
        if not usable.all():
            why = np.select(
                [slots < 0, values.view(np.uint64) == STALE_MARKER, np.isnan(values)],
                [slots, SKIP[reasons.STALE], SKIP[reasons.NAN]],
                SKIP[reasons.INFINITY],
            )
            skipped.update({SKIPS[i]: n for i, n in enumerate(np.bincount(~why[~usable]).tolist()) if n})
            slots, times, values = slots[usable], times[usable], values[usable]
        used, which = renumbered(slots, len(self._series))
        series = list(map(self._series.__getitem__, used.tolist()))
        if self._bytes > FULL_BYTES or time.monotonic() > self._forget_at:
            self._forget()
        self._round_ceiling = self._bytes + ROUND_BYTES
        declared, self.declared = self.declared, {}
        return Batch(series, which, times, values, declared), skipped

    def wants(self, metric: str) -> bool:
        """Whether the metric passes `keep` and `drop`."""
        kept = self._keep is None or self._keep.match(metric) is not None
        return kept and (self._drop is None or self._drop.match(metric) is None)

    def why_unwanted(self, metric: str, is_bucket: bool) -> str | None:
        """The reason to skip a metric, if any. Buckets are kept or dropped by their own name or a quantile's."""
        if not is_bucket:
            return None if self.wants(metric) else reasons.FILTERED
        names = [quantile_name(metric.removesuffix("_bucket"), quantile) for quantile in self._quantiles]
        if not names:
            return reasons.BUCKET if self.wants(metric) else reasons.FILTERED
        dropped = self._drop is not None and (self._drop.match(metric) or all(map(self._drop.match, names)))
        return None if not dropped and any(map(self.wants, (metric, *names))) else reasons.FILTERED

    def _slot_of(self, series: Series) -> int:
        """A histogram's two forms are two series, which differ only in kind."""
        number = series.id + series.kind if series.kind in BUCKETS else series.id
        slot = self._slot_by_id.get(number)
        if slot is None:
            self._spend(2 * (ENTRY_BYTES + len(series.key)))
            slot = self._slot_by_id[number] = len(self._series)
            self._series.append(series)
        return slot

    def _spend(self, size: int) -> None:
        if self._bytes > self._ceiling:
            raise Refused(reasons.TOO_LARGE, "The message names too many new series at once. Send it in parts.")
        self._bytes += size

    def _forget(self) -> None:
        self.known.clear()
        self._series: list[Series] = []
        self._slot_by_id: dict[int, int] = {}
        self._buckets: defaultdict[int, dict[float, int]] = defaultdict(dict)
        self._bytes = 0
        self._forget_at = time.monotonic() + FORGET_SECONDS


def _any_of(globs: Sequence[str]) -> re.Pattern[str] | None:
    return re.compile("|".join(map(fnmatch.translate, globs))) if globs else None


def _size(key: object) -> int:
    if isinstance(key, tuple):
        return sum(map(_size, key))
    return key.__sizeof__()
