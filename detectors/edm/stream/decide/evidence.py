"""A candidate and its regime, laid out for judging. Candidates are rare, so plain Python decides on them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from edm.kernels.order_statistics import Floats, median
from edm.stream.decide.candidates import SPREAD_VIEW, Candidate
from edm.stream.decide.shapes import Ramp, fit_ramp, step_cost
from edm.stream.model.robust import median_distance
from edm.stream.model.yardsticks import LEVEL_ERROR
from edm.stream.policy import Policy
from edm.stream.state import units
from edm.stream.state.layout import Series, Times, window
from edm.stream.thresholds import Thresholds
from edm.stream.window.residuals import regime_residuals, with_model

Value = TypeVar("Value")


class Held(NamedTuple):
    """Why a candidate is not reported now, and what the series should learn from it."""

    reason: str
    refit: bool = False
    """Bring the model up to date at the next sample."""
    refit_cycle: bool = False
    slope: float | None = None
    restart: int | None = None
    """Begin a new regime at this sample of the evidence."""
    went_on: float | None = None
    """The last breakout has gone on by this much, in the metric's unit."""


class Finding(NamedTuple):
    """A change that is placed, sized and tested."""

    kind: int
    time: int
    before: float
    after: float
    statistic: float
    p_value: float
    slow: bool
    """Whether it was placed on the hourly medians."""


class _Once(Generic[Value]):
    """As `functools.cached_property`, whose lock would make the threads of all banks wait for each other."""

    def __init__(self, work_out: Callable[[Any], Value]) -> None:
        self.work_out = work_out

    def __get__(self, evidence: Any, _: Any) -> Value:
        if evidence is None:
            return self  # type: ignore[return-value]
        value = vars(evidence)[self.work_out.__name__] = self.work_out(evidence)
        return value


@dataclass
class Evidence:
    """The samples that were examined, oldest first, and the candidate among them. It changes nothing in the series."""

    series: Series
    policy: Policy
    limits: Thresholds
    times: Times
    values: Floats
    residuals: Floats
    candidate: Candidate

    def __post_init__(self) -> None:
        self.split, self.change = self.candidate.split, self.candidate.after - self.candidate.before
        self.length = len(self.times) - self.split
        """How many samples the change has lasted."""
        self.min_size = min(int(self.policy.min_size), self.length)

    @classmethod
    def gather(cls, series: Series, policy: Policy, limits: Thresholds, candidate: Candidate) -> Self:
        residuals = regime_residuals(series)[-candidate.samples :]
        return cls(series, policy, limits, *window(series, len(residuals)), residuals, candidate)

    @_Once
    def correlation(self) -> float:
        """How many of its samples are worth one independent sample."""
        independent = LEVEL_ERROR * self.candidate.noise * math.sqrt(1 / self.split + 1 / self.length)
        return min(max(self.candidate.error / independent, 1.0) ** 2, self.min_size) if independent else 1.0

    @_Once
    def margin(self) -> float:
        """By how much one fit must beat another to be believed."""
        noise = max(self.candidate.noise, self.series.resolution)
        return self.limits.decisive * noise * math.sqrt(self.correlation)

    def step_in(self, values: Floats) -> float:
        """How far the median of `values` moves at the split."""
        return median(values[self.split :]) - median(values[: self.split])

    @_Once
    def clipped(self) -> Floats:
        """The residuals with their spikes cut short, so that sums of deviations keep their precision."""
        reach = 10 * (abs(self.change) + self.candidate.noise)
        return np.minimum(np.maximum(self.residuals, self.candidate.before - reach), self.candidate.before + reach)

    @_Once
    def levels(self) -> Floats:
        return with_model(self.series, self.times, self.residuals)

    @_Once
    def step_cost(self) -> float:
        return step_cost(self.clipped, self.split, self.candidate.before, self.candidate.after)

    @_Once
    def ramp(self) -> Ramp:
        return fit_ramp(self.clipped, self.split, self.min_size // 2)

    @_Once
    def best_cost(self) -> float:
        return min(self.step_cost, self.ramp.cost)

    @_Once
    def gradual(self) -> bool:
        """Whether it is clearly a ramp."""
        return self.ramp.cost + self.margin < self.step_cost

    @_Once
    def abrupt(self) -> bool:
        """Whether it is clearly a step."""
        return self.step_cost + self.margin <= self.ramp.cost

    @_Once
    def ramp_ends(self) -> tuple[int, int]:
        """Where the old level ends, and where enough of the new begins to measure it."""
        return self.ramp.start, min(self.ramp.end, len(self.times) - self.min_size // 3)

    @_Once
    def onset(self) -> int:
        """The first sample at which the ramp has risen out of the noise, by half of it."""
        ramp = self.ramp
        rise = abs(ramp.high - ramp.low) / (ramp.end - ramp.start + 1)
        noise = median_distance(self.residuals[: max(ramp.start, self.min_size // 2)])
        return min(ramp.start + int(min(noise / 2 / rise, ramp.end) if rise else 0), self.split)

    @_Once
    def spreads(self) -> tuple[float, float]:
        """The median distance between residuals, on each side."""
        return median_distance(self.residuals[: self.split]), median_distance(self.residuals[self.split :])

    @_Once
    def spread_ratio(self) -> float:
        before, after = self.spreads
        return after / before if before else math.inf

    @_Once
    def figures(self) -> tuple[float, float]:
        """`before` and `after`, as an event would give them."""
        if self.candidate.view == SPREAD_VIEW:
            before, after = (abs(units.size_at(self.series, median(self.values), each)) for each in self.spreads)
            return before, after
        return self.medians(*(self.ramp_ends if self.gradual else (self.split, self.split)))

    def medians(self, old_end: int, new_start: int, modelled: bool | None = None) -> tuple[float, float]:
        """In the metric's unit. On a cycle or a trend, `before` is where the new samples would have been."""
        series, old_end = self.series, max(old_end, self.min_size // 2)
        after = median(self.values[new_start:])
        if not ((series.cycle_hours or series.slope) if modelled is None else modelled):
            return median(self.values[:old_end]), after
        change = median(self.residuals[new_start:]) - median(self.residuals[:old_end])
        before = units.moved(series, after, -change)
        before = 0.0 if units.is_rounding(after - before, after, exact=False) else before
        # The model knows no floor, and may expect less than nothing.
        if before < 0 and (lowest := float(self.values.min())) >= 0:
            before = lowest if lowest < after else 0.0
        return before, after
