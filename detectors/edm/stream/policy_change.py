"""A series' state under a new policy."""

from edm.stream.model import wander
from edm.stream.model.history import restart_history
from edm.stream.model.refit import refit
from edm.stream.policy import Policy
from edm.stream.state.layout import STATE_BYTES, STORED_START, Row, blank, record, rings, window
from edm.stream.thresholds import Thresholds

SCALE_AND_MODEL = ("origin", "unit", "knee", "offset", "slope", "noise", "cycle_hours")


def under_policy(old_row: Row, old: Policy, new: Policy, thresholds: Thresholds) -> Row:
    """Keeps the window, or its newest part if it shrinks, and all that was learned and is still true."""
    row = blank(new, thresholds).copy()
    if record(old_row).samples == 0:
        return row
    row[STORED_START:STATE_BYTES] = old_row[STORED_START:STATE_BYTES]
    series = record(row)
    for ring, kept in zip(rings(row), window(old_row), strict=True):
        filled = min(len(kept), new.capacity)
        ring[:filled] = kept[-filled:]
    series.filled, series.head = filled, filled % new.capacity
    series.regime = min(series.regime, filled)

    rescaled = old.log != new.log
    if rescaled:
        for name in SCALE_AND_MODEL:
            setattr(series, name, 0)
    if rescaled or series.hour_length != record(old_row).hour_length:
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
