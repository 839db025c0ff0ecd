"""A merged series: the members of each of its rounds become one value."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from statistics import median

import msgspec
import numpy as np

from breakoutd.pipeline.counters.readings import MEAN, RATE
from breakoutd.pipeline.derived.culprits import Culprits
from breakoutd.pipeline.derived.histograms import Histograms
from breakoutd.pipeline.derived.rounds import UNCHANGED, Tables
from breakoutd.pipeline.flow import PLAIN
from breakoutd.rules import Function
from breakoutd.samples import BUCKETS, Kind, Series

FUNCTIONS: dict[Function, Callable[[Sequence[float]], float]] = {
    "sum": sum,
    "median": median,
    "mean": lambda values: sum(values) / len(values),
    "min": min,
    "max": max,
}

Quantiles = tuple[tuple[Series, float], ...]


class Output(msgspec.Struct, gc=False):
    """A sample of a series that no producer sends. NaN says that its sources were heard, but gave no value."""

    series: Series
    time: int
    value: float
    mark: int = PLAIN


class Member(msgspec.Struct, gc=False):
    row: int
    labels: dict[str, str]
    """Those that the whole lacks."""


class Whole:
    """For buckets, its series is the one that stands for them all. What kernels need of it is at `row` in `tables`."""

    def __init__(self, series: Series, quantiles: Quantiles, tables: Callable[[], Tables]) -> None:
        self.series, self.quantiles, self._tables = series, quantiles, tables
        self.has_buckets, self.is_mean = series.kind in BUCKETS, series.metric.endswith("_mean")
        self.row = 0
        self.function: Function | None = None
        self.members: dict[int, Member] = {}
        self.culprits: dict[str, Culprits] = defaultdict(Culprits)
        """By the metric that it gives."""

    def of_values(
        self, time: int, reading: int, weighed: bool, numbers: list[int], values: list[float], weights: list[float]
    ) -> Output:
        self.culprits[self.series.metric].note(time, numbers, values, self.members)
        if not values:
            return Output(self.series, time, math.nan)
        if self._pools(reading, weighed):
            # Sorted, because rounding would otherwise depend on which member came first.
            pairs = sorted(zip(values, weights, strict=True))
            weight = sum([weight for _, weight in pairs]) or math.nan
            return Output(self.series, time, sum([value * (part / weight) for value, part in pairs]))
        return Output(self.series, time, FUNCTIONS[self.applied(reading)](sorted(values)))

    def of_reports(self, time: int, numbers: list[int], reports: list[float], histograms: Histograms) -> list[Output]:
        outputs = []
        for series, quantile in self.quantiles:
            *each, value = histograms.quantiles(reports, quantile)
            self.culprits[series.metric].note(time, numbers, each, self.members)
            if self.function and self.function != "sum":
                values = sorted(one for one in each if not math.isnan(one))
                value = FUNCTIONS[self.function](values) if values else math.nan
            outputs.append(Output(series, time, value))
        return outputs

    @property
    def size(self) -> int:
        """How many members the last round had."""
        return self._field("size")

    @property
    def dropped(self) -> dict[str, int]:
        return {reason: count for reason in ("late", "ahead") if (count := self._field(reason))}

    def is_rate(self, reading: int | None = None) -> bool:
        """Of its latest round, or under an earlier `reading`."""
        if reading is None and (reading := self._field("former_reading")) == UNCHANGED:
            reading = self._field("reading")
        return reading == RATE or self.series.kind in (Kind.RATE, Kind.RATE_OR_TOTAL)

    def applied(self, reading: int | None = None) -> Function:
        return self.function or ("sum" if self.is_rate(reading) else "median")

    def adds_up(self, reading: int | None) -> bool:
        return self.applied(reading) == "sum" and not self._is_pooled()

    def describe(self) -> str:
        if self._is_pooled():
            return f"{'quantile' if self.has_buckets else 'mean'} of its members' new observations, pooled"
        part = "quantiles" if self.has_buckets else "means" if self._field("reading") == MEAN else "values"
        return f"{self.applied()} of its members' {'rates per second' if self.is_rate() else part}"

    def _is_pooled(self) -> bool:
        counts = self._tables().members["count"][[member.row for member in self.members.values()]]
        return self._pools(self._field("reading"), not np.isnan(counts).all())

    def _pools(self, reading: int, weighed: bool) -> bool:
        return self.function in (None, "sum") and (self.has_buckets or reading == MEAN or (self.is_mean and weighed))

    def _field(self, name: str) -> int:
        return int(self._tables().wholes[name][self.row])
