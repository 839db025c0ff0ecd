"""A breakout's labels as Prometheus and Alertmanager take them."""

import re

from breakoutd.events import Event
from breakoutd.notify.secrets import without_secrets

LONGEST_VALUE = 256
"""Longer values are cut, since the `breakout` label keeps series apart anyway."""
NOT_IN_A_NAME = re.compile("[^a-zA-Z0-9_]")


def prometheus_labels(event: Event, **extra: str) -> dict[str, str]:
    """A series' label whose name is taken or reserved gets `exported_` before it, as it would in a scrape."""
    labels = {"metric": event.metric, "kind": event.kind, "direction": event.direction, "breakout": event.id}
    # A series' own `severity`, as of a count of log lines, had that name first, and routes and silences rely on it.
    labels |= {"breakout_severity" if event.labels.get("severity") else "severity": event.severity, **extra}
    for name, value in without_secrets(event.labels).items():
        name = NOT_IN_A_NAME.sub("_", name)
        while name in labels or not name or name[0].isdigit() or name.startswith("__"):
            name = f"exported_{name}"
        if value:
            labels[name] = value
    return {name: value[:LONGEST_VALUE] for name, value in labels.items()}
