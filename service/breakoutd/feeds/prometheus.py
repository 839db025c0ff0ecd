"""What Prometheus' labels mean, however they arrive."""

from breakoutd.feeds.pending import SKIP, Pending
from breakoutd.feeds.reasons import BUCKET


def split_name(labels: dict[str, str]) -> tuple[str, dict[str, str]]:
    """The metric, and the other labels. To Prometheus an empty label is no label."""
    return labels.get("__name__", ""), {name: value for name, value in labels.items() if value and name != "__name__"}


def series_slot(metric: str, labels: dict[str, str], pending: Pending) -> int:
    # A summary's quantiles are its buckets. A name with a colon is a recording rule, which someone wrote on purpose.
    if "quantile" in labels and ":" not in metric:
        return SKIP[BUCKET]
    return pending.slot(metric, labels)
