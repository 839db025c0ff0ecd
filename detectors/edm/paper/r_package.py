"""`edm.breakout`: the call of Twitter's BreakoutDetection R package, with its arguments, defaults and answers."""

from dataclasses import dataclass
from numbers import Real
from typing import Literal

from edm.inputs import Floats, Values, present, up_to, whole
from edm.paper import methods, multi
from edm.paper.significance import PermutationTest

BETA = 0.008


@dataclass(frozen=True, slots=True)
class BreakoutResult:
    """The R package's `loc`, `stat` and `pval`."""

    locations: list[int]
    """Positions in the input, from 0, of the first value after each change. They equal the R package's numbers."""
    statistic: float | None
    """For `amoc`, on the values scaled to [0, 1]."""
    p_value: float | None
    """For `amoc` with `nperm` above 0."""


def breakout(
    values: Values,
    min_size: int = 30,
    method: Literal["amoc", "multi"] = "amoc",
    alpha: float = 2,
    exact: bool = True,
    nperm: int = 0,
    sig_lvl: float = 0.05,
    beta: float | None = None,
    percent: float | None = None,
    degree: int = 1,
    seed: int | None = None,
) -> BreakoutResult:
    """Find breakouts as the R package does. Its locations are not refined: `edm.detect` places them better.

    Args:
        values: A list, array or pandas series. Missing and infinite values are skipped.
        min_size: The fewest values between breakouts.
        method: "amoc" for at most one change, or "multi" for several.
        alpha: For `amoc` with `exact=False`: the power of the distances, in (0, 2].
        exact: For `amoc`: EDM-X if true, else EDM tail.
        nperm: For `amoc`: the most permutations to test with. Without a test there is nearly always a location.
        sig_lvl: For `amoc`: a location whose p-value is above this is left out.
        beta: For `multi`: the penalty for a breakout, by default 0.008.
        percent: For `multi`, in place of `beta`: the share by which a breakout must improve the fit.
        degree: For `multi`: 0, 1 or 2, the power by which the penalty grows with the number of breakouts.
        seed: For the permutations.

    >>> breakout([1, 2, 1, 2, 1, 8, 9, 8, 9, 8], min_size=4).locations
    [5]
    """
    if method not in ("amoc", "multi"):
        raise ValueError(f"method must be 'amoc' or 'multi', not {method!r}")
    if beta is not None and percent is not None:
        raise ValueError("give beta or percent, not both")
    min_size, alpha, degree = whole("min_size", min_size, 2), up_to("alpha", alpha, 2), whole("degree", degree, 0, 2)
    penalties = _penalty("beta", beta, BETA if percent is None else 0), _penalty("percent", percent, 0)
    series = present(values)
    count = len(series.values)
    test = PermutationTest.checked(count, whole("nperm", nperm, 0), up_to("sig_lvl", sig_lvl, 1), seed, None)
    if count < 2 * min_size or series.values.min() == series.values.max():
        is_amoc = method == "amoc"
        return BreakoutResult([], 0.0 if is_amoc else None, 1.0 if is_amoc and test.permutations else None)

    scaled = _from_0_to_1(series.values)
    if method == "multi":
        last = multi.last_splits(scaled, min_size, *penalties, degree)
        locations, end = [], count
        while end := int(last[end]):
            locations.append(int(series.rows[end]))
        return BreakoutResult(locations[::-1], None, None)

    options = methods.Options(min_size, alpha, methods.default_depth(count), test.seed)
    best, trials = methods.METHODS["edm-x" if exact else "edm-tail"](scaled, options)
    p_value = test.p_value(trials) if test.permutations else None
    found = best.statistic > 0 and (p_value is None or p_value <= test.level)
    return BreakoutResult([int(series.rows[best.split])] if found else [], best.statistic, p_value)


def _penalty(name: str, value: float | None, default: float) -> float:
    if value is not None and not (isinstance(value, Real) and 0 <= value < float("inf")):
        raise ValueError(f"{name} must be a number, 0 or more, not {value!r}")
    return float(default if value is None else value)


def _from_0_to_1(values: Floats) -> Floats:
    # Halving is exact, and keeps the range of the largest floats finite.
    safe = values / 2 if abs(values).max() > 1 else values
    return (safe - safe.min()) / (safe.max() - safe.min())  # type: ignore[no-any-return]
