"""The last word on a candidate: the exact scan of its end of the window, and a permutation test."""

import zlib
from typing import NamedTuple

import numpy as np

from edm.kernels.order_statistics import Floats
from edm.paper.methods import DEPTH, METHODS, Options
from edm.paper.significance import PermutationTest
from edm.stream.decide.evidence import Evidence

PERMUTATIONS = 199
BASELINE_IN_LENGTHS = 4
"""The test sees this much baseline for each sample of the change. More would cost time and add little power."""
FEWEST_BLOCKS = 6
"""Fewer blocks of new samples would come together by chance too often for any change to pass."""


class Confirmation(NamedTuple):
    statistic: float
    """Of the values scaled to [0, 1]."""
    p_value: float


def confirm(evidence: Evidence, values: Floats, min_size: int) -> Confirmation:
    """Test `values`, which are the residuals or their spread signal."""
    candidate, length, policy = evidence.candidate, evidence.length, evidence.policy
    baseline = min(evidence.split, BASELINE_IN_LENGTHS * length)
    low, high = sorted((candidate.before, candidate.after))
    reach = high - low + candidate.noise
    values = np.minimum(np.maximum(values[-baseline - length :], low - reach), high + reach)
    seed = zlib.crc32(evidence.times[-1:].astype("<i8").tobytes() + evidence.values[-1:].astype("<f8").tobytes())
    if 3 * min(baseline, length) > max(baseline, length):
        values = _ranks(values, seed)
    values = (values - values.min()) / (np.ptp(values) or 1.0)

    size = min(min_size, baseline)
    block = max(min(int(evidence.correlation), length // FEWEST_BLOCKS), 1)
    best, trials = METHODS[policy.algorithm](values, Options(size, float(policy.alpha), DEPTH, seed, block))
    return Confirmation(best.statistic, PermutationTest(PERMUTATIONS, evidence.limits.level, seed, 1).p_value(trials))


def _ranks(values: Floats, seed: int) -> Floats:
    """Ranks, with ties in a scattered order.

    Shuffled medians of two clean levels in like shares flip from one level to the other, and so look as far apart as
    the real ones. Ranks have no gap to flip across.
    """
    scattered = (np.arange(len(values)) + seed) * 2654435761 % 2**32
    ranks = np.empty(len(values))
    ranks[np.lexsort((scattered, values))] = np.arange(len(values))
    return ranks
