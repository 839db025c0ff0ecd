"""The paper's methods, with the paper's knobs. `edm.detect` is the call for everyday use."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from edm.inputs import FARTHEST, Floats, Values, middle, present, standardised, up_to, whole
from edm.kernels import refine
from edm.paper import divisive, methods
from edm.paper.significance import PermutationTest
from edm.results import Breakout, with_medians


@dataclass(frozen=True, slots=True)
class Split:
    """The best single split of a series. It is a breakout if `significant`."""

    index: int
    """Position in the input of the first value after the change, refined by least absolute deviation."""
    raw_index: int
    """Where the statistic peaks. With medians that is often nearer the middle than the change is."""
    before: float
    after: float
    """The medians of all the values on either side of `index`."""
    statistic: float
    """In the values' unit to the power α."""
    p_value: float | None
    """None if no permutations were asked for."""
    significant: bool


def energy(first: Values, second: Values, alpha: float = 1.0) -> float:
    """The energy statistic of two samples: twice the mean distance between them, less that within each.

    Distances are taken to the power `alpha`, in (0, 2]. It is near 0, and may be negative, where both come from one
    distribution. Times `n·m / (n + m)` it is the paper's Q̂. Each sample needs two values; missing ones are skipped.

    >>> energy([0, 1], [10, 11])
    18.0
    """
    alpha = up_to("alpha", alpha, 2)
    left, right = present(first, "first").values, present(second, "second").values
    if min(len(left), len(right)) < 2:
        raise ValueError(f"each sample needs at least 2 values, but they have {len(left)} and {len(right)}")
    between = divisive.distance_sum(left, right, alpha) / (len(left) * len(right))
    within = (divisive.distance_sum(side, side, alpha) / (len(side) * (len(side) - 1)) for side in (left, right))
    return 2 * between - sum(within)


def find_split(
    values: Values,
    method: Literal["edm-x", "edm-head", "edm-tail", "e-divisive"] = "edm-x",
    *,
    min_size: int = 30,
    alpha: float | None = None,
    depth: int | None = None,
    permutations: int = 199,
    level: float = 0.05,
    seed: int | None = 0,
    threads: int | None = None,
) -> Split | None:
    """The best single split by a method of James, Kejariwal and Matteson (arXiv:1411.7955), and its p-value.

    Args:
        values: A list, array or pandas series. Missing and infinite values are skipped.
        method: Exact medians, medians of distances in interval trees (head or tail), or means of distances.
        min_size: The paper's δ: the fewest values on either side.
        alpha: The power of the distances, in (0, 2]. By default 2, and 1 for E-Divisive. EDM-X takes only 2.
        depth: The paper's D, for head and tail: the trees have `2**depth` leaves. By default 10 or about log2(n).
        permutations: The most that the test runs. It stops once the p-value cannot be `level` or less.
        level: The significance level. At 1 the test runs every permutation.
        seed: For the permutations. None takes a new one each time.
        threads: By default every core. The answer does not depend on it.

    Returns:
        None for constant input or fewer than `2 * min_size` values.

    >>> noise = np.random.default_rng(0).normal(0, 0.5, 300)
    >>> split = find_split(noise + np.repeat([0, 4], [250, 50]), "edm-tail")
    >>> split.index, split.p_value
    (250, 0.005)
    """
    if method not in methods.METHODS:
        raise ValueError(f"method must be one of {', '.join(methods.METHODS)}, not {method!r}")
    alpha = up_to("alpha", (1 if method == "e-divisive" else 2) if alpha is None else alpha, 2)
    if method == "edm-x" and alpha != 2:
        raise ValueError("edm-x is the case alpha=2: for another alpha use edm-tail, edm-head or e-divisive")
    if depth is not None and method not in ("edm-head", "edm-tail"):
        raise ValueError(f"depth is for edm-head and edm-tail: {method} has no interval trees")
    series = present(values)
    count = len(series.values)
    test = PermutationTest.checked(count, permutations, level, seed, threads)
    depth = methods.default_depth(count) if depth is None else whole("depth", depth, 1, methods.MAX_DEPTH)
    options = methods.Options(whole("min_size", min_size, 2), alpha, depth, test.seed)
    if count < 2 * options.min_size or series.values.min() == series.values.max():
        return None
    scaled, unit = _rescaled(series.values)
    best, trials = methods.METHODS[method](scaled, options)
    p_value = test.p_value(trials) if test.permutations else None
    # Means do not slide, and E-Divisive also finds changes that leave the median alone.
    split = best.split if method == "e-divisive" else refine.refine(scaled[: best.end], best.split, options.min_size)
    return Split(
        index=int(series.rows[split]),
        raw_index=int(series.rows[best.split]),
        before=middle(series.values[:split]),
        after=middle(series.values[split:]),
        statistic=best.statistic * unit ** (alpha / 2) * unit ** (alpha / 2),
        p_value=p_value,
        significant=p_value is not None and p_value <= test.level,
    )


def e_divisive(
    values: Values,
    *,
    min_size: int = 30,
    alpha: float = 1.0,
    permutations: int = 199,
    level: float = 0.05,
    seed: int | None = 0,
    threads: int | None = None,
) -> list[Breakout]:
    """Every change of distribution by E-Divisive: split the best segment until the permutation test says no.

    It uses means, so spikes mislead it, and its time grows as the square of the length. The arguments are those of
    `find_split`.

    >>> noise = np.random.default_rng(0).normal(0, 0.5, 150)
    >>> [found.index for found in e_divisive(noise + np.repeat([0, 4, 1], 50))]
    [50, 100]
    """
    series = present(values)
    test = PermutationTest.checked(len(series.values), whole("permutations", permutations, 1), level, seed, threads)
    options = methods.Options(whole("min_size", min_size, 2), up_to("alpha", alpha, 2), methods.DEPTH, test.seed)
    if len(series.values) < 2 * options.min_size:
        return []
    scaled, _ = _rescaled(series.values)
    splits: list[int] = []
    p_values: list[float] = []
    while max(map(len, segments := np.split(scaled, splits))) >= 2 * options.min_size:
        which, best, trials = methods.e_divisive(segments, options)
        if (p_value := test.p_value(trials)) > test.level:
            break
        splits.insert(which, [0, *splits][which] + best.split)
        p_values.insert(which, p_value)
    return with_medians(series, splits, p_values)


def _rescaled(values: Floats) -> tuple[Floats, float]:
    """Values in a unit whose squares neither overflow nor vanish. It is a power of 2, so ties stay ties."""
    unit = math.ldexp(0.5, math.frexp(standardised(values)[1])[1])
    with np.errstate(over="ignore"):
        return np.clip(values / unit, -FARTHEST, FARTHEST), unit
