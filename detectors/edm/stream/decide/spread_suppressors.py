"""Reasons to hold back a change of spread."""

import math

import numpy as np

from edm.kernels.order_statistics import median
from edm.stream.decide.evidence import Evidence, Held
from edm.stream.decide.suppressors import under_the_rule
from edm.stream.model.robust import ONE_SIGMA_TAIL, noise_of, quantile
from edm.stream.model.wander import noise_byte
from edm.stream.state import recent_breakouts, units
from edm.stream.state.formats import NOISE_MEMORY
from edm.stream.state.layout import NO_NOISE, SPREAD

LONG_BEFORE = 3
"""In refits: the length of a default window."""


def rounding_jitter(evidence: Evidence) -> Held | None:
    rounding = max(evidence.figures) <= units.FLOAT64_ERROR * abs(median(evidence.values))
    return Held("rounding error") if rounding else None


def one_sided(evidence: Evidence) -> Held | None:
    """Only one side of the median widened or narrowed."""
    old, new = evidence.residuals[: evidence.split], evidence.residuals[evidence.split :]
    narrow, wide = (old, new) if evidence.spread_ratio > 1 else (new, old)
    reach = min(median(narrow) - quantile(wide, ONE_SIGMA_TAIL), quantile(wide, 1 - ONE_SIGMA_TAIL) - median(narrow))
    return Held("spikes have come or gone") if reach <= evidence.limits.both_sides * noise_of(narrow) else None


def noise_follows_cycle(evidence: Evidence) -> Held | None:
    """The spread goes with the cycle's level, as in most counts and rates."""
    split, ratio = evidence.split, evidence.spread_ratio
    before, after = abs(median(evidence.values[:split])), abs(median(evidence.values[split:]))
    follows = after >= before * math.sqrt(ratio) if ratio > 1 else after <= before * math.sqrt(ratio)
    return Held("its noise follows its cycle") if evidence.series.cycle_hours and follows else None


def familiar_noise(evidence: Evidence) -> Held | None:
    """The series has been about this noisy, or this calm, for long before. Some switch to and fro by habit."""
    series, wider = evidence.series, evidence.spread_ratio > 1
    alike = [one for one in recent_breakouts.entries(series) if one.kind == SPREAD and (one.change > 0) == wider]
    if len(alike) == 1 or recent_breakouts.undone_by(series, True, *evidence.figures):  # Once is not a habit.
        return None
    old, new = (noise_byte(noise_of(part)) for part in np.split(evidence.residuals, [evidence.split]))
    past = series.noise_history[min(2 + evidence.length // (4 * evidence.min_size), NOISE_MEMORY) :].astype(np.int64)
    if new == old or np.sum((past[past != NO_NOISE] - old) / (new - old) >= evidence.limits.like_size) < LONG_BEFORE:
        return None
    return Held(f"it has been this {'noisy' if wider else 'calm'} before")


SUPPRESSORS = (rounding_jitter, one_sided, noise_follows_cycle, under_the_rule, familiar_noise)
