"""Messages in, batches of samples out."""

import codecs
import contextlib
import logging
from collections import Counter
from collections.abc import Sequence

from breakoutd import clock
from breakoutd.feeds import native
from breakoutd.feeds.compression import GZIP_MAGIC, decompress
from breakoutd.feeds.formats import PROTOBUF_FORMATS, batch_reader, reader
from breakoutd.feeds.limits import MAX_HOURS_AHEAD, MAX_MESSAGE, MAX_PIECES, MAX_REJECTIONS, MIB
from breakoutd.feeds.native import AnyRecord
from breakoutd.feeds.pending import GaveUp, Pending
from breakoutd.feeds.reasons import FUTURE, MALFORMED, TOO_LARGE, Refused, Rejection
from breakoutd.feeds.recognise import is_otlp, recognise, usual_format
from breakoutd.feeds.times import NO_TIME, latest_allowed
from breakoutd.samples import Batch

__all__ = ["Decoder", "Rejection"]

log = logging.getLogger(__name__)

TOGETHER = 200
"""Records that are tried as one. A bad one makes only these be read twice."""
SMALL_MESSAGE = 1024

TEXT_PIECE_MARKS = b"\n\r,[{"
NESTED_FIELD_TAGS = bytes(field << 3 | 2 for field in (1, 2, 4, 7, 9))
"""The first bytes of the repeated protobuf fields that are read. Counting them needs no parsing, and errs high."""

UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
WRAPPER_STARTS = frozenset(mark[0] for mark in (GZIP_MAGIC, codecs.BOM_UTF8, *UTF16_MARKS))


class Decoder:
    """Reads messages of any format into one pending batch. Long-lived, and for one thread at a time.

    A metric is taken if it matches a glob in `keep`, or `keep` is empty, and matches none in `drop`. With no
    `quantiles`, histograms' buckets are skipped.

    >>> decoder = Decoder()
    >>> decoder.decode(b"cpu,host=a idle=97.5 1704067200000000000", default_time=0)
    []
    >>> batch, dropped = decoder.take()
    >>> batch.series[0].metric, batch.values.tolist()
    ('cpu_idle', [97.5])
    """

    def __init__(
        self, keep: Sequence[str] = (), drop: Sequence[str] = (), quantiles: Sequence[float] = (0.95,)
    ) -> None:
        self._pending = Pending(keep, drop, quantiles)
        self._rejected: Counter[str] = Counter()

    @property
    def pending(self) -> int:
        """How many samples wait for `take`, counting those that it will skip."""
        return self._pending.packed + len(self._pending.slots)

    def decode(self, payload: bytes, default_time: int, format: str | None = None) -> list[Rejection]:
        """Add a message's samples to the pending batch, and return what was wrong with it. Never raises.

        `format` is one of `FORMAT_NAMES`, or None to recognise it. `default_time` is for samples without a time.
        """
        self._read(payload, default_time, format)
        return self._take_rejections()

    def decode_records(
        self, records: Sequence[AnyRecord], format: str | None = None
    ) -> list[tuple[AnyRecord, list[Rejection]]]:
        """Like `decode` for Kafka records, whose own time is the default. Returns only the troubled ones."""
        troubled = []
        for start in range(0, len(records), TOGETHER):
            some = records[start : start + TOGETHER]
            if not self._read_together(some, format):
                troubled += self._read_each(some, format)
        return troubled

    def decode_usual(self, records: Sequence[AnyRecord], format: str | None = None) -> Sequence[AnyRecord]:
        """Take the leading records that are small, plain samples, which is always quick. Returns the rest."""
        if len(self._pending.slots) > TOGETHER:
            self._pending.pack()
        for start in range(0, len(records), TOGETHER):
            some = records[start : start + TOGETHER]
            if _likely_format(some, format) != "native" or not native.read_usual_samples(some, self._pending):
                return records[start:]
        return ()

    def take(self) -> tuple[Batch, Counter[str]]:
        """Hand over the pending samples, and the counts by reason of everything rejected or skipped."""
        batch, dropped = self._pending.take()
        dropped.update(self._rejected)
        self._rejected.clear()
        return batch, dropped

    def _read_together(self, records: Sequence[AnyRecord], format: str | None) -> bool:
        """Small messages cost more to dispatch than to read. Succeeds if all are faultless and carry their times."""
        if not (likely := _likely_format(records, format)):
            return False
        if likely == "native":
            return native.read_usual_samples(records, self._pending)
        payloads = [payload for record in records if (payload := record.value)]
        if max(map(len, payloads)) > SMALL_MESSAGE or (format and any(p[0] in WRAPPER_STARTS for p in payloads)):
            return False
        if not (format := format or usual_format(payloads)):
            return False
        pending, start = self._pending, len(self._pending.slots)
        pending.start_message()
        with contextlib.suppress(Exception):  # Whatever it is, reading them one by one will meet it again.
            batch_reader(format)(payloads, NO_TIME, pending)
            if not pending.rejections and NO_TIME not in pending.times[start:]:
                return True
        pending.undo(start)
        pending.rejections.clear()
        return False

    def _read_each(self, records: Sequence[AnyRecord], format: str | None) -> list[tuple[AnyRecord, list[Rejection]]]:
        pending, troubled = self._pending, []
        now, latest = clock.now(), latest_allowed()
        rest = iter(records)
        record = next(rest, None)
        while record is not None:
            found, default_time = None, record.timestamp * 1000
            if payload := record.value:  # A tombstone holds no sample, and is no mistake.
                start = len(pending.slots)
                found = self._read(payload, default_time if default_time >= 0 else now, format)
                if default_time > latest:
                    self._refuse_future(start, latest)
                if pending.rejections:
                    troubled.append((record, self._take_rejections()))
            record = native.read_single_samples(rest, latest, pending) if found == "native" else next(rest, None)
        return troubled

    def _read(self, payload: bytes, default_time: int, format: str | None) -> str | None:
        """Returns the format that the message was read as."""
        pending = self._pending
        start = len(pending.slots)
        pending.start_message()
        try:
            if payload and payload[0] in WRAPPER_STARTS:
                payload = _unwrap(payload)
            if len(payload) > MAX_PIECES:
                _check_size(payload, format)
            format = format or recognise(payload)
            reader(format)(payload, default_time, pending)
        except Refused as error:
            pending.undo(start)
            pending.rejections.append(Rejection(error.reason, error.detail))
        except GaveUp:
            detail = f"After {MAX_REJECTIONS:,} bad items, the rest of the message was not read."
            pending.rejections.append(Rejection(MALFORMED, detail))
        except Exception as error:  # A fault in one reader must not stop every feed.
            log.exception("The %s reader failed on a message", format)
            pending.undo(start)
            pending.rejections.append(Rejection(MALFORMED, f"The reader failed with {type(error).__name__}."))
        return format

    def _take_rejections(self) -> list[Rejection]:
        rejections, self._pending.rejections = self._pending.rejections, []
        for rejection in rejections:
            self._rejected[rejection.reason] += 1
        return rejections

    def _refuse_future(self, start: int, latest: int) -> None:
        """Take back the samples since `start` that got their time from a record dated too far ahead."""
        pending = self._pending
        added = list(zip(pending.slots[start:], pending.times[start:], pending.values[start:], strict=True))
        pending.undo(start)
        for slot, when, value in added:
            if when <= latest:
                pending.add(slot, when, value)
        if len(pending.slots) < start + len(added):
            detail = f"A sample has no time, and its record's is more than {MAX_HOURS_AHEAD} hours ahead of this clock."
            pending.rejections.append(Rejection(FUTURE, detail))


def _likely_format(records: Sequence[AnyRecord], format: str | None) -> str | None:
    """Of small messages, going by the first."""
    first = records[0].value
    return format or usual_format([first]) if first and len(first) <= SMALL_MESSAGE else None


def _unwrap(payload: bytes) -> bytes:
    """Undo gzip that was not declared, and the encodings in which Windows programs save text."""
    if payload.startswith(GZIP_MAGIC):
        payload = decompress(payload, "gzip", MAX_MESSAGE)
    if payload.startswith(UTF16_MARKS):
        try:
            return payload.decode("utf-16").encode()
        except UnicodeError:
            raise Refused(MALFORMED, "The message starts as UTF-16 but is not valid UTF-16.") from None
    return payload.removeprefix(codecs.BOM_UTF8)


def _check_size(payload: bytes, format: str | None) -> None:
    if len(payload) > MAX_MESSAGE:
        raise Refused(TOO_LARGE, f"The message is larger than {MAX_MESSAGE // MIB} MiB. Send it in parts.")
    binary = format in PROTOBUF_FORMATS if format else is_otlp(payload)
    if len(payload) - len(payload.translate(None, NESTED_FIELD_TAGS if binary else TEXT_PIECE_MARKS)) > MAX_PIECES:
        pieces = "nested fields" if binary else "lines, commas and brackets"
        raise Refused(TOO_LARGE, f"The message has more than {MAX_PIECES:,} {pieces}. Send it in parts.")
