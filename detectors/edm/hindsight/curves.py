"""A step must fit its surroundings better than a smooth curve or a bend does, or it is just a piece of one."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from edm.inputs import Floats, Indexes

# The fits use about this many means of blocks, and a bend is tried at each.
BLOCKS = 64
# Degrees of the polynomials that are tried alone, and of those tried under a step.
SMOOTH, UNDER_STEP = (1, 2, 3, 5), (0, 1, 2, 3, 5)
# Each coefficient must explain this many times the variance of the noise.
PRICE = 4.0
# Each coefficient needs this many values, or a curve could follow anything.
VALUES_PER_DEGREE = 8
# A step's size and its freely chosen place together explain this many times the variance of the noise by chance.
STEP_PRICE = 7.0
# Against a plain line the bar is higher: a step within the noise was picked for looking like one.
FAINT_STEP_PRICE = 10.0


class Fit(NamedTuple):
    is_step: bool
    """False if the values are better explained without the step."""
    trend: Floats
    """What lies under the step. All zeros on level ground."""


def fit(values: Floats, rows: Indexes, split: int) -> Fit:
    """Compare a step at `split`, on a trend or not, with the best smooth curve."""
    places = 2 * (rows - rows[0]) / (rows[-1] - rows[0]) - 1
    size = -(-len(values) // BLOCKS)
    starts = np.union1d([0], np.arange(split % size, len(values), size))
    weights = 1 / np.sqrt(np.diff(starts, append=len(values)))
    centres = np.add.reduceat(places, starts) * weights**2
    target = np.add.reduceat(values - values[split], starts) * weights
    powers = legvander(centres, max(SMOOTH)) / weights[:, None]
    with_step = np.column_stack([(starts >= split) / weights, powers[:, : max(UNDER_STEP) + 1]])

    stepped = _errors(with_step, target)[np.add(UNDER_STEP, 1)]
    noise = stepped[-1] / max(len(target) - with_step.shape[1], 1) + 1e-12 * (target @ target) + 1e-200
    stepped += _prices(UNDER_STEP, len(values), noise)
    degree = UNDER_STEP[stepped.argmin()]
    # On level ground the step's own coefficient and place have been paid for by its evidence.
    cost = stepped.min() + PRICE * noise * (1 + (degree > 0))
    smooth = _errors(powers, target)[list(SMOOTH)] + _prices(SMOOTH, len(values), noise)
    bends = np.maximum(centres[:, None] - centres[1:-1], 0) / weights[:, None]
    bent = _error_with_best(bends, powers[:, :2], target) + 3 * PRICE * noise
    coefficients = np.linalg.lstsq(with_step[:, : degree + 2], target)[0]
    return Fit(bool(cost <= min(smooth.min(), bent)), legvander(places, degree)[:, 1:] @ coefficients[2:])


def is_staircase(values: Floats, rows: Indexes, splits: Indexes, noise: float) -> bool:
    """Whether steps at all of `splits` fit better than one curve. A trend can pass for each of them alone."""
    stepped = sum(float(part.var()) * len(part) for part in np.split(values, splits)) + STEP_PRICE * noise * len(splits)
    powers = legvander(2 * (rows - rows[0]) / (rows[-1] - rows[0]) - 1, max(SMOOTH))
    smooth = _errors(powers, values - values.mean())[list(SMOOTH)] + _prices(SMOOTH, len(values), noise)
    return bool(stepped < smooth.min())


def beats_a_line(values: Floats, rows: Indexes, splits: Indexes, noise: float) -> bool:
    """Whether steps at all of `splits`, on level ground or on one slope, fit better than a straight line."""

    def errors(cuts: Indexes) -> tuple[float, float]:
        up, across = (np.concatenate([part - part.mean() for part in np.split(each, cuts)]) for each in (values, rows))
        return up @ up, up @ up - (up @ across) ** 2 / (across @ across) + PRICE * noise

    return bool(min(errors(splits)) + FAINT_STEP_PRICE * noise * len(splits) < errors(splits[:0])[1])


def _prices(degrees: tuple[int, ...], count: int, noise: float) -> Floats:
    """A degree too high for so few values is ruled out, even where there is no noise."""
    highest = max(count // VALUES_PER_DEGREE, 1)
    return np.array([PRICE * degree * noise if degree <= highest else np.inf for degree in degrees])


def _errors(columns: Floats, target: Floats) -> Floats:
    """The squared error of the least-squares fit by the first column, the first two, and so on."""
    explained = (np.linalg.qr(columns)[0].T @ target) ** 2
    errors: Floats = np.maximum(target @ target - explained.cumsum(), 0)
    return np.pad(errors, (0, columns.shape[1] - len(errors)))


def _error_with_best(choices: Floats, columns: Floats, target: Floats) -> float:
    """The least squared error of a fit by `columns` and any one of `choices`."""
    basis = np.linalg.qr(columns)[0]
    rest, choices = target - basis @ (basis.T @ target), choices - basis @ (basis.T @ choices)
    return float(rest @ rest - ((rest @ choices) ** 2 / (choices**2).sum(axis=0)).max())
