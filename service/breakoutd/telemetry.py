"""Every Prometheus metric that the service exports.

Each label takes its values from a small fixed set, but for those of `OPEN`, whose series are capped.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from breakoutd.errors import Cause
from breakoutd.feeds.reasons import REASONS

disable_created_metrics()  # type: ignore[no-untyped-call]
REGISTRY = CollectorRegistry()
ProcessCollector(namespace="breakoutd", registry=REGISTRY)


def _counter(name: str, meaning: str, **labels: tuple[str, ...]) -> Counter:
    counter = Counter(f"breakoutd_{name}", meaning, list(labels), registry=REGISTRY)
    if labels:  # A series that starts at 0 lets `increase()` see its first count.
        for values in product(*labels.values()):
            counter.labels(*values)
    return counter


def _gauge(name: str, meaning: str, *labels: str) -> Gauge:
    return Gauge(f"breakoutd_{name}", meaning, labels, registry=REGISTRY)


class Listing(Collector):
    """A gauge that is 1 for each of `label_sets`, which need not have the same names."""

    def __init__(self, name: str, meaning: str) -> None:
        self._name, self._meaning = f"breakoutd_{name}", meaning
        self.label_sets: Sequence[dict[str, str]] = ()
        REGISTRY.register(self)

    def collect(self) -> Iterator[Metric]:
        family = Metric(self._name, self._meaning, "gauge")
        for labels in self.label_sets:
            family.add_sample(self._name, labels, 1)
        yield family


ACCEPTED = _counter("samples_accepted_total", "Samples stored in the samples log.")
PROCESSED = _counter("samples_processed_total", "Samples put in order and given to the detector.")
DROPPED = _counter(
    "samples_dropped_total",
    "Samples not used, by reason.",
    reason=(*REASONS, "late", "repeated", "ahead", "series_limit"),
)
DEAD_LETTERS = _counter("dead_letters_total", "Messages sent to the dead-letter topic.")
_SORTS = {"kind": ("shift", "ramp", "spread", "silence"), "direction": ("up", "down")}
BREAKOUTS = _counter("breakouts_total", "Breakouts that this replica published.", **_SORTS)
MAJOR_BREAKOUTS = _counter("major_breakouts_total", "Those of them that were major, at once or later.", **_SORTS)
EXPIRED = _counter("series_expired_total", "Series forgotten because they had gone idle.")
CHECKPOINTS = _counter("checkpoints_total", "Checkpoints written whole.")
REBALANCES = _counter("rebalances_total", "Times that Kafka gave this replica its share of a topic.")
ERRORS = _counter("errors_total", "Failures, by cause. Each is also in the log.", cause=get_args(Cause))
# These three get their `receiver` labels from the receivers that are configured.
NOTIFIED = _counter("notifications_total", "Openings and ends of breakouts that a receiver took.", receiver=())
NOTIFY_FAILURES = _counter("notification_failures_total", "Requests that a receiver did not take.", receiver=())
NOTIFY_PENDING = _gauge("notifications_pending", "Openings and ends of breakouts yet to be delivered.", "receiver")

READY = _gauge("ready", "1 where /readyz answers 200.")
SERIES = _gauge("series", "Series that this replica holds.")
SERIES_LIMIT = _gauge("series_limit", "The most series that this replica takes.")
PARTITIONS = _gauge("partitions", "Partitions of the samples log that this replica detects on.")
CONSUMER_LAG = _gauge("consumer_lag", "Messages not yet read in this replica's input partitions.")
QUEUE_DEPTH = _gauge("queue_depth", "Batches in the samples log that wait for this replica's detector.")
HELD = _gauge("samples_held", "Samples that wait for a slower input partition, to be put in order.")
CHECKPOINT_AGE = _gauge("checkpoint_age_seconds", "Age of the oldest work that no checkpoint holds yet.")
OPEN_COUNT = _gauge("open_breakouts", "Breakouts now open. Every replica gives the same number.")
OPEN_MAJOR = _gauge("open_major_breakouts", "Major breakouts now open. Every replica gives the same number.")
OPEN = Listing("breakout_open", "1 for each open breakout, with its series' labels; past a cap, for the oldest.")

DETECTION = Histogram(
    "breakoutd_detection_seconds",
    "Time to order one batch and run the detector on it.",
    buckets=(0.0005, 0.002, 0.01, 0.05, 0.25, 1, 5, 30),
    registry=REGISTRY,
)


def count_dropped(by_reason: Mapping[str, int]) -> None:
    for reason, count in by_reason.items():
        DROPPED.labels(reason).inc(count)
