"""How large a change must be for a series, from its noise and its wander."""

import math

from edm.kernels.jit import inline_kernel, shared_kernel
from edm.stream.model import wander
from edm.stream.state.layout import Series, thresholds_of
from edm.stream.window.sliding import baseline_median, recent_median

LEVEL_ERROR = 1.1
"""The standard error of the level of normal samples, over that of their mean."""


@inline_kernel
def strictness(series: Series) -> float:
    """What the sensitivity does to the least size and certainty of a change."""
    return 1 / math.sqrt(series.sensitivity)


@shared_kernel
def smallest_changes(series: Series) -> tuple[float, float]:
    """About the smallest shift that passes the exam in the end, and the smallest jump that passes at once."""
    limits = thresholds_of(series)
    size, length = wander.block_size(series), series.capacity // 3
    offsets = wander.notes(series, False, series.min_size)
    independent = LEVEL_ERROR * series.noise
    shift = max(
        level_wander(series, wander.wander(limits, offsets, length / size), series.noise),
        series.cycle_error,
        independent * math.sqrt(1 / length + 1 / max(series.regime - length, series.min_size)),
    )
    jump = max(
        limits.jump_penalty * level_wander(series, wander.wander(limits, wander.jumps(offsets), 2.0), series.noise),
        independent * math.sqrt(1.5 / series.min_size),
    )
    strict = strictness(series)
    least = max(strict * limits.least_shift * series.noise, series.resolution)
    return max(strict * limits.wanders * shift, least), max(strict * limits.wanders * jump, least)


@inline_kernel
def level_wander(series: Series, noted: float, noise: float) -> float:
    """The noted wander, scaled if the series has grown noisier, or far calmer, since."""
    limits = thresholds_of(series)
    growth: float = noise / series.usual_noise if series.usual_noise > 0 and noise > 0 else 1.0
    return noted * min(max(growth / limits.noisier, 1.0), growth * limits.calmer)


@inline_kernel
def level_differs(series: Series) -> bool:
    return far_apart(series, recent_median(series), baseline_median(series))


@inline_kernel
def far_apart(series: Series, recent: float, baseline: float) -> bool:
    return abs(recent - baseline) > series.trigger  # type: ignore[no-any-return]
