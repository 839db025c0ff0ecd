"""Why a series is quiet although it has moved: what is forming, or held back."""

from edm.kernels.order_statistics import median
from edm.stream.decide.candidates import (
    OBJECTIONS,
    OVER,
    SHIFT_VIEW,
    SOUND,
    TOO_OLD,
    TOO_SHORT,
    Candidate,
    examine,
    locate,
)
from edm.stream.decide.decide import weigh
from edm.stream.decide.evidence import Evidence, Held
from edm.stream.model.robust import noise_of
from edm.stream.model.yardsticks import strictness
from edm.stream.policy import Policy
from edm.stream.state.layout import Series
from edm.stream.thresholds import Thresholds
from edm.stream.window.residuals import regime_residuals

FEWEST = 5
"""A shorter run is not worth a mention."""
PLAIN_TO_SEE = 3.0
"""In noises: so few samples stray less by chance."""


def forming(series: Series, policy: Policy, limits: Thresholds) -> str | None:
    """Needs an indexed regime of 2·`min_size` samples."""
    objection, candidate = examine(series, SHIFT_VIEW)
    residuals = regime_residuals(series)
    least = strictness(series) * limits.least_shift
    if objection in (TOO_SHORT, TOO_OLD, OVER) or abs(candidate.after - candidate.before) <= least * series.noise:
        split, before, after = locate(residuals, FEWEST, median(residuals[:-FEWEST]), median(residuals[-FEWEST:]))
        candidate = Candidate(SHIFT_VIEW, len(residuals), split, before, after, 0.0, 0.0)
        objection, least = TOO_SHORT, PLAIN_TO_SEE
    evidence = Evidence.gather(series, policy, limits, candidate)
    length, gap = evidence.length, abs(median(residuals[-FEWEST:]) - candidate.before)
    if objection == TOO_SHORT and length >= 2 * policy.min_size:
        return None  # The exam has seen this split, and it is no longer forming.
    if length < FEWEST or min(gap, abs(evidence.change)) <= least * noise_of(residuals[: evidence.split]):
        return None
    before, after = evidence.medians(evidence.split, evidence.split)
    size = f"{abs(after / before - 1):.0%}" if before and 0.01 <= abs(after / before - 1) < 100 else f"to {after:.4g}"
    move = f"{'up' if evidence.change > 0 else 'down'} {size} for {length}"
    if objection == TOO_SHORT:
        return f"{move} of {policy.min_size} samples" if length < policy.min_size else f"{move} samples"
    verdict = weigh(evidence) if objection == SOUND else Held(OBJECTIONS[objection])
    return f"{move} samples: {verdict.reason if isinstance(verdict, Held) else 'about to be reported'}"
