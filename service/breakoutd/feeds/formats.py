"""The table of formats. Light to import: a format's module is loaded when a message first needs it."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from breakoutd.feeds.pending import Pending

Reader = Callable[[bytes, int, "Pending"], None]
"""Takes a message, the time for samples that have none, and where to put them. May raise `Refused`."""

MODULES = {
    "native": "native",
    "influx": "influx",
    "telegraf-json": "telegraf_json",
    "prometheus-json": "prometheus_json",
    "graphite": "graphite",
    "collectd": "collectd",
    "otlp": "otlp_protobuf",
    "otlp-json": "otlp_json",
    "remote-write": "remote_write",
}
"""Each format's name in the settings, and the module in this package whose `read` function reads it."""

FORMAT_NAMES = tuple(MODULES)

PROTOBUF_FORMATS = frozenset({"otlp", "remote-write"})


@cache
def batch_reader(format: str) -> Callable[[list[bytes], int, "Pending"], None]:
    """Reads several messages at once. Text is simply joined; a binary format has a `read_all` of its own."""
    read = reader(format)
    return getattr(
        import_module(read.__module__),
        "read_all",
        lambda payloads, default_time, pending: read(b"\n".join(map(bytes.rstrip, payloads)), default_time, pending),
    )


@cache
def reader(format: str) -> Reader:
    read: Reader = import_module(f"{__package__}.{MODULES[format]}").read
    return read
