"""What a metric's name and labels say about it, where the producer declares no type."""

import math
import re
from collections.abc import Mapping

from breakoutd.feeds.limits import MAX_LABEL_TEXT, MAX_LABELS, MAX_NAME
from breakoutd.feeds.reasons import BAD_LABELS, BAD_NAME, Refused, quote
from breakoutd.samples import Kind

CAPACITY = re.compile(
    r"(?:^|[_.])(?:mem|memory|ram|swap|disk|inodes|space|size|capacity|high|low|pages|vmalloc)_total$"
)
"""`mem_total` says how much there is, not how much there has been."""

HOST_COUNTERS = re.compile(
    r"net_(?:(?:bytes|packets)_(?:sent|recv)|(?:err|drop)_(?:in|out))"
    r"|diskio_(?:(?:merged_)?(?:reads|writes)|(?:read|write)_bytes|(?:read|write|io|weighted_io)_time)"
    r"|kernel_(?:context_switches|interrupts|processes_forked)|swap_(?:in|out)|system_uptime|cpu_time_[a-z_]+"
    r"|node_netstat_(?!.*(?:CurrEstab|Forwarding|MaxConn|Rto[AM]|DefaultTTL))\w+|node_vmstat_(?:pg|pswp|oom_kill)\w*"
    r"|.*_total_counter"
)
"""Running totals from Telegraf's standard inputs and node_exporter, which have no telling suffix."""


def guess_kind(metric: str) -> Kind:
    """A guess that the series' values may overrule; see `pipeline.counters.readings`."""
    if metric.endswith("_total"):
        return Kind.POSSIBLE_COUNTER if CAPACITY.search(metric) else Kind.LIKELY_COUNTER
    if metric.endswith(("_count", "_sum", "_bucket")):
        return Kind.POSSIBLE_COUNTER
    return Kind.LIKELY_COUNTER if HOST_COUNTERS.fullmatch(metric) else Kind.UNTYPED


def is_bucket(metric: str, labels: Mapping[str, str]) -> bool:
    return "le" in labels and metric.endswith("_bucket")


def bound_of(labels: Mapping[str, str]) -> float | None:
    """A bucket's `le`, if it is a number."""
    try:
        bound = float(labels["le"])
    except ValueError:
        return None
    return bound + 0.0 if bound > -math.inf else None


def check_names(metric: str, labels: Mapping[str, str]) -> None:
    """Raise `Refused` for a series that has no name or is past a limit."""
    if not metric.strip():
        raise Refused(BAD_NAME, "The metric has no name.")
    if len(metric) > MAX_NAME:
        raise Refused(BAD_NAME, f"The metric name {quote(metric)} is longer than {MAX_NAME:,} characters.")
    check_label_count(len(labels))
    if "" in labels:
        raise Refused(BAD_LABELS, f"A label of {quote(metric)} has no name.")
    names = sum(map(len, labels))
    if names > MAX_NAME and len(longest := max(labels, key=len)) > MAX_NAME:
        raise Refused(BAD_LABELS, f"The label name {quote(longest)} is longer than {MAX_NAME:,} characters.")
    if names + sum(map(len, labels.values())) > MAX_LABEL_TEXT:
        raise Refused(BAD_LABELS, f"The labels of {quote(metric)} hold more than {MAX_LABEL_TEXT:,} characters.")


def check_label_count(count: int) -> None:
    if count > MAX_LABELS:
        raise Refused(BAD_LABELS, f"The sample has {count:,} labels; the limit is {MAX_LABELS}.")
