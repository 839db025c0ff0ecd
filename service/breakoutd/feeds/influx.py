"""Influx line protocol: `cpu,host=a idle=97.5,procs=31i 1704067200000000000`. A series for each numeric field."""

import re
from collections.abc import Container, Mapping

from breakoutd.feeds.names import check_label_count, check_names
from breakoutd.feeds.pending import Pending
from breakoutd.feeds.reasons import BAD_LABELS, BAD_VALUE, MALFORMED, TEXT_FIELD, Refused, quote
from breakoutd.samples import Kind

NAME = rb"(?:[^ ,=\\]++|\\.)++"
VALUE = rb'(?:"(?:[^"\\]++|\\.)*+"|[^ ,"]++)'
LINE = re.compile(rb"((?:[^ \\]++|\\.)++) ++(%s=%s(?:,%s=%s)*+)(?: ++(\S++))?\s*+" % (NAME, VALUE, NAME, VALUE), re.S)
FIELD = re.compile(rb"(%s)=(%s)" % (NAME, VALUE), re.S)
HEAD_PART = re.compile(r"(?:[^,\\]++|\\.)++")
TAG = re.compile(r"((?:[^=\\]++|\\.)++)=(.*)")
ESCAPE = re.compile(r"\\([, =\\])")
BOUND = re.compile(r"[-+]?(?:Inf|\d[\d.e+-]*)")

FIELD_KINDS = {"counter": Kind.LIKELY_COUNTER, "gauge": Kind.GAUGE, "total": Kind.POSSIBLE_COUNTER}
"""Another input may call anything `counter`, so its values can still overrule that. `total` is a size, as in `mem`."""

BOOLEANS = frozenset(b"t T true True TRUE f F false False FALSE".split())

LONGEST_STRING = 100
"""Lines that a string field may span. The protocol forbids line breaks, but Telegraf passes them on."""


def read(payload: bytes, default_time: int, pending: Pending) -> None:
    known, clock = pending.known[__name__], pending.clock
    slots, times, values = pending.slots, pending.times, pending.values
    lines = payload.splitlines()
    done = 0
    for number, line in enumerate(lines, 1):
        if number <= done:
            continue
        start = len(slots)
        try:
            # The quick way fits known series with plain numbers. Anything else makes it raise.
            head, fields, stamp = line.rsplit(b" ", 2)
            slot_by_field, time = known[head], clock[stamp]
            for field in fields.split(b","):
                name, _, value = field.partition(b"=")
                values.append(float(value.rstrip(b"iu")))
                slots.append(slot_by_field[name])
                times.append(time)
        except (ValueError, KeyError, Refused):
            pending.undo(start)
            try:
                done = _read_carefully(lines, number, default_time, pending)
            except Refused as error:
                pending.undo(start)
                pending.reject(error, number)


def _read_carefully(lines: list[bytes], number: int, default_time: int, pending: Pending) -> int:
    """Read the point that starts on line `number`, and return the line on which it ends."""
    line = lines[number - 1].lstrip()
    if not line or line.startswith(b"#"):
        return number
    match = LINE.fullmatch(line)
    if match is None and b'="' in line:
        for last in range(number, min(number + LONGEST_STRING, len(lines))):
            if b'"' in lines[last].replace(b'\\"', b""):
                match, number = LINE.fullmatch(b"\n".join([line, *lines[number : last + 1]])), last + 1
                break
    if match is None:
        raise Refused(MALFORMED, f"{quote(line)} is not `measurement,tag=x field=1 time`.")
    head, stamp = match[1], match[3]
    time = default_time if stamp is None else pending.clock[stamp]
    fields = dict(FIELD.findall(match[2]))
    known = pending.known[__name__]
    if head not in known:
        check_names(*_parse_head(head))
        pending.remember(known, head, {})
    slot_by_field, parsed = known[head], None
    for name, value in fields.items():
        if value.startswith(b'"') or value in BOOLEANS:
            pending.skip(TEXT_FIELD)
            continue
        try:
            amount = float(value.rstrip(b"iu"))
        except ValueError:
            raise Refused(BAD_VALUE, f"The field {quote(name)} has the value {quote(value)}, not a number.") from None
        if name not in slot_by_field:
            parsed = parsed or _parse_head(head)
            siblings = [other.decode() for other in (b"count", b"+Inf") if other in fields]
            pending.remember(slot_by_field, name, field_slot(*parsed, _unescape(_text(name)), siblings, pending))
        pending.add(slot_by_field[name], time, amount)
    return number


def _parse_head(head: bytes) -> tuple[str, dict[str, str]]:
    text = _text(head)
    if text.startswith(","):
        raise Refused(MALFORMED, f"{quote(head)} has no measurement.")
    check_label_count(text.count(",") - text.count("\\,"))
    measurement, *parts = HEAD_PART.findall(text)
    tags = {}
    for part in parts:
        if (tag := TAG.fullmatch(part)) is None:
            raise Refused(BAD_LABELS, f"The tag {quote(part)} is not `name=value`.")
        tags[_unescape(tag[1])] = _unescape(tag[2])
    return _unescape(measurement), tags


def _text(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        raise Refused(MALFORMED, f"{quote(raw)} is not UTF-8.") from None


def _unescape(text: str) -> str:
    return ESCAPE.sub(r"\1", text) if "\\" in text else text


def field_slot(
    measurement: str, tags: Mapping[str, str], field: str, siblings: Container[str], pending: Pending
) -> int:
    """The slot of one field of a Telegraf metric, in line protocol or JSON. `siblings` are the other fields."""
    # Telegraf's Prometheus input names a field after its bound, its quantile or its type.
    if "count" in siblings and BOUND.fullmatch(field):
        if "+Inf" in siblings:
            return pending.slot(f"{measurement}_bucket", {**tags, "le": field})
        return pending.slot(measurement, {**tags, "quantile": field}, Kind.QUANTILE)
    metric = f"{measurement}_{field}"
    return pending.slot(metric, tags, FIELD_KINDS.get(field))
