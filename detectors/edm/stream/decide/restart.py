"""Starting a new regime, with what was learned in the old one carried over."""

from collections.abc import Sequence

from edm.kernels.jit import kernel
from edm.stream.decide.evidence import Evidence
from edm.stream.model import wander
from edm.stream.model.refit import refit
from edm.stream.model.robust import noise_of
from edm.stream.state.formats import BLOCKS
from edm.stream.state.layout import Series
from edm.stream.state.recent_breakouts import RecentBreakout
from edm.stream.window.residuals import LARGEST, clip


def restart_after(evidence: Evidence, start: int, undone: RecentBreakout | None) -> None:
    """Begin the regime of a change of level."""
    series, (before, after), split = evidence.series, evidence.figures, evidence.split
    if 0 <= after < before / 2 and not series.log and (noise := noise_of(evidence.residuals[:split])):
        # Where the noise fell with the level, so has the wander.
        rescale_wander(series, min(max(after / before, noise_of(evidence.residuals[split:]) / noise), 1.0))
    brief = start <= evidence.limits.settling * evidence.min_size
    burst = round(start / (evidence.min_size // 2)) if undone and brief and undone.time >= evidence.times[0] else 0
    restart(
        series, len(evidence.times) - start, 0.0 if evidence.abrupt else evidence.change, [-evidence.change] * burst
    )


def restart(series: Series, length: int, ramp: float = 0.0, burst: Sequence[float] = ()) -> None:
    """Make the newest `length` samples the regime.

    `ramp` has the sign of a change that is still going on. `burst` is noted as the wander of the regime that ends.
    """
    min_size = series.min_size
    length = max(length, min_size)
    of_the_change = min(-(-length // (min_size // 2)), series.block_count)
    series.block_count -= of_the_change
    series.block_head = (series.block_head - of_the_change) % BLOCKS
    for offset in (*burst, 0.0) if burst else ():
        wander.note(series, offset, 0)
    # A ramp that outlasts the window is a trend.
    series.ramping = ((ramp > 0) - (ramp < 0)) * (series.capacity // min_size)
    series.regime, series.indexed = length, False
    refit(series)


@kernel
def rescale_wander(series: Series, ratio: float) -> None:
    """The noise has changed by `ratio`, so the level will wander by as much more or less."""
    if 0 < ratio < LARGEST:
        for i in range(BLOCKS):
            series.level_blocks[i] = clip(series.level_blocks[i] * ratio, -LARGEST, LARGEST)
        series.usual_noise *= ratio
