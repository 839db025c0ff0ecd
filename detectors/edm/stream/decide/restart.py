"""Starting a new regime, with what was learned in the old one carried over."""

import numpy as np

from edm.stream.decide.evidence import Evidence
from edm.stream.model import wander
from edm.stream.model.refit import refit
from edm.stream.state.formats import BLOCKS
from edm.stream.state.layout import Series
from edm.stream.window.residuals import LARGEST


def restart(evidence: Evidence, start: int, *, burst: bool = False, ramp: bool = False) -> None:
    """Make the samples from `start` on the regime.

    With `burst`, the regime that ends is noted as an excursion. With `ramp`, the change is still going on.
    """
    series, size = evidence.series, evidence.min_size // 2
    start = min(start, len(evidence.times) - evidence.min_size)
    of_the_change = min((len(evidence.times) - start + size - 1) // size, series["block_count"])
    series["block_count"] -= of_the_change
    series["block_head"] = (series["block_head"] - of_the_change) % BLOCKS
    if burst:
        for _ in range(round(start / size)):
            wander.note(series, -evidence.change, 0)
        wander.note(series, 0.0, 0)
    # A ramp that outlasts the window is a trend.
    series["ramping"] = ramp * np.sign(evidence.change) * (series["capacity"] // evidence.min_size)
    series["regime"], series["indexed"] = len(evidence.times) - start, False
    refit(series)


def rescale_wander(series: Series, ratio: float) -> None:
    """The noise has changed by `ratio`, so the level will wander by as much more or less."""
    if 0 < ratio < LARGEST:
        series["level_blocks"] = np.clip(series["level_blocks"].astype(np.float64) * ratio, -LARGEST, LARGEST)
        series["usual_noise"] *= ratio
