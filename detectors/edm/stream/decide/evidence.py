"""A candidate and its regime, laid out for judging. Candidates are rare, so from here on the code is plain NumPy."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from edm.kernels.order_statistics import Floats, median
from edm.stream.decide.candidates import LEVEL_ERROR, Candidate
from edm.stream.state.layout import Row, Series, Times, record, window
from edm.stream.window.residuals import regime_residuals

DECISIVE = 4.0
"""One fit beats another if its total absolute deviation is less by this many noises: odds of about 100 to 1."""


@dataclass(frozen=True, slots=True)
class Evidence:
    """The samples that were examined, oldest first, and the candidate among them."""

    series: Series
    min_size: int
    times: Times
    values: Floats
    residuals: Floats
    candidate: Candidate

    @classmethod
    def gather(cls, row: Row, candidate: Candidate) -> Self:
        series, (times, values) = record(row), window(row)
        residuals = regime_residuals(series)[-candidate.samples :]
        count = len(residuals)
        return cls(series, int(series["min_size"]), times[-count:], values[-count:], residuals, candidate)

    @property
    def split(self) -> int:
        return self.candidate.split

    @property
    def length(self) -> int:
        """How many samples the change has lasted."""
        return len(self.times) - self.split

    @property
    def change(self) -> float:
        return self.candidate.after - self.candidate.before

    @property
    def correlation(self) -> float:
        """How many of its samples are worth one independent sample."""
        independent = LEVEL_ERROR * self.candidate.noise * math.sqrt(1 / self.split + 1 / self.length)
        return min(max(self.candidate.error / independent, 1.0) ** 2, self.min_size) if independent else 1.0

    @property
    def margin(self) -> float:
        """By how much one fit must beat another to be believed."""
        return DECISIVE * max(self.candidate.noise, float(self.series["resolution"])) * math.sqrt(self.correlation)

    def step_in(self, values: Floats) -> float:
        """How far the median of `values` moves at the split."""
        return median(values[self.split :]) - median(values[: self.split])

    def tamed(self) -> Floats:
        """The residuals with their spikes cut short, so that sums of deviations keep their precision."""
        reach = 10 * (abs(self.change) + self.candidate.noise)
        return np.minimum(np.maximum(self.residuals, self.candidate.before - reach), self.candidate.before + reach)
