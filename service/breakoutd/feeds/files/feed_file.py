"""Samples from a saved feed: JSON Lines of samples, or any other text format that the service reads."""

import contextlib
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from breakoutd.errors import UserError
from breakoutd.feeds import influx
from breakoutd.feeds.files.contents import Contents, check_losses, count_of, untimed
from breakoutd.feeds.files.sorting import in_time_order
from breakoutd.feeds.formats import reader
from breakoutd.feeds.json_items import is_object
from breakoutd.feeds.limits import MIB
from breakoutd.feeds.pending import GaveUp, Pending
from breakoutd.feeds.reasons import NO_VALUE, Refused
from breakoutd.feeds.recognise import HEAD, recognise
from breakoutd.feeds.times import NO_TIME
from breakoutd.samples import Batch

AGENT_KEY = re.compile(rb'"(?:resource_?[mM]etrics|dsnames)"\s*:|"fields"\s*:\s*\{')
"""In what OTLP, collectd and Telegraf send."""
SAMPLE_KEYS = frozenset({"metric", "name", "value", "timestamp", "labels", "kind"})
OPENING = re.compile(r"^[\s\[]*+(?=\{)", re.MULTILINE)
GRAPHITE_LINE = re.compile(rb"[A-Za-z][^\s,]* +[-+\w.]+ +\d{10}(?:\.\d+)?\s*")

SKIP_WORDS = {"nan": "NaN", "infinity": "infinite", "text_field": "text", "no_value": "empty"}


def is_feed(data: bytes) -> bool:
    """Stricter than the service's recognition, since a table with spaces between its cells can look like Graphite."""
    lines = [line.strip() for line in data[:HEAD].splitlines() if line.strip() and not line.startswith(b"#")]
    return bool(lines) and any(all(map(pattern.fullmatch, lines[:2])) for pattern in (influx.LINE, GRAPHITE_LINE))


def is_json_feed(data: bytes) -> bool:
    """Records with other fields than a sample's are not: the service would ignore those, and they may be labels."""
    if AGENT_KEY.search(data[:HEAD]):
        return True
    head = data[:HEAD].decode(errors="replace")
    for opening in islice(OPENING.finditer(head), 3):
        with contextlib.suppress(ValueError, RecursionError):
            first = json.JSONDecoder().raw_decode(head, opening.end())[0]
            return "value" in first and first.keys() <= SAMPLE_KEYS and len(first.keys() & {"metric", "name"}) == 1
    return False


class _Rows(Pending):
    """Keeps a place for each bad item, so that samples keep their row numbers."""

    def reject(self, error: Refused, position: int | None) -> None:
        self.skip(NO_VALUE)
        super().reject(error, position)


def read_feed(data: bytes, progress: Callable[[float], None], notes: list[str]) -> Contents:
    pending = _Rows()
    lines_before = 0
    try:
        read = reader(recognise(next(_parts(data))[0]))
        for part, done in _parts(data):
            known = len(pending.rejections)
            read(part, NO_TIME, pending)
            if known == 0 and pending.rejections and (first := pending.rejections[0]).position:
                pending.rejections[0] = replace(first, position=first.position + lines_before)
            lines_before += part.count(b"\n")
            progress(done)
    except Refused as error:
        raise UserError(error.detail) from None
    except GaveUp:
        raise UserError(f"{_first_problem(pending)} So are thousands more.") from None
    total, rejected = len(pending.slots), len(pending.rejections)
    if rejected:
        check_losses(rejected, total, _first_problem(pending), "", notes)
    rows = np.flatnonzero((np.array(pending.slots) >= 0) & np.isfinite(pending.values))
    batch, skipped = pending.take()
    skipped[NO_VALUE] -= rejected
    if skipped := +skipped:
        kinds = ", ".join(f"{count:,} {SKIP_WORDS.get(reason, reason)}" for reason, count in skipped.items())
        notes.append(f"Skipped {count_of(skipped.total(), 'value')}: {kinds}.")
    timed, blank = batch.times != NO_TIME, sum(skipped[reason] for reason in ("nan", "infinity", NO_VALUE))
    if not timed.any():
        return Contents(replace(batch, times=untimed(batch.which)), rows, False, notes, blank=blank)
    if not timed.all():
        first_row = f"Sample {rows[np.argmin(timed)] + 1} has no timestamp, though others have."
        check_losses(int(np.count_nonzero(~timed)), total, first_row, "", notes)
        used, which = np.unique(batch.which[timed], return_inverse=True)
        batch = Batch([batch.series[i] for i in used], which.astype(np.int32), batch.times[timed], batch.values[timed])
    return replace(in_time_order(batch, rows[timed], total - 1, notes), blank=blank)


def _first_problem(pending: Pending) -> str:
    first = pending.rejections[0]
    return f"Line or item {first.position}: {first.detail}" if first.position else first.detail


def _parts(data: bytes) -> Iterator[tuple[bytes, float]]:
    """The file in parts of whole lines, each with the share read so far. One JSON document stays whole."""
    first_line = data[:HEAD].lstrip().partition(b"\n")[0]
    step = len(data) if first_line.startswith((b"{", b"[")) and not is_object(first_line.strip()) else MIB
    start = 0
    while start < len(data):
        end = data.find(b"\n", start + step) + 1 or len(data)
        yield data[start:end], end / len(data)
        start = end
