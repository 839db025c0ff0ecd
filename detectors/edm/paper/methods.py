"""The paper's four scans behind one face: each gives its best split, and the trials that test it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from edm.inputs import Floats
from edm.kernels import interval_tree
from edm.kernels.order_statistics import rank
from edm.paper import divisive, head_tail, permutation, scan
from edm.paper.scan import Scan
from edm.paper.significance import Trials

# The paper's depth, which it advises raising until there are about as many leaves as values.
DEPTH, MAX_DEPTH = 10, 20


class Options(NamedTuple):
    min_size: int
    alpha: float
    depth: int
    seed: int
    block: int = 1
    """How many values move together in a permutation."""


def default_depth(count: int) -> int:
    return min(max(DEPTH, count.bit_length() - 1), MAX_DEPTH)


def edm_x(values: Floats, options: Options) -> tuple[Scan, Trials]:
    ranks, ordered = rank(values)
    best = scan.search(ranks, ordered, options.min_size, 0.0, False)
    fixed = (ranks, ordered, options.min_size, best.statistic, options.block, options.seed)
    return best, partial(permutation.first_hit, *fixed)


def edm(values: Floats, options: Options, tail: bool) -> tuple[Scan, Trials]:
    leaves = interval_tree.lay_out(values, options.alpha, options.depth)
    best = head_tail.search(values, options.min_size, leaves, tail, float("-inf"), False)

    def reaches(trial: int) -> bool:
        shuffled = permutation.shuffled_values(values, options.block, options.seed, trial)
        return head_tail.reaches(shuffled, options.min_size, leaves, tail, best.statistic)

    return best, _in_turn(reaches)


def e_divisive(segments: list[Floats], options: Options) -> tuple[int, Scan, Trials]:
    """Also gives which segment has the best split. A trial permutes the values within each segment."""
    scans = [divisive.scan(segment, options.min_size, options.alpha) for segment in segments]
    splittable = [which for which, found in enumerate(scans) if found.split]
    chosen = max(splittable, key=lambda which: scans[which].statistic)
    # Sums of many distances round more than medians do.
    floor = scans[chosen].statistic - 1e-9 * abs(scans[chosen].statistic)

    def reaches(trial: int) -> bool:
        shuffled = (
            permutation.shuffled_values(segments[which], options.block, options.seed, trial * len(segments) + which)
            for which in splittable
        )
        return any(divisive.scan(each, options.min_size, options.alpha).statistic >= floor for each in shuffled)

    return chosen, scans[chosen], _in_turn(reaches)


def _in_turn(reaches: Callable[[int], bool]) -> Trials:
    return lambda first, past: next(filter(reaches, range(first, past)), past)


METHODS: dict[str, Callable[[Floats, Options], tuple[Scan, Trials]]] = {
    "edm-x": edm_x,
    "edm-head": partial(edm, tail=False),
    "edm-tail": partial(edm, tail=True),
    "e-divisive": lambda values, options: e_divisive([values], options)[1:],
}
"""Each needs at least `2 * min_size` values."""
