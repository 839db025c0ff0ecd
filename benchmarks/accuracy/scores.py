"""Alarms against known changes."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.cases import Case

NEAR = 30
"""A hit is placed within this many samples of the change."""
IN_TIME = 120
"""A hit is raised within this many samples of the change's end."""


class Alarm(NamedTuple):
    placed: int
    raised: int


@dataclass
class Score:
    samples: int = 0
    missed: int = 0
    false_alarms: int = 0
    delays: list[int] = field(default_factory=list)
    misplacements: list[int] = field(default_factory=list)

    @property
    def f1(self) -> float:
        hits = len(self.delays)
        return 2 * hits / (2 * hits + self.missed + self.false_alarms) if hits + self.missed else np.nan

    @property
    def recall(self) -> float:
        return len(self.delays) / (len(self.delays) + self.missed) if self.delays or self.missed else np.nan

    @property
    def false_rate(self) -> float:
        """Per 10,000 samples."""
        return 10_000 * self.false_alarms / self.samples

    @property
    def delay(self) -> float:
        return float(np.median(self.delays)) if self.delays else np.nan

    @property
    def misplacement(self) -> float:
        """The 90th percentile."""
        return float(np.quantile(self.misplacements, 0.9)) if self.delays else np.nan


def score(results: Iterable[tuple[Case, list[Alarm]]]) -> Score:
    """Each change takes the first alarm that fits it. Alarms left over are false."""
    total = Score()
    for case, alarms in results:
        left = [alarm for alarm in alarms if alarm.placed >= case.learning]
        for first, last in case.changes:
            in_time = (alarm for alarm in left if first <= alarm.raised <= last + IN_TIME)
            fitting = (alarm for alarm in in_time if first - NEAR <= alarm.placed <= last + NEAR)
            if (hit := next(fitting, None)) is None:
                total.missed += 1
                continue
            left.remove(hit)
            total.delays.append(hit.raised - first)
            total.misplacements.append(max(first - hit.placed, hit.placed - last, 0))
        total.samples += len(case.values) - case.learning
        total.false_alarms += len(left)
    return total
