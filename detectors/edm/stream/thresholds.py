"""The tuned numbers by which the live detector decides. Kernels read them at run time, so a sweep compiles nothing."""

from typing import NamedTuple


class Thresholds(NamedTuple):
    """Lengths are in `min_size` samples, and sizes in noises, unless they say otherwise."""

    # A candidate.
    wanders: float = 5.5
    """A change must be this many times the wander. A normal deviate passes 5.5 once in 25 million draws."""
    doubt: float = 3.0
    """Wander measured on `n` stretches is taken to be 1 + doubt/n times as large, much as Student's t would have it."""
    noisier: float = 1.25
    calmer: float = 16.0
    """Within these factors of the usual noise, wander is taken as noted. Calm spells end, so they are trusted less."""
    jump_penalty: float = 1.1
    """A jump is a second chance to be wrong, and on a short baseline, so it must clear more."""
    least_shift: float = 1.2
    """A smaller shift is lost in the scatter of a chart, however certain it is."""
    plain_shift: float = 1.8
    """A smaller shift is in no hurry. It must last longer, by the cube of its shortfall."""
    least_spread: float = 6.0
    """The least change of spread, in leaves of the trees: 2.3 times."""
    lull: float = 3.0
    """How long a fall in spread must last. Short lulls come by chance, above all where readings repeat."""
    stale: float = 0.6
    """A change that fills more than this share of the window has too little before it to be judged."""
    rank_score: float = 5.0
    near_perfect: float = 0.85
    """Few samples cannot reach `rank_score`. They must reach this share of the score of a perfect separation."""
    like_size: float = 0.6
    like_length: float = 0.5
    """An earlier excursion is a precedent if it had this share of a candidate's size, and of its length."""
    habit: float = 2.0
    """This many precedents make a habit. A single one as long as the candidate is worth a wait of half `min_size`."""
    patience: float = 0.4
    """No habit excuses a change that has lasted this share of the window."""
    clean_step: float = 6.0
    clean_length: float = 1.5
    """Nor does habit or wander excuse a step of this size that has lasted so long, unless it ends a briefer burst."""

    # Its shape, and its harmless explanations.
    decisive: float = 4.0
    """One fit beats another if its total absolute deviation is less by this much: odds of about 100 to 1."""
    settling: float = 4.0
    """So long after a breakout, a series is still settling. A breakout undone this soon was a burst."""
    steeper: float = 1.5
    """A trend that bends is news only if it gets this many times as steep."""
    modest: float = 4.0
    """A change up to this size may only be taking back a young trend."""
    explained: float = 0.4
    """An explanation must leave less than this share of the change."""
    edge_hours: float = 3.0
    """For so many hours, a sharp edge of the cycle or a daily job may explain a change."""
    overrun: float = 1.5
    """A daily job may run this many times as long as before, and a trend's guess across a gap be so far out."""
    both_sides: float = 1.25
    """In a change of spread, the wider part must reach this many of the narrower part's noises on each side."""
    level: float = 0.05
    """Of the permutation test."""

    # What is new to a series. A margin is in widths of the range of its precedents, and in `major_relative_change`s.
    widths: float = 0.1
    """For a level that the window has confirmed."""
    unconfirmed_widths: float = 0.4
    hourly_share: float = 2.8
    hourly_widths: float = 0.5
    """Against the same time of day, of which there are only nine."""
    hourly_furthest: float = 1.5
    """It must also be this many times as far from the usual as the series has been at any time of day."""
    new_step: float = 0.75
    like_step: float = 0.8
    """A step by this share is new at any level, where no other of late had this part of its size."""
    daily_widths: float = 0.4
    drift_share: float = 2.0
    drift_widths: float = 2.0
    """Against days long past. A steady trend moves less than this many widths."""
    still_drifting: float = 0.75
    """Halfway through a drift, less than this share of it had happened."""
    deep: float = 4.0
    """A fall by this factor is new, however wide the range."""
    gaps: float = 0.3
    daily_gaps: float = 0.08
    signed_gaps: float = 0.9
    """The least margin, in typical gaps between near samples: for a look, for a day, and with negative values."""
    young_share: float = 1.5
    young_widths: float = 2.2
    """Added to the margins of a series with no past, and falling to nothing in eight days."""
    confirmed_youth: float = 0.5
    """The part of those that a change confirmed by the window must clear."""
    lasting_share: float = 2.0
    outlasts: float = 2.0
    """A level that is this share off the usual one is new once it has lasted so many times its longest precedent."""
    outlasts_zeros: float = 3.0

    # Telling it.
    rest_hours: float = 8.0
    """So long after news, more the same way is the same trouble."""
    own_step: float = 0.2
    further: float = 1.5
    """Unless the window has seen a step of this share, or the level has jumped by this factor."""
    new_rank_score: float = 4.0
    new_perfect: float = 0.7
    """As `rank_score` and `near_perfect`, for a change that is known to be new."""
    daily_like_size: float = 0.8
    daily_like_length: float = 0.67
    """As `like_size` and `like_length`, for a change in the hourly medians."""
    flaps: float = 4.0
    """A series that has been there this often is flapping, and only its unbroken stay counts as the change's length."""
    slack: float = 3.0
    """Splits fit about equally well within so many times the scatter around the two levels."""
    clean_ramp: float = 12.0
    """A slow ramp that rises by this many times its scatter shows where it began. Another is dated by its middle."""
    spread_margin: float = 8.0
    """A change of spread is major where the noise is this many times beyond any that the series remembers."""


DEFAULTS = Thresholds()
