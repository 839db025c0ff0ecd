"""The paper's measures of a detector: time to detect, precision, recall and F-measure."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass

from edm.inputs import whole


@dataclass(frozen=True, slots=True)
class Score:
    """How well found breakouts match the true ones."""

    matched: int
    """Pairs of a true and a found breakout within the tolerance. Each is in one pair at most."""
    precision: float
    """The share of found breakouts that are matched; 1 if none was found."""
    recall: float
    """The share of true breakouts that are matched; 1 if there is none."""
    f_measure: float
    ttd: list[int | None]
    """Time to detect: values from each true breakout to the nearest found one, at any distance. None if none was."""


def score(found: Iterable[int], truth: Iterable[int], tolerance: int = 5) -> Score:
    """Compare the indexes of found breakouts with the true ones.

    >>> score([98, 250], [100])
    Score(matched=1, precision=0.5, recall=1.0, f_measure=0.6666666666666666, ttd=[2])
    """
    tolerance = whole("tolerance", tolerance, 0)
    estimates = sorted(whole("a found index", index, 0) for index in found)
    true = [whole("a true index", index, 0) for index in truth]
    matched = unused = 0
    for index in sorted(true):  # On a line, taking the earliest estimate in reach makes the most pairs.
        unused = bisect_left(estimates, index - tolerance, lo=unused)
        if unused < len(estimates) and estimates[unused] <= index + tolerance:
            matched, unused = matched + 1, unused + 1
    precision = matched / len(estimates) if estimates else 1.0
    recall = matched / len(true) if true else 1.0
    f_measure = 2 * precision * recall / (precision + recall) if precision + recall else 0.0
    return Score(matched, precision, recall, f_measure, [_distance_to_nearest(estimates, index) for index in true])


def _distance_to_nearest(ordered: list[int], index: int) -> int | None:
    place = bisect_left(ordered, index)
    return min((abs(near - index) for near in ordered[max(place - 1, 0) : place + 1]), default=None)
