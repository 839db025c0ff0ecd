"""What Prometheus' labels mean, however they arrive."""

from breakoutd.feeds.pending import Pending
from breakoutd.samples import Kind


def split_name(labels: dict[str, str]) -> tuple[str, dict[str, str]]:
    """The metric, and the other labels. To Prometheus an empty label is no label."""
    return labels.get("__name__", ""), {name: value for name, value in labels.items() if value and name != "__name__"}


def series_slot(metric: str, labels: dict[str, str], pending: Pending) -> int:
    # A name with a colon is a recording rule's, and no part of a summary.
    return pending.slot(metric, labels, Kind.QUANTILE if "quantile" in labels and ":" not in metric else None)


def declared_kinds(family: str, type_name: str) -> dict[str, Kind]:
    """What a family's type says of the series in it. OpenMetrics leaves `_total` off a counter's family."""
    if type_name == "counter":
        return dict.fromkeys((family, family.removesuffix("_total") + "_total"), Kind.COUNTER)
    if type_name in ("histogram", "summary"):
        return {f"{family}_count": Kind.COUNTER}
    return {family: Kind.GAUGE} if type_name == "gauge" else {}
