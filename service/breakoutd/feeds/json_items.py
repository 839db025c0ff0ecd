"""What the JSON formats share: one object, an array or an object a line, where a bad item costs only itself."""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, Generic, TypeVar

import msgspec
import numpy as np
from msgspec import Raw

from breakoutd.feeds.limits import MAX_DEPTH, MAX_LABEL_TEXT, MAX_PIECES
from breakoutd.feeds.pending import Pending
from breakoutd.feeds.reasons import BAD_LABELS, BAD_NAME, BAD_TIME, BAD_VALUE, MALFORMED, TOO_LARGE, Refused, quote

Item = TypeVar("Item")

UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
"""What msgspec raises for bad input."""

NO_LABELS = Raw(b"{}")

SHALLOW_LENGTH = 2 * MAX_DEPTH
"""Valid JSON of this many bytes cannot be nested too deeply."""

MAX_BARE_WORDS = MAX_PIECES // 4
"""More than a message has room for samples."""

LONGEST_ESCAPE = len(r"\ud83d\ude00")

STRING = rb'"(?:[^"\\\n]++|\\.)*+"?'
STRINGS = re.compile(STRING)
UP_TO_BARE_WORD = re.compile(rb'((?:%s|(?!NaN|-?Infinity)[^"][^"NI-]*+)*+)(NaN|-?Infinity)?' % STRING)
BRACKET_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
NOT_BRACKETS = bytes(set(range(256)) - set(b"[{]}"))

REASON_BY_FIELD = {"metric": BAD_NAME, "name": BAD_NAME, "value": BAD_VALUE, "timestamp": BAD_TIME, "time": BAD_TIME}
FIELD_IN_ERROR = re.compile(r"(?:`\$\.|field `)(\w+)`$")

_DOCUMENTS = msgspec.json.Decoder(Raw)
_CONTAINERS: msgspec.json.Decoder[Any] = msgspec.json.Decoder(list[Raw] | msgspec.defstruct("AnyObject", []))
_ARRAY = msgspec.json.Decoder(list[Raw])
_LABELS = msgspec.json.Decoder(dict[str, str | int | float | bool | None] | None)


class JsonItems(Generic[Item]):
    """Reads messages whose items fit `model`, and hands lists of them to `add`, which may raise `Refused`."""

    def __init__(self, model: type[Item], add: Callable[[list[Item], int, Pending], None]) -> None:
        self._one = msgspec.json.Decoder(model)
        self._arrays = msgspec.json.Decoder(list[model])  # type: ignore[valid-type]
        self._add = add

    def read(self, payload: bytes, default_time: int, pending: Pending) -> None:
        if len(payload) > SHALLOW_LENGTH:
            check_depth(payload)
        start, rejected = len(pending.slots), len(pending.rejections)
        try:
            if payload[:1] == b"[":
                items = list(chain.from_iterable(self._arrays.decode_lines(payload)))
            else:
                items = self._one.decode_lines(payload)
            self._add(items, default_time, pending)
        except (*UNREADABLE, Refused):
            pending.undo(start)
            del pending.rejections[rejected:]
            for position, item in split(payload):
                self.read_item(item, position, default_time, pending)

    def read_item(self, item: bytes | Raw, position: int | None, default_time: int, pending: Pending) -> None:
        start = len(pending.slots)
        try:
            self._add([decode(self._one, item)], default_time, pending)
        except Refused as error:
            pending.undo(start)
            pending.reject(error, position)


def decode(decoder: "msgspec.json.Decoder[Item]", text: bytes | Raw) -> Item:
    """Like `decoder.decode`, but raises `Refused`."""
    try:
        return decoder.decode(text)
    except msgspec.ValidationError as error:
        field = FIELD_IN_ERROR.search(str(error))
        raise Refused(REASON_BY_FIELD.get(field[1] if field else "", MALFORMED), f"{error}.") from None
    except msgspec.DecodeError as error:
        cause = str(error).removeprefix("JSON is malformed: ")
        raise Refused(MALFORMED, f"{quote(bytes(text))} is not valid JSON: {cause}.") from None
    except UnicodeDecodeError:
        raise Refused(MALFORMED, f"{quote(bytes(text))} is not UTF-8.") from None
    except RecursionError:
        raise _too_deep() from None


def split(payload: bytes) -> Iterator[tuple[int | None, bytes | Raw]]:
    """The items of a message, good or bad, each with its line or its place in the array."""
    if b"NaN" in payload or b"Infinity" in payload:  # Python's json module writes these bare.
        payload = UP_TO_BARE_WORD.sub(lambda m: b'%s"%s"' % m.groups() if m[2] else m[0], payload, MAX_BARE_WORDS)
    lines = payload.splitlines()
    if not _is_json(payload) and any(is_object(line.strip(b", \t")) for line in lines[:100]):
        for number, line in enumerate(lines, 1):
            if line.strip(b"[], \t"):
                yield from ((number, item) for item in _items(line.strip(b", \t")))
    else:
        items = _items(payload)
        yield from (
            enumerate(items, 1) if len(items) > 1 or payload.lstrip()[:2] == b"[{" else ((None, i) for i in items)
        )


def _items(text: bytes) -> list[Any]:
    try:
        _CONTAINERS.decode_lines(text)  # Stops at the first of `0 0 0 ...`, which no limit on pieces counts.
        documents = _DOCUMENTS.decode_lines(text)
        return [item for raw in documents for item in (_ARRAY.decode(raw) if memoryview(raw)[0] == ord("[") else [raw])]
    except UNREADABLE:
        return [text]


def is_object(text: bytes) -> bool:
    return text.startswith((b"{", b"[{")) and _is_json(text)


def _is_json(text: bytes) -> bool:
    try:
        _DOCUMENTS.decode(text)
    except UNREADABLE:
        return False
    return True


def check_depth(payload: bytes) -> None:
    # Leaving the strings out is slow, so it waits until the brackets alone look too deep.
    if _is_deep(payload) and any(_is_deep(part) for part in _stretches(STRINGS.sub(b"", payload))):
        raise _too_deep()


def _stretches(text: bytes) -> list[bytes]:
    """Many cut-off lines are not one deep document."""
    return [text] if _is_json(text) else [line for line in text.splitlines() if len(line) > MAX_DEPTH]


def _is_deep(text: bytes) -> bool:
    steps = text.translate(BRACKET_STEPS, NOT_BRACKETS)
    # 16 bits may wrap around, but only after passing the limit.
    return len(steps) > MAX_DEPTH and bool(np.frombuffer(steps, np.int8).cumsum(dtype=np.int16).max() > MAX_DEPTH)


def _too_deep() -> Refused:
    return Refused(TOO_LARGE, f"The JSON is nested more than {MAX_DEPTH} levels deep.")


def read_labels(raw: Raw) -> dict[str, str]:
    """Labels from a JSON object. Numbers and booleans become their text, and a null is no label."""
    if len(raw) > LONGEST_ESCAPE * MAX_LABEL_TEXT:
        raise Refused(BAD_LABELS, f"The labels hold more than {MAX_LABEL_TEXT:,} characters.")
    try:
        labels = _LABELS.decode(raw) or {}
    except UNREADABLE:
        raise Refused(BAD_LABELS, f"The labels {quote(bytes(raw))} are not an object of UTF-8 strings.") from None
    return {
        name: value if isinstance(value, str) else msgspec.json.encode(value).decode()
        for name, value in labels.items()
        if value is not None
    }


def read_number(text: float | str | bytes) -> float:
    """A value written as text, "NaN" and "+Inf" included."""
    try:
        return float(text)
    except ValueError:
        raise Refused(
            BAD_VALUE, f"The value {quote(text if isinstance(text, bytes) else str(text))} is not a number."
        ) from None
