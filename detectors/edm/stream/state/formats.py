"""What each version of the stored format keeps about a series, beside its window.

A released version never changes. To add a field, give a new version the fields of the last one and yours, and set its
first value in `rows.blank`: series of older versions are copied by field name, and so start with that value.
"""

from typing import Any

import numpy as np

HOURS_A_DAY = 24
"""A cycle is learned in this many parts. The code calls them hours, whatever length of cycle is declared."""
HOURS_A_WEEK = 7 * HOURS_A_DAY
HISTORY_HOURS = 3 * HOURS_A_WEEK
"""Three weeks are the fewest whose median ignores a holiday."""
SAMPLES_AN_HOUR = 16
BLOCKS = 128
"""How many blocks of half `min_size` samples show how the series wanders: four days at five minutes a sample."""
NOISE_MEMORY = 64
"""How many refits have their noise remembered: three days at a minute a sample."""
RECENT_BREAKOUTS = 6
PRECEDENT_HOURS = 9 * HOURS_A_DAY
"""Nine days hold last week's same day. A longer memory lets old regimes hide new changes."""
LOOKS = 7
"""A look's level becomes a precedent when it is the last of this many."""

_BREAKOUT_1: list[Any] = [
    ("time", "<i8"),
    ("before", "<f8"),
    ("change", "<f8"),
    ("kind", "<i2"),  # 0 for an unused place.
    ("reported", "<i2"),
    ("standing", "<i4"),  # No later breakout has undone it.
]

_SERIES_1: list[Any] = [
    ("samples", "<i8"),
    ("newest", "<i8"),
    ("head", "<i4"),  # The slot that the next sample takes.
    ("filled", "<i4"),
    ("regime", "<i4"),  # How many of the window's samples came since the last breakout.
    ("until_refit", "<i4"),
    ("until_block", "<i4"),
    ("until_exam", "<i4", 3),  # For each view that can be put off.
    ("ramping", "<i4"),  # For how many more refits the regime may trail a ramp. Negative for one that falls.
    ("cycle_hours", "<i4"),  # The length of the cycle in use, or 0.
    # The model. Everything below is in scaled units: (value − origin) / unit.
    ("origin", "<f8"),
    ("unit", "<f8"),  # 0 while all values have been equal.
    ("knee", "<f8"),  # Where the logarithm turns linear, so that it takes zeros.
    ("offset", "<f8"),
    ("slope", "<f8"),  # Per microsecond, from `anchor`.
    ("anchor", "<i8"),
    ("trend_since", "<i8"),  # The count of samples when the slope took its sign.
    ("profile_phase", "<f8"),
    # The yardsticks.
    ("level", "<f8"),  # Of the regime's residuals.
    ("noise", "<f8"),
    ("usual_noise", "<f8"),  # The noise while the blocks below were noted.
    ("cycle_error", "<f8"),  # How far one period strays from another for hours on end.
    ("resolution", "<f8"),  # Smaller differences may be rounding, or the model's own error.
    ("trigger", "<f8"),  # A smaller gap between the two medians is not worth an exam.
    ("jump_trigger", "<f8"),  # The same for the median distance between them, as a leaf.
    ("grain", "<f8"),  # The width of the trees' first leaves.
    ("block_head", "<i4"),
    ("block_count", "<i4"),
    # The history.
    ("hour", "<i8"),
    ("first_hour", "<i8"),
    ("fitted_hour", "<i8"),
    ("phase", "<f8"),  # Where in its hour a typical sample falls, from 0 to 1.
    ("hour_sample_count", "<i4"),
    ("last_sixteenth", "<i4"),
    ("hour_samples", "<f4", SAMPLES_AN_HOUR),
    ("level_blocks", "<f4", BLOCKS),
    ("spread_blocks", "i1", BLOCKS),
    ("noise_history", "i1", NOISE_MEMORY),  # Newest first.
    ("profile", "<f4", HOURS_A_WEEK),
    ("history", "<f4", HISTORY_HOURS),  # Each hour's median, or NaN.
]

_BREAKOUT_2: list[Any] = [
    *_BREAKOUT_1,
    # As it was reported, so that it can be reported again when it proves major.
    ("detected_at", "<i8"),
    ("after", "<f8"),
    ("statistic", "<f8"),
    ("p_value", "<f8"),
    ("reverts_time", "<i8"),
    ("reverts_kind", "<i2"),
    ("new_by", "<i2"),  # The test that found it new, while it has not lasted `major_after`.
    ("minor", "<i2"),
    ("slow", "<i2"),  # It was placed on the hourly medians.
]

_SERIES_2: list[Any] = [
    # First, where they share cache lines with what every sample touches.
    ("until_look", "<i4"),
    ("looks", "<i4"),
    ("zeros", "<i8"),  # How many of the newest samples are 0.
    ("zeros_since", "<i8"),
    ("most_zeros", "<i8", 2),  # The longest run that has ended, since `zeros_counted_since` and in the spell before.
    ("nonzeros", "<i8", 2),
    ("next_look", "<i8"),
    *_SERIES_1,
    ("look_times", "<i8", LOOKS),  # Newest first. Levels from here on are in the metric's own unit.
    ("look_levels", "<f8", LOOKS),
    ("stayed_above", "<f8", LOOKS),
    ("stayed_below", "<f8", LOOKS),
    ("looking_since", "<i8"),
    ("zeros_counted_since", "<i8"),
    ("news_given", "<i4", 2),  # Downwards and upwards: whether, when and how far it was last new.
    ("news_times", "<i8", 2),
    ("news_levels", "<f8", 2),
    ("look_news_times", "<i8", 2),  # The same for news of a look alone.
    ("lows", "<i4", PRECEDENT_HOURS),  # By hour, packed as in `precedents`.
    ("highs", "<i4", PRECEDENT_HOURS),
]


def _format(series: list[Any], breakout: list[Any]) -> np.dtype[np.void]:
    return np.dtype([*series, ("recent_breakouts", breakout, RECENT_BREAKOUTS)], align=True)  # Newest first.


FORMATS = {1: _format(_SERIES_1, _BREAKOUT_1), 2: _format(_SERIES_2, _BREAKOUT_2)}
VERSION = max(FORMATS)
