"""How strong the case for a step is at a split: both contrasts at every width, each against its own yardstick."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edm.hindsight.contrasts import Sums
from edm.hindsight.wander import NEARBY_VALUES, Yardstick
from edm.inputs import Floats, Indexes

# A step needs a squared z-score of this plus twice the log of the places where it could be. Set on generated noise,
# so that at most about one quiet series in a hundred gives a breakout.
BASE_THRESHOLD = 10.0
# Wander is measured on few windows and has heavy tails, so the part of a yardstick that is wander counts extra.
WANDER_MARGIN = 1.6
# A step shows its whole size in the edge contrast, and a trend or a curve none: the line is drawn halfway.
ABRUPT = 0.5
# At other widths the edge contrast may fall short of that by this many standard errors.
SLACK = 1.5
# A step must still show in windows this many doublings wider. A jump that soon decays does not.
LASTING_DOUBLINGS = 2
# Windows this many halvings below `min_size` show a sudden jump in a wandering series. They never speak against a
# step, which may take a few values to rise.
NARROW_HALVINGS = 2
# Single jumps have heavier tails than averages do, so such windows need this many times the evidence.
NARROW_DISCOUNT = 3
# For the edge contrast, one window is at most this many times as long as the other.
LOPSIDED = 2


class Evidence(NamedTuple):
    """For each split, its best case for a step."""

    score: Floats
    """A sound step scores 1 or more."""
    size: Floats
    width: Indexes
    """Of the windows that made the case."""
    sloped: NDArray[np.bool_]
    """Whether only the edge contrast could make it."""


def weigh(sums: Sums, start: Indexes, split: Indexes, end: Indexes, yardstick: Yardstick, min_size: int) -> Evidence:
    """The evidence for a step at each `split`, from the values in `[start, end)`."""
    widest = len(yardstick.level) - 1
    usual = min((min_size - 1).bit_length(), widest)
    narrow = min(NARROW_HALVINGS, max(usual - 2, 0))
    widths = 2 ** np.arange(usual - narrow, widest + 1)[:, None]
    start, end = np.maximum(start, split - widths), np.minimum(end, split + widths)
    used = np.minimum(np.ceil(np.log2(np.maximum(split - start, end - split))).astype(np.intp), widest)
    columns, noise = np.arange(len(split)), yardstick.level[0]
    left_noise, right_noise = sums.noise(start, split) / noise, sums.noise(split, end) / noise
    level = sums.level(start, split, end)
    # Windows of about one length cancel each other's curvature.
    reach = LOPSIDED * np.minimum(split - start, end - split)
    sides = np.minimum([split - start, end - split], reach)
    left, right = np.array([sides, np.maximum(sides >> 1, 2)]).swapaxes(0, 1)
    (edge, halved), (edge_left, _), (edge_right, _) = sums.edge(split - left, split, split + right)
    # On a curve the edge contrast shrinks with its windows; at a step it does not. So claim the lesser of two.
    claim = np.where(np.abs(halved) < np.abs(edge), halved, edge) * (halved * edge > 0)

    # From here on, the first axis has the level contrast and then the edge contrast.
    claims = np.array([level.size, claim])
    lefts, rights = np.array([[level.left_variance, edge_left], [level.right_variance, edge_right]])
    expected = noise + WANDER_MARGIN * (np.array(yardstick)[:, used, columns] - noise)
    # A window that is noisier than its surroundings is held to its own noise.
    variances = np.maximum(lefts * left_noise + rights * right_noise, lefts + rights) * expected
    support = _support(claims, edge, np.sqrt(variances[1]), narrow)
    scores = _score(claims, variances, noise, len(sums), min_size, support)
    scores[:, :narrow] /= NARROW_DISCOUNT
    level_score, edge_score = scores.max(axis=1)
    sloped = edge_score > level_score
    best = np.where(sloped, scores[1], scores[0]).argmax(axis=0)
    size = np.where(sloped, edge, level.size)[best, columns]
    return Evidence(np.maximum(level_score, edge_score), size, widths[best, 0], sloped)


def _score(size: Floats, variance: Floats, noise: Floats, count: int, min_size: int, support: Floats) -> Floats:
    # The noise is only an estimate: this turns Student's t into about the z-score that is as rare.
    freedom = min(count - 2, 2 * NEARBY_VALUES)
    squared_z = freedom * np.log1p(size**2 / variance / freedom)
    # Real metrics always drift a little, so a change that is small beside the noise needs up to twice the evidence.
    smallness = 1 + noise / (noise + 2 * size**2)
    score = squared_z / (smallness * (BASE_THRESHOLD + 2 * np.log(count / (2 * min_size))))
    return np.where(support < 1, np.minimum(score, 1) * support, score)  # type: ignore[no-any-return]


def _support(claims: Floats, edges: Floats, errors: Floats, narrow: int) -> Floats:
    """From 0 to 1, how fully the edge contrasts bear out the size claimed at each width."""
    direction = np.sign(claims)
    # The least that any width shows, from the usual one to a few beyond the claim's, for a rise and for a fall.
    last = np.minimum(np.maximum(np.arange(len(edges)) - narrow, 0) + LASTING_DOUBLINGS, len(edges) - narrow - 1)
    up, down = (np.minimum.accumulate(SLACK * errors[narrow:] + way * edges[narrow:])[last] for way in (1, -1))
    shown = np.minimum(direction * edges, np.where(direction > 0, up, down))
    return np.minimum(np.maximum(shown / (ABRUPT * np.abs(claims) + 1e-150), 0), 1)  # type: ignore[no-any-return]
