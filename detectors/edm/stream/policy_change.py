"""A series' state under a new policy."""

from edm.stream.model import wander
from edm.stream.model.history import restart_history
from edm.stream.model.refit import refit
from edm.stream.policy import Policy
from edm.stream.state.layout import STORED_PART, Row, record, window
from edm.stream.state.rows import blank, filled_row
from edm.stream.thresholds import Thresholds

SCALE_AND_MODEL = ("origin", "unit", "knee", "offset", "slope", "noise", "cycle_hours")


def under_policy(old_row: Row, old: Policy, new: Policy, thresholds: Thresholds) -> Row:
    """Keeps the window, or its newest part if it shrinks, and all that was learned and is still true."""
    before = record(old_row := old_row.copy())
    if before.samples == 0:
        return blank(new, thresholds)
    times, values = window(before, filled := min(before.filled, new.capacity))
    before.filled, before.head, before.regime = filled, filled % new.capacity, min(before.regime, filled)
    series = record(row := filled_row(new, thresholds, bytes(old_row[STORED_PART]), times, values))

    rescaled = old.log != new.log
    if rescaled:
        for name in SCALE_AND_MODEL:
            setattr(series, name, 0)
    if rescaled or series.hour_length != before.hour_length:
        restart_history(series)
    if rescaled or old.cycle != new.cycle:
        series.cycle_hours, series.fitted_hour = 0, series.first_hour
    refit(series)
    if rescaled or old.cycle != new.cycle or old.min_size != new.min_size:
        series.block_count = 0
        if series.regime >= 2 * new.min_size:
            wander.relearn(series)
        series.until_block, series.until_refit = new.min_size // 2, 0
    return row
