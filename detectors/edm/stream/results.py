"""What the streaming detector tells its callers."""

from dataclasses import dataclass
from typing import Any, Literal

BreakoutKind = Literal["shift", "ramp", "spread"]


@dataclass(frozen=True, slots=True)
class LiveBreakout:
    """A lasting change. A `Bank` gives times in microseconds, a `StreamDetector` in the form that it was given."""

    timestamp: Any
    """The first sample of the new regime."""
    detected_at: Any
    """The sample that confirmed it."""
    kind: BreakoutKind
    direction: Literal["up", "down"]
    before: float
    """The median before, in the metric's own unit. For a change of spread, the median distance between samples."""
    after: float
    change: float
    relative_change: float | None
    """None where `before` is 0."""
    algorithm: str
    statistic: float
    p_value: float
    reverts: tuple[Any, BreakoutKind] | None = None
    """The timestamp and kind of the earlier breakout of this series that this one undoes."""
    severity: Literal["major", "minor"] = "major"
    """Major is worth a person's attention. Minor is real, but small or usual for this series."""
    reason: str = ""
    major_at: Any = None
    """The sample that made it major."""


Breakout = LiveBreakout
"""Its name in the first release, which pickles hold."""


@dataclass(frozen=True, slots=True)
class Status:
    """What has been learned about a series. Sizes are in the metric's own unit, and None while it warms up."""

    alerting: bool
    reason: str
    """Why it is or is not alerting: "watching", or "warming up: 37 of 120 samples"."""
    samples: int
    """How many it has taken in all."""
    cycle: str | None = None
    trend_per_hour: float | None = None
    noise: float | None = None
    level: float | None = None
    smallest_change: float | None = None
    """About the smallest rise that would very likely be reported, if it began now and lasted."""
    statistic: float | None = None
    """EDM's statistic for a split `min_size` samples ago, with distances in noises. Near 0 where nothing changes."""
    forming: str | None = None
    """A change that is not reported yet, and why: "up 40% for 11 of 18 samples"."""


@dataclass(frozen=True, slots=True)
class Outcome:
    """What came of a batch of samples."""

    breakouts: list[tuple[int, LiveBreakout]]
    """Each with its row, in the order of the samples that confirmed them. One that proves major comes again."""
    late: int
    """Samples dropped for being older than their series' newest."""
    repeated: int
    """Samples dropped because their series' window already has that timestamp."""
    failed: list[tuple[int, Exception]]
    """Rows that raised an error, and were reset at that sample."""
