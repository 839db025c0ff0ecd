"""Tells a message's format from the message alone."""

import re

import msgspec

from breakoutd.feeds.json_items import UNREADABLE, split
from breakoutd.feeds.reasons import UNKNOWN_FORMAT, Refused, quote

HEAD = 1 << 16
"""How far to look: past the longest labels allowed, and past a few bad lines."""

# Nearly every message is settled by one match at its start. Groups are named for formats, with _ for -.
USUAL_START = re.compile(
    rb'\[?\{"(?:(?P<native>metric": ?")|(?P<telegraf_json>fields":\{|metrics":\[\{"fields")'
    rb'|(?P<collectd>values":\[[^]]*+\],"dstypes")|(?P<otlp_json>resourceMetrics")'
    rb'|(?P<prometheus_json>labels":\{[^}]*+\},"name":"))'
    rb"|\w[^ ]*+(?<!\\) (?:(?P<influx>\w++=[-\d])|(?P<graphite>[-\d.]++ \d))"
)
FORMAT_BY_GROUP = {number: name.replace("_", "-") for name, number in USUAL_START.groupindex.items()}

FORMAT_BY_KEY = {
    "metric": "native",
    "fields": "telegraf-json",
    "metrics": "telegraf-json",
    "dsnames": "collectd",
    "resourceMetrics": "otlp-json",
    "resource_metrics": "otlp-json",
    "tags": "telegraf-json",
    "name": "prometheus-json",
}
"""The first of these that an object has names its format."""

LINE = re.compile(
    rb'^[ \t]*+(?:(?P<native>\[?\{\s*+")'
    rb"|[^\s#](?:[^ \\\n]|\\.)*+ ++(?P<influx>(?:[^ =\\\n]|\\.)++=)"
    rb"|[^\s#]\S*+[ \t]++(?P<graphite>(?:[-+]?[\d.][-+\d.e]*+|[-+]?nan|[-+]?inf)(?:[ \t]++[-\d.N]++)?[ \t\r]*+$))",
    re.MULTILINE | re.IGNORECASE,
)

CSV_HEADER = re.compile(rb'(?:[\w "]++[,;])++[\w "]++\r?\n')

ITEMS_TRIED = 20

_KEYS = msgspec.json.Decoder(dict[str, msgspec.Raw])


def recognise(payload: bytes) -> str:
    """The name of the message's format. Raises `Refused` if it looks like none."""
    if match := USUAL_START.match(payload):
        return FORMAT_BY_GROUP[match.lastindex or 0]
    if is_otlp(payload):
        return "otlp"
    head = payload[:HEAD].lstrip()
    if not head.startswith((b"{", b"[")):
        line = LINE.search(head)
        if line is None:
            if all(row.lstrip().startswith(b"#") for row in head.splitlines() if row.strip()):
                return "influx"  # Nothing but comments.
            hint = " Set collectd's Format to JSON." if head.startswith(b"PUTVAL ") else ""
            hint = " Send a CSV file with `breakoutd publish`." if CSV_HEADER.match(head) else hint
            detail = f"{quote(head)} is not JSON, line protocol, Graphite plaintext or OTLP.{hint}"
            raise Refused(UNKNOWN_FORMAT, detail)
        if line.lastgroup != "native":
            return str(line.lastgroup)
    return _json_format(payload)


def is_otlp(payload: bytes) -> bool:
    """OTLP opens with field 1, the byte of a line feed, and holds its metrics in field 2, a byte that no text has."""
    return payload.startswith(b"\n") and 0x12 in payload


def usual_format(payloads: list[bytes]) -> str | None:
    """The format of these messages, if it is plain at a glance that they all have the same."""
    if is_otlp(payloads[0]):
        return "otlp" if all(map(is_otlp, payloads)) else None
    groups = {match and match.lastindex for match in map(USUAL_START.match, payloads)}
    return FORMAT_BY_GROUP.get(groups.pop() or 0) if len(groups) == 1 else None


def _json_format(payload: bytes) -> str:
    try:
        return _by_keys(payload) or "native"
    except UNREADABLE:
        pass
    for _, (_, item) in zip(range(ITEMS_TRIED), split(payload), strict=False):
        try:
            if format := _by_keys(item):
                return format
        except UNREADABLE:
            continue
    return "native"  # Its reader says what is wrong or missing.


def _by_keys(item: bytes | msgspec.Raw) -> str | None:
    keys = _KEYS.decode(item)
    if "value" in keys and "metric" not in keys:  # Telegraf's objects have no value of their own.
        return "prometheus-json" if "name" in keys and "tags" not in keys else None
    for key, format in FORMAT_BY_KEY.items():
        if key in keys:
            return format
    return None
