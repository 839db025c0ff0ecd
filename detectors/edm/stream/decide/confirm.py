"""The last word on a candidate: the exact scan of its end of the window, and a permutation test."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from edm.kernels.intrinsics import scratch
from edm.kernels.jit import kernel
from edm.kernels.order_statistics import Floats, rank
from edm.paper.methods import DEPTH, METHODS, Options
from edm.paper.significance import PermutationTest
from edm.stream.decide.evidence import Evidence
from edm.stream.window.residuals import clip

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
    seed = zlib.crc32(struct.pack("<qd", evidence.times[-1], evidence.values[-1]))
    balanced = 3 * min(baseline, length) > max(baseline, length)
    values = _prepared(values[-baseline - length :], low - reach, high + reach, balanced, seed)

    size = min(min_size, baseline)
    block = max(min(int(evidence.correlation), length // FEWEST_BLOCKS), 1)
    best, trials = METHODS[policy.algorithm](values, Options(size, float(policy.alpha), DEPTH, seed, block))
    return Confirmation(best.statistic, PermutationTest(PERMUTATIONS, evidence.limits.level, seed, 1).p_value(trials))


@kernel
def _prepared(values: Floats, low: float, high: float, balanced: bool, seed: int) -> Floats:
    """Clipped, and scaled to [0, 1]. Where the two sides are `balanced`, ranks, with ties in a scattered order.

    Shuffled medians of two clean levels in like shares flip from one level to the other, and so look as far apart as
    the real ones. Ranks have no gap to flip across.
    """
    count, least, most = len(values), np.inf, -np.inf
    prepared, scattered = np.empty(count, np.float64), scratch(count)
    for i in range(count):
        prepared[i], scattered[i] = clip(values[i], low, high), (i + seed) * 2654435761 % 2**32
        least, most = min(least, prepared[i]), max(most, prepared[i])
    if balanced:
        places, _ = rank(scattered)
        for i in range(count):
            scattered[places[i]] = prepared[i]
        (ranks, _), least, most = rank(scattered), 0.0, count - 1.0
        for i in range(count):
            prepared[i] = ranks[places[i]]
    for i in range(count):
        prepared[i] = (prepared[i] - least) / (most - least if most > least else 1.0)
    return prepared
