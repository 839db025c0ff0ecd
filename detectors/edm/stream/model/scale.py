"""A series' origin and unit follow its values, so that float32 serves at any magnitude and offset."""

import numpy as np

from edm.kernels.jit import kernel
from edm.kernels.order_statistics import median
from edm.stream.state.formats import BLOCKS, HISTORY_HOURS, HOURS_A_WEEK, NOISE_MEMORY, SAMPLES_AN_HOUR
from edm.stream.state.layout import NO_NOISE, Series, value_at
from edm.stream.window.residuals import LARGEST, clip, transformed

SLACK = 1e3
"""How far the scale may be off before it is set anew. A float32 then still resolves 1/10,000 of the scatter."""


@kernel
def reframe(series: Series) -> bool:
    """Move the origin and unit to the regime's median and scatter, if they are far off. Returns whether it did."""
    values = np.empty(series.regime, np.float64)
    for age in range(series.regime):
        values[age] = transformed(series, value_at(series, age))
    centre, differing = median(values), 0
    for value in values:
        values[differing] = abs(value - centre)
        differing += value != centre
    # A constant regime says nothing of the scale, unless its level is beyond the unit's reach.
    unit = median(values[:differing]) if differing else abs(centre) or series.unit
    if series.unit == 0 or unit == 0:
        return False
    if 1 / SLACK < unit / series.unit < SLACK and abs(centre - series.origin) / unit < SLACK:
        return False

    factor, shift = min(series.unit / unit, LARGEST), clip((series.origin - centre) / unit, -LARGEST, LARGEST)
    for i in range(HISTORY_HOURS):
        if series.history[i] == series.history[i]:
            series.history[i] = clip(series.history[i] * factor + shift, -LARGEST, LARGEST)
    for i in range(SAMPLES_AN_HOUR):
        series.hour_samples[i] = clip(series.hour_samples[i] * factor + shift, -LARGEST, LARGEST)
    for i in range(HOURS_A_WEEK):
        series.profile[i] = clip(series.profile[i] * factor, -LARGEST, LARGEST)
    for i in range(BLOCKS):
        series.level_blocks[i] = clip(series.level_blocks[i] * factor, -LARGEST, LARGEST)
    if factor > SLACK * SLACK:  # How it wandered on so much larger a scale says nothing now.
        series.block_count, series.usual_noise = 0, 0.0
    for i in range(NOISE_MEMORY):
        series.noise_history[i] = NO_NOISE
    series.slope = clip(series.slope * factor, -LARGEST, LARGEST)
    series.usual_noise = min(series.usual_noise * factor, LARGEST)
    series.cycle_error = min(series.cycle_error * factor, LARGEST)
    series.origin, series.unit, series.offset, series.anchor = centre, unit, 0.0, series.newest
    return True
