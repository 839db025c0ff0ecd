"""What a series has learned, in its metric's unit."""

from edm.kernels.order_statistics import median
from edm.stream.decide.candidates import smallest_changes
from edm.stream.policy import DAY, HOUR, WEEK, Policy
from edm.stream.results import Status
from edm.stream.state import units
from edm.stream.state.layout import Row, record, window

CYCLE_NAMES = {HOUR: "hourly", DAY: "daily", WEEK: "weekly"}


def status_of(row: Row, policy: Policy) -> Status:
    """Leaves the row as it is."""
    series = record(row)
    samples, warm_up = int(series["samples"]), int(series["warm_up"])
    if samples < warm_up:
        return Status(False, f"warming up: {samples} of {warm_up} samples", samples)
    if series["declared_hours"] > 0 and not series["cycle_hours"]:
        return Status(False, f"learning the declared cycle ({policy.cycle}): it needs one whole period", samples)

    level = median(window(row)[1][-policy.min_size :])
    period = int(series["cycle_hours"]) * int(series["hour_length"])
    smallest = max(
        abs(units.size_at(series, level, min(smallest_changes(series)) if series["unit"] else 0.0)),
        policy.min_change,
        units.finite(policy.min_relative_change * abs(level)),
    )
    regime, needed = int(series["regime"]), 2 * policy.min_size
    return Status(
        alerting=regime >= needed,
        reason="watching" if regime >= needed else f"settling after a change: {regime} of {needed} samples",
        samples=samples,
        cycle=CYCLE_NAMES.get(period, policy.cycle) if period else None,
        trend_per_hour=units.size_at(series, level, float(series["slope"]) * HOUR),
        noise=abs(units.size_at(series, level, float(series["noise"]))),
        level=level,
        smallest_change=smallest,
    )
