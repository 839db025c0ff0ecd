"""Graphite plaintext: `servers.web-1.load;dc=east 1.5 1704067200`."""

from breakoutd.feeds.json_items import read_number
from breakoutd.feeds.names import check_label_count
from breakoutd.feeds.pending import Pending
from breakoutd.feeds.reasons import BAD_LABELS, MALFORMED, Refused, quote

NOW = frozenset({b"-1", b"-1.0", b"N"})


def read(payload: bytes, default_time: int, pending: Pending) -> None:
    known, clock = pending.known[__name__], pending.clock
    for number, line in enumerate(payload.splitlines(), 1):
        try:  # The quick way fits a known series with a time.
            path, value, stamp = line.split(None, 2)
            pending.add(known[path], clock[stamp], float(value))
        except (ValueError, KeyError, Refused):
            try:
                _read_carefully(line, default_time, pending)
            except Refused as error:
                pending.reject(error, number)


def _read_carefully(line: bytes, default_time: int, pending: Pending) -> None:
    words = line.split(None, 3)
    if not words or words[0].startswith(b"#"):
        return
    if len(words) not in (2, 3):
        raise Refused(MALFORMED, f"{quote(line)} is not `path value time`.")
    path, value = words[0], read_number(words[1])
    time = default_time if len(words) == 2 or words[2] in NOW else pending.clock[words[2]]
    known = pending.known[__name__]
    if path not in known:
        pending.remember(known, path, pending.slot(*_parse_path(path)))
    pending.add(known[path], time, value)


def _parse_path(path: bytes) -> tuple[str, dict[str, str]]:
    check_label_count(path.count(b";"))
    try:
        metric, *tags = path.decode().split(";")
    except UnicodeDecodeError:
        raise Refused(MALFORMED, f"{quote(path)} is not UTF-8.") from None
    if "{" in metric:
        raise Refused(MALFORMED, f"{quote(path)} is not a Graphite path. Send Prometheus metrics by remote write.")
    labels = {}
    for tag in tags:
        name, equals, labels[name] = tag.partition("=")
        if not equals:
            raise Refused(BAD_LABELS, f"The tag {quote(tag)} is not `name=value`.")
    return metric, labels
