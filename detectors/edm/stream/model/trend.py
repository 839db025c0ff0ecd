"""A steady trend, learned from the baseline."""

from edm.kernels.intrinsics import scratch
from edm.kernels.jit import kernel
from edm.kernels.order_statistics import Floats, median
from edm.stream.state.layout import Series, time_at

GROUPS = 10
TO_ADOPT = 0.25
"""A line must leave at most this share of the variance of the groups' medians. Noise does so once in 1,000 times."""
TO_ADOPT_ON_CYCLE = 0.1
"""The same on top of a cycle, where a busier day than usual looks like a line for hours."""
TO_ADJUST = 0.7
"""The same, once there is a trend to keep up with."""
NEGLIGIBLE = 0.5
"""A trend that moves less than this many noises over the baseline is dropped."""


@kernel
def better_slope(series: Series, residuals: Floats) -> float:
    """The slope that the series should have. A line is believed only where it also fits better than any one step."""
    size = (len(residuals) - series.min_size // 2) // GROUPS
    # Soon after a breakout, a line is more likely the rest of a ramp than a trend.
    settling = series.regime < series.filled and 3 * series.regime < 2 * series.capacity
    if 3 * size < series.min_size or settling:
        return series.slope  # type: ignore[no-any-return]
    when, levels = scratch(GROUPS), scratch(GROUPS)
    mean_time = mean_level = 0.0
    for group in range(GROUPS):
        oldest = len(residuals) - 1 - group * size
        early, late = time_at(series, oldest - (size - 1) // 2), time_at(series, oldest - size // 2)
        when[group] = (early - series.newest) / 2 + (late - series.newest) / 2
        levels[group] = median(residuals[group * size : (group + 1) * size])
        mean_time, mean_level = mean_time + when[group] / GROUPS, mean_level + levels[group] / GROUPS

    variance = covariance = time_variance = running = by_step = 0.0
    for group in range(GROUPS):
        time, level = when[group] - mean_time, levels[group] - mean_level
        variance, covariance = variance + level * level, covariance + level * time
        time_variance, running = time_variance + time * time, running + level
        if group < GROUPS - 1:
            by_step = max(by_step, running * running * GROUPS / ((group + 1) * (GROUPS - 1 - group)))
    by_line = covariance * covariance / time_variance
    whole = series.regime == series.capacity
    allowed = TO_ADJUST if series.slope and whole else TO_ADOPT_ON_CYCLE if series.cycle_hours else TO_ADOPT
    if by_line <= by_step or variance - by_line > allowed * variance:
        no_trend_fits_better = series.slope * (series.slope + 2 * covariance / time_variance) < 0
        return 0.0 if no_trend_fits_better and (whole or 2 * by_line > variance) else series.slope
    slope: float = series.slope + covariance / time_variance
    return slope if abs(slope) * (when[GROUPS - 1] - when[0]) > NEGLIGIBLE * series.noise else 0.0
