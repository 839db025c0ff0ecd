"""Every few dozen samples, and after a breakout, a series' model and yardsticks are brought up to date."""

from edm.kernels.jit import inline_kernel, kernel, shared_kernel
from edm.stream.model import wander
from edm.stream.model.cycle import fit_cycle
from edm.stream.model.robust import level_of, noise_of
from edm.stream.model.scale import SLACK, reframe
from edm.stream.model.trend import better_slope
from edm.stream.model.yardsticks import level_differs, smallest_changes
from edm.stream.state.formats import HISTORY_HOURS, HOURS_A_WEEK
from edm.stream.state.layout import SPREAD, Series, recent_breakouts_of, time_at, value_at
from edm.stream.window.residuals import clip, regime_residuals, scaled, set_slope
from edm.stream.window.sliding import GRAINS_A_NOISE, LEAVES_AN_OCTAVE, baseline_median, leaf_of, recent_median, reindex

REFIT_IN_MIN_SIZES = 4
HOURS_BETWEEN_FITS = (6, 47)
NEW_SHARE = 1 / 8
"""The cycle is fitted again when this share of the history is new, within those limits."""
RESHAPING_HOURS = 36
"""For so long after a breakout it is fitted often, because the cycle may have changed with it."""
MUCH_QUIETER = 0.7
"""A new trend or profile that changes the noise by this factor makes the old notes of wander useless."""
TRIGGER_SHARE, JUMP_TRIGGER_SHARE = 0.8, 0.65
"""An exam is held from this share of the smallest shift on, because medians are noisy and leaves are wide."""
ROUNDING = 2.0**-50
"""Four times the precision of a float64."""
MODEL_ERROR = 0.005
"""No trend or profile is right to within this share of how far it moves."""
GRAIN_SLACK = 4
STILL_RISING = 0.5
"""A ramp goes on while it rises this many noises in `min_size` samples."""


def refit(series: Series) -> None:
    recalibrate(series, remodel(series))


@shared_kernel
def remodel(series: Series) -> bool:
    """Update the scale, cycle, trend, level and noise. Returns whether the notes of wander are of another model."""
    if series.ramping and series.indexed and series.regime >= 2 * series.min_size:
        _trail_ramp(series)
    newest = scaled(series, value_at(series, 0))
    well_scaled = 1 / SLACK < series.noise < SLACK and abs(newest) < SLACK * series.noise
    if (_is_young(series) or not well_scaled) and reframe(series):
        series.indexed = False
    residuals, outdated, had_cycle = regime_residuals(series), False, series.cycle_hours
    series.noise = noise_of(residuals)

    if series.declared_hours != 0 and _fit_due(series) and not _would_absorb(series) and fit_cycle(series):
        residuals, noise = regime_residuals(series), series.noise
        series.noise, series.indexed = noise_of(residuals), False
        unlike = min(series.noise, noise) < MUCH_QUIETER * max(series.noise, noise)
        outdated = series.cycle_hours > had_cycle or (unlike and not _is_young(series))

    slope = better_slope(series, residuals)
    if slope != series.slope:
        series.trend_since = series.trend_since if slope * series.slope > 0 else series.samples
        set_slope(series, slope)
        residuals, noise = regime_residuals(series), series.noise
        series.noise, series.indexed = noise_of(residuals), False
        outdated |= series.noise < MUCH_QUIETER * noise

    series.level = level_of(residuals, series.noise)
    if abs(series.level) > SLACK * series.noise:
        series.offset, series.level, series.indexed = series.offset + series.level, 0.0, False
    return outdated


@shared_kernel
def recalibrate(series: Series, outdated: bool) -> None:
    """Update the yardsticks, and index the window anew if the model has changed."""
    series.until_refit = series.min_size * (1 if _is_young(series) else REFIT_IN_MIN_SIZES)
    series.resolution = _resolution(series)
    grain = max(series.noise, series.resolution) / GRAINS_A_NOISE
    if grain > 0 and not 1 / GRAIN_SLACK < grain / series.grain < GRAIN_SLACK:
        series.grain, series.indexed = grain, False
    if not series.indexed:
        reindex(series)

    remembered = max(series.block_count // (2 * REFIT_IN_MIN_SIZES), 1)
    if not is_settling(series):
        series.usual_noise += (series.noise - series.usual_noise) / (1 if outdated else remembered)
    if not _is_young(series):
        wander.note_noise(series)
    watching = series.regime >= 2 * series.min_size
    if outdated and watching:
        wander.relearn(series)

    shift, jump = smallest_changes(series)
    trigger, jump_trigger = TRIGGER_SHARE * shift, leaf_of(series, JUMP_TRIGGER_SHARE * jump, 0.0) + 0.0
    if watching and not outdated and level_differs(series):
        # A change that is still being weighed swells the noise and the notes, and must not raise the bar for itself.
        trigger = clip(series.trigger, trigger / 4, trigger)
        jump_trigger = clip(series.jump_trigger, jump_trigger - 2 * LEAVES_AN_OCTAVE, jump_trigger)
    series.trigger, series.jump_trigger = trigger, jump_trigger


@inline_kernel
def _is_young(series: Series) -> bool:
    return series.samples < series.warm_up or series.regime < REFIT_IN_MIN_SIZES * series.min_size  # type: ignore[no-any-return]


@inline_kernel
def is_settling(series: Series) -> bool:
    """Soon after a change, the regime's level and noise are too rough to learn from."""
    return series.regime < min(3 * series.min_size, series.filled)  # type: ignore[no-any-return]


@inline_kernel
def _trail_ramp(series: Series) -> None:
    """While a reported ramp goes on, drop all but the recent samples. It is one event, and no part of the baseline."""
    rise = recent_median(series) - baseline_median(series)
    if rise * series.ramping <= STILL_RISING * series.usual_noise * abs(series.ramping):
        series.ramping = 0
        return
    series.ramping -= 1 if series.ramping > 0 else -1
    series.regime, series.indexed = series.min_size, False
    for breakout in recent_breakouts_of(series):
        if breakout.kind != SPREAD:
            breakout.change += 0.0 if series.log else 2 * rise * series.unit
            break


@inline_kernel
def _fit_due(series: Series) -> bool:
    wait = clip(NEW_SHARE * (series.hour - series.first_hour), HOURS_BETWEEN_FITS[0], HOURS_BETWEEN_FITS[1])
    if series.hour - series.first_hour > HISTORY_HOURS:  # With few samples an hour, a fit is dear and learns little.
        span = (series.newest - time_at(series, series.filled - 1)) / series.hour_length
        wait = max(wait, min(span, NEW_SHARE * (series.hour - series.first_hour)))
    last = recent_breakouts_of(series)[0]
    if last.kind != 0 and series.newest - last.time < RESHAPING_HOURS * series.hour_length:
        wait = HOURS_BETWEEN_FITS[0] / 2
    return series.hour - series.fitted_hour >= wait  # type: ignore[no-any-return]


@inline_kernel
def _would_absorb(series: Series) -> bool:
    """With a sample a day, a change that is still forming fills most of the history, and must not become the cycle."""
    if not (series.cycle_hours and series.indexed and series.regime >= 2 * series.min_size):
        return False
    return series.newest - time_at(series, series.min_size) > HOURS_A_WEEK * series.hour_length and level_differs(
        series
    )


@kernel
def _resolution(series: Series) -> float:
    lowest = highest = series.profile[0] if series.cycle_hours else 0.0
    for hour in range(series.cycle_hours):
        lowest, highest = min(lowest, series.profile[hour]), max(highest, series.profile[hour])
    span = series.newest - time_at(series, min(series.filled - 1, 2 * series.min_size))
    rounding = ROUNDING * abs(series.origin) / series.unit if series.unit else 0.0
    return rounding + MODEL_ERROR * (highest - lowest + abs(series.slope) * span)  # type: ignore[no-any-return]
