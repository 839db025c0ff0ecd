"""Compiles the kernels that deciding calls, so that no breakout waits for one."""

import numpy as np

from edm.paper.methods import Options, edm_x
from edm.stream.decide.cycle_suppressors import costs_of_moving, repeated, turn_at
from edm.stream.decide.placement import less_earlier_days
from edm.stream.decide.restart import rescale_wander
from edm.stream.decide.rises import is_habitual, lasting_rise
from edm.stream.decide.shapes import fit_line, fit_ramp
from edm.stream.model.history import hourly_medians
from edm.stream.model.robust import median_distance
from edm.stream.model.wander import noise_byte, note
from edm.stream.novelty.margins import youth_of
from edm.stream.novelty.news import NO_NEWS, is_old, note_news
from edm.stream.novelty.search import find_news
from edm.stream.policy import Policy
from edm.stream.state.layout import record
from edm.stream.state.rows import blank
from edm.stream.thresholds import DEFAULTS
from edm.stream.window.residuals import scaled_over, set_slope, with_model


def compile_decisions() -> None:
    """None needs the loop over samples, so another process can do this meanwhile. Those needed soonest come first."""
    series, ones, times = record(blank(Policy(), DEFAULTS)), np.ones(8), np.arange(8)
    find_news(series, 0)
    _, trials = edm_x(ones, Options(2, 2.0, 0, 0))
    trials(0, 1)
    fit_ramp(ones, 4, 2)
    repeated(series, times, with_model(series, times, ones), 4, 1, 0.0)
    fit_line(ones, ones)
    note_news(series, NO_NEWS, is_old(series, NO_NEWS))
    youth_of(series, 0)
    note(series, 0.0, noise_byte(median_distance(scaled_over(series, ones))))
    set_slope(series, 0.0)
    rescale_wander(series, 1.0)
    costs_of_moving(times, ones, ones, 0.0, 0.0)
    less_earlier_days(ones, times, 0)
    is_habitual(series, ones, lasting_rise(ones, 1, 2, 0.0, 1.0, 1.0))
    hourly_medians(series)
    series.cycle_hours = 24
    turn_at(series, 0, 0)
