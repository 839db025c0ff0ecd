"""Every few dozen samples, and after a breakout, a series' model and yardsticks are brought up to date."""

from edm.jit import inline_kernel, kernel
from edm.stream import wander
from edm.stream.cycle import fit_cycle
from edm.stream.exam import smallest_changes
from edm.stream.frame import SLACK, reframe
from edm.stream.model import clip, regime_residuals, scaled, set_slope
from edm.stream.robust import level_of, noise_of
from edm.stream.state import Series, slot_of, times_of, values_of
from edm.stream.trend import better_slope
from edm.stream.window import GRAINS_A_NOISE, leaf_of, reindex

REVIEW_IN_MIN_SIZES = 4
HOURS_BETWEEN_FITS = (6, 23)
NEW_SHARE = 1 / 8
"""The cycle is fitted again when this share of the history is new, within those limits."""
MUCH_QUIETER = 0.7
"""A new trend or profile that cuts the noise to this share makes the old notes of wander useless."""
TRIGGER_SHARE = 0.8
"""An exam is held from this share of the smallest shift on, because the recent median is itself noisy."""
ROUNDING = 2.0**-50
"""Four times the precision of a float64."""
MODEL_ERROR = 0.005
"""No trend or profile is right to within this share of how far it moves."""
GRAIN_SLACK = 4


@kernel
def review(series: Series) -> None:
    young = series.samples < series.warm_up or series.regime < REVIEW_IN_MIN_SIZES * series.min_size
    series.until_review = series.min_size * (1 if young else REVIEW_IN_MIN_SIZES)
    newest = scaled(series, values_of(series)[slot_of(series, series.head * 0)])
    well_scaled = 1 / SLACK < series.noise < SLACK and abs(newest) < SLACK * series.noise
    changed = (young or not well_scaled) and reframe(series)
    had_cycle = series.cycle_hours + 0
    if series.declared_hours and _fit_due(series):
        changed |= fit_cycle(series)
    improved = series.cycle_hours != had_cycle

    residuals = regime_residuals(series)
    noise, series.noise = series.noise, noise_of(residuals)
    improved |= changed and series.cycle_hours > 0 and series.noise < MUCH_QUIETER * noise
    slope = better_slope(series, residuals)
    if slope != series.slope:
        set_slope(series, slope)
        residuals, noise = regime_residuals(series), series.noise
        series.noise = noise_of(residuals)
        changed, improved = True, improved or series.noise < MUCH_QUIETER * noise
    series.level = level_of(residuals, series.noise)
    if abs(series.level) > SLACK * series.noise:
        series.offset, series.level, changed = series.offset + series.level, 0.0, True

    series.resolution = _resolution(series)
    grain = max(series.noise, series.resolution) / GRAINS_A_NOISE
    if grain > 0 and not 1 / GRAIN_SLACK < grain / series.grain < GRAIN_SLACK:
        series.grain, changed = grain, True
    if changed or not series.indexed:
        reindex(series)
    remembered = max(series.block_count // (2 * REVIEW_IN_MIN_SIZES), 1)
    series.usual_noise += (series.noise - series.usual_noise) / (1 if improved else remembered)
    if not young:
        wander.note_noise(series)
    if improved and series.regime >= 2 * series.min_size:
        wander.relearn(series)
    shift, jump = smallest_changes(series)
    series.trigger, series.jump_trigger = TRIGGER_SHARE * shift, leaf_of(series, TRIGGER_SHARE * jump, 0.0)


@inline_kernel
def _fit_due(series: Series) -> bool:
    wait = clip(NEW_SHARE * (series.hour - series.first_hour), HOURS_BETWEEN_FITS[0], HOURS_BETWEEN_FITS[1])
    return series.hour - series.fitted_hour >= wait  # type: ignore[no-any-return]


@kernel
def _resolution(series: Series) -> float:
    lowest = highest = series.profile[0] if series.cycle_hours else 0.0
    for hour in range(series.cycle_hours):
        lowest, highest = min(lowest, series.profile[hour]), max(highest, series.profile[hour])
    span = series.newest - times_of(series)[slot_of(series, min(series.filled - 1, 2 * series.min_size))]
    rounding = ROUNDING * abs(series.origin) / series.unit if series.unit else 0.0
    return rounding + MODEL_ERROR * (highest - lowest + abs(series.slope) * span)  # type: ignore[no-any-return]
