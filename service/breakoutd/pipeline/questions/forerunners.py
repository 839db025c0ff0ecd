"""What a new version's series are compared with, having no past of their own: the series whose place they take."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import median
from typing import ClassVar

import numpy as np
from pydantic import BaseModel

from breakoutd.logs import series_name
from breakoutd.pipeline.merging import COMPANIONS, NOT_OF_A_SERVICE
from breakoutd.pipeline.questions.base import Question
from breakoutd.pipeline.questions.since_deploy import PEERS_OF_A_SHARD, SAMPLES_BEFORE, STOPPED_INTERVALS, held, selects
from breakoutd.pipeline.shard import Shard

USUAL_PERCENTILES = (10, 90)
LEEWAY = 0.1
"""Two processes of one version differ by about this share."""

Range = tuple[float, float]


def role(metric: str, labels: Mapping[str, str], process_labels: Sequence[str]) -> str:
    """A series' name without the labels that a deploy changes."""
    plain = {name.replace(".", "_"): value for name, value in labels.items()}
    passing = {"track", *process_labels, *filter(COMPANIONS.fullmatch, plain)}
    return series_name(metric, {name: value for name, value in plain.items() if name not in passing})


class Forerunners(BaseModel):
    ranges: dict[str, list[Range]] = {}
    """By role, where each of them usually is."""

    def usual(self, name: str) -> Range | None:
        """Of a typical one, so that a single sick process excuses nothing."""
        if not (ranges := self.ranges.get(name)):
            return None
        low, high = (median(ends) for ends in zip(*ranges, strict=True))
        return low, high


def departure(level: float, usual: Range) -> str | None:
    """Which way a level lies outside what is usual, if it does."""
    low, high = usual
    return "up" if level > high + LEEWAY * abs(high) else "down" if level < low - LEEWAY * abs(low) else None


class ForerunnersQuery(Question[Forerunners], BaseModel):
    """Asks for the series of these roles that `labels` does not select, and that were running at `since`."""

    name: ClassVar[str] = "forerunners"
    reply: ClassVar[type[BaseModel]] = Forerunners

    since: int
    labels: list[tuple[str, str]]
    metrics: set[str]
    roles: set[str]
    process_labels: list[str]

    def put_to(self, shard: Shard) -> Forerunners:
        ranges: dict[str, list[Range]] = defaultdict(list)
        metrics = {metric for metric in self.metrics if not NOT_OF_A_SERVICE.search(metric)}
        others = (one for one in held(shard) if one.metric in metrics and not selects(self.labels, one.labels))
        for series in sorted(others, key=lambda one: one.id):
            name = role(series.metric, series.labels, self.process_labels)
            if name not in self.roles or len(ranges[name]) >= PEERS_OF_A_SHARD:
                continue
            with shard.lock:
                row = shard.row_of.get(series.id)
                if row is None or shard.members(row) is not None:  # A merged series holds the new version too.
                    continue
                (times, values), samples = shard.bank.window(row), shard.status(row).samples
            if len(times) < SAMPLES_BEFORE:
                continue
            interval = max(1, int(np.median(np.diff(times))))
            first = times[0] - (samples - len(times)) * interval
            if first < self.since <= times[-1] + STOPPED_INTERVALS * interval:
                low, high = np.percentile(values, USUAL_PERCENTILES).tolist()
                ranges[name].append((low, high))
        return Forerunners(ranges=ranges)

    def merge(self, replies: list[Forerunners]) -> Forerunners:
        ranges: dict[str, list[Range]] = defaultdict(list)
        for reply in replies:
            for name, some in reply.ranges.items():
                ranges[name] += some
        return Forerunners(ranges=ranges)
