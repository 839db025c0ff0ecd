"""What a verdict on a deploy asks of live series: whether enough has been seen, and how their peers have moved."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import ClassVar

import numpy as np
from pydantic import BaseModel

from breakoutd.logs import series_name
from breakoutd.pipeline.merging import naming_a_process
from breakoutd.pipeline.questions.base import Question
from breakoutd.pipeline.shard import Shard
from breakoutd.rules import Rule, treatment
from breakoutd.samples import SECOND, Series
from edm.stream.policy import Policy, length_of
from edm.stream.state.layout import WARM_UP_IN_MIN_SIZES

ENOUGH_MIN_SIZES = 2
ENOUGH_MAJOR_AFTERS = 1.2
"""By then, a change that came with the deploy has had the samples and the time to become major."""
PATIENCE = 3
"""A change that is forming holds a verdict up for this many times as long. Among many series, one always is."""
STOPPED_INTERVALS = 5
"""A series whose last sample is this long before a deploy had stopped already."""
PEERS_OF_A_SHARD = 50
"""For each metric. They are taken by id, which is a hash, so they are a fair sample."""
FEWEST_SAMPLES, SAMPLES_BEFORE = 5, 20
"""For a peer's medians."""
MOST_NEWCOMERS = 5000


def selects(wanted: Sequence[tuple[str, str]], labels: Mapping[str, str]) -> bool:
    return all(labels.get(name) == value for name, value in wanted)


def time_to_prove(policy: Policy) -> int:
    return round(ENOUGH_MAJOR_AFTERS * length_of(policy.major_after))


class Count(BaseModel):
    """Some series, and what is to be said of the first by name."""

    size: int = 0
    example: str = ""

    def plus(self, size: int, example: str) -> "Count":
        return Count(size=self.size + size, example=min(filter(None, (self.example, example)), default=""))


class Newcomer(BaseModel):
    """A selected series that had not warmed up by the deploy."""

    metric: str
    labels: dict[str, str]
    level: float
    is_process: bool = False
    waiting: str = ""
    """Why it has not been seen for long enough since, if it has not."""


class Progress(BaseModel):
    counts: dict[str, Count] = {}
    """By "seen" (enough, and nothing is forming), "waiting", and "unwatched" (it could not have shown a change).

    The unwatched `newcomers` that are still waited for are also counted as "arriving".
    """
    newcomers: list[Newcomer] = []
    """Those of single processes last, so that they crowd out no other."""
    interval: int | None = None
    """The shortest between samples."""
    patient_until: int | None = None
    """The oldest of the newest samples, among the series that may still hold the verdict up."""

    def count(self, state: str) -> Count:
        return self.counts.get(state, Count())


class ProgressQuery(Question[Progress], BaseModel):
    name: ClassVar[str] = "progress"
    reply: ClassVar[type[BaseModel]] = Progress
    after_publishing: ClassVar[bool] = True

    since: int
    metric: str | None
    labels: list[tuple[str, str]]
    rules: list[Rule]
    process_labels: list[str]

    def put_to(self, shard: Shard) -> Progress:
        found = []
        for series in held(shard):
            if self.metric in (None, series.metric) and selects(self.labels, series.labels):
                with shard.lock:
                    if (row := shard.row_of.get(series.id)) is not None and row not in shard.ignored:
                        found.append(self._of_one(shard, row, series))
        return self.merge(found)

    def merge(self, replies: list[Progress]) -> Progress:
        counts: dict[str, Count] = {}
        for reply in replies:
            for state, count in reply.counts.items():
                counts[state] = counts.get(state, Count()).plus(count.size, count.example)
        newcomers = sorted((one for reply in replies for one in reply.newcomers), key=lambda one: one.is_process)
        return Progress(
            counts=counts,
            newcomers=newcomers[: MOST_NEWCOMERS + 1],
            interval=min((one.interval for one in replies if one.interval), default=None),
            patient_until=min((one.patient_until for one in replies if one.patient_until), default=None),
        )

    def _of_one(self, shard: Shard, row: int, series: Series) -> Progress:
        def said(state: str, why: str) -> dict[str, Count]:
            return {state: Count(size=1, example=f"{series_name(series.metric, series.labels)}: {why}")}

        policy = treatment(self.rules, series.metric, series.labels).policy
        (times, values), status = shard.bank.window(row), shard.status(row)
        if len(times) < 2:
            return Progress(counts=said("unwatched", status.reason))
        newest, interval = int(times[-1]), max(1, int(np.median(np.diff(times))))
        after = int((times >= self.since).sum()) + max(0, int(times[0]) - self.since) // interval
        after = min(after, status.samples)  # It may have begun later, and not have lost samples from its window.
        is_process = bool(naming_a_process(series.labels, self.process_labels))
        is_silent = status.reason.startswith("silent")
        if (is_silent and newest < self.since - STOPPED_INTERVALS * interval) or (
            is_process and (is_silent or not after)
        ):
            return Progress()  # It had stopped before, or the deploy replaced it and its merged series stands for it.
        is_new = status.level is None or status.samples - after < round(WARM_UP_IN_MIN_SIZES * policy.min_size)
        needed, lasting = ENOUGH_MIN_SIZES * policy.min_size, time_to_prove(policy)
        is_patient = after < PATIENCE * needed or newest - self.since < PATIENCE * lasting
        if is_silent:
            why = status.reason
        elif after < needed:
            why = f"{after} of {needed} samples"
        elif newest - self.since < lasting:
            why = f"{(newest - self.since) // SECOND} of {lasting // SECOND} seconds"
        else:
            why = (status.forming or ("" if status.alerting or is_new else status.reason)) if is_patient else ""
        if is_new:
            unwatched = said("unwatched", "not yet warmed up at that time")
            level = float(np.median(values[-policy.min_size :]))
            new = Newcomer(metric=series.metric, labels=series.labels, level=level, is_process=is_process, waiting=why)
            return Progress(counts=unwatched | (said("arriving", why) if why else {}), newcomers=[new])
        counts = said("waiting" if why else "seen", why)
        return Progress(counts=counts, interval=interval, patient_until=newest if is_patient else None)


class Change(BaseModel):
    id: str
    metric: str
    began: int
    confirmed: int


class Peer(BaseModel):
    series_id: str
    labels: dict[str, str]
    medians: dict[str, tuple[float, float] | None]
    """Before and after each change that it lived through, by id. None where its window has moved on."""


class Peers(BaseModel):
    items: list[Peer] = []


class PeersQuery(Question[Peers], BaseModel):
    """Asks for the series of the changes' metrics that `labels` does not select."""

    name: ClassVar[str] = "peers"
    reply: ClassVar[type[BaseModel]] = Peers

    labels: list[tuple[str, str]]
    changes: list[Change]

    def put_to(self, shard: Shard) -> Peers:
        by_metric: dict[str, list[Series]] = {change.metric: [] for change in self.changes}
        for series in held(shard):
            if series.metric in by_metric and not selects(self.labels, series.labels):
                by_metric[series.metric].append(series)
        return Peers(items=[peer for some in by_metric.values() for peer in self._peers(shard, some)])

    def merge(self, replies: list[Peers]) -> Peers:
        return Peers(items=[peer for reply in replies for peer in reply.items])

    def _peers(self, shard: Shard, candidates: list[Series]) -> Iterator[Peer]:
        for series in sorted(candidates, key=lambda one: one.id)[:PEERS_OF_A_SHARD]:
            may_include_selected = all(series.labels.get(name, value) == value for name, value in self.labels)
            with shard.lock:
                row = shard.row_of.get(series.id)
                if row is None or (may_include_selected and shard.members(row) is not None):
                    continue
                (times, values), samples = shard.bank.window(row), shard.status(row).samples
            medians: dict[str, tuple[float, float] | None] = {}
            for change in (change for change in self.changes if change.metric == series.metric):
                before = values[times < change.began][-SAMPLES_BEFORE:]
                after = values[(times >= change.began) & (times <= change.confirmed)]
                if min(len(before), len(after)) >= FEWEST_SAMPLES:
                    medians[change.id] = median(before.tolist()), median(after.tolist())
                elif len(before) < FEWEST_SAMPLES and samples > len(times):
                    medians[change.id] = None
            yield Peer(series_id=series.series_id, labels=series.labels, medians=medians)


def held(shard: Shard) -> list[Series]:
    with shard.lock:
        return list(shard.series_at.values())
