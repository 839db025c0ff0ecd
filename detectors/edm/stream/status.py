"""What a series has learned, in its metric's unit."""

from edm.kernels.order_statistics import median
from edm.stream.decide.forming import forming
from edm.stream.model.yardsticks import smallest_changes
from edm.stream.policy import DAY, HOUR, WEEK, Policy
from edm.stream.results import Status
from edm.stream.state import units
from edm.stream.state.layout import Row, Series, record, window
from edm.stream.thresholds import Thresholds
from edm.stream.window import sliding

CYCLE_NAMES = {HOUR: "hourly", DAY: "daily", WEEK: "weekly"}
SURE = 1.5
"""A change just at the thresholds passes them only half of the time."""
ROUNDING = 1e-6
"""Of the level or the scale: a series with no noise reports anything larger."""


def status_of(row: Row, policy: Policy, limits: Thresholds) -> Status:
    """Leaves the row as it is."""
    row = row.copy()
    series = record(row)
    if not series.indexed:
        sliding.reindex(series)
    samples, warm_up = series.samples, series.warm_up
    if samples < warm_up:
        return Status(False, f"warming up: {samples} of {warm_up} samples", samples)
    if series.declared_hours > 0 and not series.cycle_hours:
        return Status(False, f"learning the declared cycle ({policy.cycle}): it needs one whole period", samples)

    level = median(window(series, min(series.min_size, series.filled))[1])
    period = series.cycle_hours * series.hour_length
    smallest = max(
        abs(units.size_at(series, level, SURE * min(smallest_changes(series)) if series.unit else 0.0)),
        ROUNDING * max(abs(level), 2 * series.unit, ROUNDING * (not series.unit and not level)),
        policy.min_change,
        units.finite(policy.min_relative_change * abs(level)),
    )
    regime, needed = series.regime, 2 * policy.min_size
    return Status(
        alerting=regime >= needed,
        reason="watching" if regime >= needed else f"settling after a change: {regime} of {needed} samples",
        samples=samples,
        cycle=CYCLE_NAMES.get(period, policy.cycle) if period else None,
        trend_per_hour=units.size_at(series, level, series.slope * HOUR),
        noise=abs(units.size_at(series, level, series.noise)),
        level=level,
        smallest_change=smallest,
        statistic=running_statistic(series, policy) if regime >= needed else None,
        forming=forming(series, policy, limits) if regime >= needed else None,
    )


def running_statistic(series: Series, policy: Policy) -> float:
    """EDM-X's from the heaps' medians, and head's or tail's from the trees' median distances."""
    noise = max(series.noise, series.grain)
    weight = policy.min_size * (1 - policy.min_size / series.regime)
    if policy.algorithm == "edm-x":
        return float(weight * ((sliding.recent_median(series) - sliding.baseline_median(series)) / noise) ** 2)
    leaves = sliding.between_leaf(series), sliding.baseline_leaf(series), sliding.recent_leaf(series)
    between, baseline, recent = ((sliding.distance_in(series, leaf) / noise) ** policy.alpha for leaf in leaves)
    return float(weight * (2 * between - baseline - recent))
