"""Questions about live series, answered from the shards that hold them."""

import heapq
from collections import Counter
from datetime import datetime
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from breakoutd.clock import to_datetime
from breakoutd.pipeline.questions.base import Question
from breakoutd.pipeline.questions.moves import measure
from breakoutd.pipeline.shard import Shard
from breakoutd.samples import Series
from edm.stream.movement import STRENGTH

OVER_ANY_STRENGTH = 100

SERIES_EXAMPLE: dict[str, Any] = {
    "series_id": "9b1e6c0d42f7a358",
    "metric": "api.latency_ms",
    "labels": {"host": "web-1"},
    "alerting": False,
    "reason": "warming up: 37 of 120 samples",
    "samples": 37,
    "last_timestamp": "2024-01-01T03:00:00Z",
    "last_value": 41.7,
    "unit": "ms",
    "reading": "gauge",
    "dropped": {"late": 2},
    "members": None,
    "learned": {"cycle": None, "trend_per_hour": None, "noise": None, "level": None},
    "smallest_change": None,
    "statistic": None,
    "forming": None,
}


class Learned(BaseModel):
    """What the detector knows of a series, in the metric's own unit. Null where it knows nothing yet."""

    cycle: str | None
    trend_per_hour: float | None
    noise: float | None
    level: float | None


class SeriesState(BaseModel):
    """A metric and its labels, and whether a breakout in it would be reported."""

    model_config = ConfigDict(json_schema_extra={"examples": [SERIES_EXAMPLE]})

    series_id: str
    metric: str
    labels: dict[str, str]
    alerting: bool = Field(description="Whether a breakout would be reported now.")
    reason: str = Field(description="Why, or why not yet.")
    samples: int = Field(description="How many the detector has taken in all.")
    last_timestamp: datetime | None
    last_value: float | None
    unit: str | None = Field(None, description="Of its values, such as `ms` or `B/s`. Null where unknown.")
    reading: str = Field(description="How the values are read: as a gauge, as the rate of a counter, or merged.")
    dropped: dict[str, int] = Field({}, description="Its samples that were not used: `late`, `repeated` or `ahead`.")
    members: int | None = Field(None, description="For a merged series, how many series it now stands for.")
    learned: Learned
    smallest_change: float | None = Field(description="The smallest lasting shift that would alert now.")
    statistic: float | None = Field(None, description="The running EDM statistic at the newest split.")
    forming: str | None = Field(None, description='A change not yet confirmed: "up 40% for 11 of 18 samples".')

    def place(self) -> tuple[str, list[tuple[str, str]]]:
        """Series are listed in this order."""
        return self.metric, list(self.labels.items())


class Answer(BaseModel):
    series: list[SeriesState] = []
    points: list[tuple[datetime, float]] = []
    history: list[tuple[datetime, float]] = []
    metrics: dict[str, int] = {}
    weights: dict[str, float] = {}
    """By id, how notable each of `series` is, where that was asked for."""


class SeriesQuery(Question[Answer], BaseModel):
    """Asks for the series with `series_id`, the counts by metric, or a page of the series that pass the filters."""

    name = "series"
    reply = Answer

    series_id: int | None = None
    count_metrics: bool = False
    metric: str | None = None
    labels: list[tuple[str, str]] = []
    words: list[str] = []
    """Lower-case texts that must each occur in the metric or its labels."""
    after: tuple[str, list[tuple[str, str]]] | None = None
    limit: int = Field(1, ge=1, le=1001)
    notable: list[int] | None = None
    """Asks for the series with these ids first, and then for those that are moving most."""

    def put_to(self, shard: Shard) -> Answer:
        if self.notable is not None:
            return _most_notable(shard, self, self.notable)
        with shard.lock:
            return _ask_one(shard, self)

    def merge(self, replies: list[Answer]) -> Answer:
        weights = {name: weight for answer in replies for name, weight in answer.weights.items()}
        series = sorted(
            (state for answer in replies for state in answer.series),
            key=lambda state: (-weights.get(state.series_id, 0), state.series_id if weights else state.place()),
        )
        counts: Counter[str] = Counter()
        for answer in replies:
            counts.update(answer.metrics)
        return Answer.model_construct(
            series=series[: self.limit],
            points=next((answer.points for answer in replies if answer.series), []),
            history=next((answer.history for answer in replies if answer.series), []),
            metrics=dict(sorted(counts.items())[: self.limit]),
            weights=weights,
        )

    def settled_by(self, reply: Answer) -> bool:
        return self.series_id is not None and bool(reply.series)


def _ask_one(shard: Shard, query: SeriesQuery) -> Answer:
    if query.series_id is not None:
        if (row := shard.row_of.get(query.series_id)) is None:
            return Answer()
        points, history = (
            list(zip(map(to_datetime, times.tolist()), values.tolist(), strict=True))
            for times, values in (shard.bank.window(row), shard.bank.history(row))
        )
        return Answer(series=[_state(shard, row)], points=points, history=history)
    chosen = _filter(list(shard.series_at.values()), query)
    if query.count_metrics:
        counts = Counter(series.metric for series in chosen)
        names = sorted(name for name in counts if query.after is None or name > query.after[0])
        return Answer(metrics={name: counts[name] for name in names[: query.limit]})
    places = ((series.metric, list(series.labels.items()), series.id) for series in chosen)
    first = heapq.nsmallest(query.limit, (p for p in places if query.after is None or p[:2] > query.after))
    return Answer(series=[_state(shard, shard.row_of[number]) for *_, number in first])


def _most_notable(shard: Shard, query: SeriesQuery, first: list[int]) -> Answer:
    with shard.lock:
        chosen = [series for row, series in shard.series_at.items() if row not in shard.ignored]
    chosen, results = measure(shard, _filter(chosen, query), None)
    ids = np.array([series.id for series in chosen], np.uint64)
    weights = np.nan_to_num(results[:, STRENGTH]) + OVER_ANY_STRENGTH * np.isin(ids, np.array(first, np.uint64))
    answer = Answer()
    for place in np.lexsort((ids, -weights))[: query.limit]:
        with shard.lock:
            if (row := shard.row_of.get(chosen[place].id)) is not None:
                answer.series.append(_state(shard, row))
                answer.weights[chosen[place].series_id] = float(weights[place])
    return answer


def _filter(chosen: list[Series], query: SeriesQuery) -> list[Series]:
    if query.metric is not None:
        chosen = [series for series in chosen if series.metric == query.metric]
    for name, value in query.labels:
        chosen = [series for series in chosen if series.labels.get(name) == value]
    if query.words:
        texts = (" ".join([s.metric, *map("=".join, s.labels.items())]).lower() for s in chosen)
        chosen = [s for s, text in zip(chosen, texts, strict=True) if all(map(text.__contains__, query.words))]
    return chosen


def _state(shard: Shard, row: int) -> SeriesState:
    series, status = shard.series_at[row], shard.status(row)
    times, values = shard.bank.window(row)
    return SeriesState(
        series_id=series.series_id,
        metric=series.metric,
        labels=series.labels,
        alerting=status.alerting,
        reason=status.reason,
        samples=status.samples,
        last_timestamp=to_datetime(int(times[-1])) if len(times) else None,
        last_value=float(values[-1]) if len(values) else None,
        unit=shard.windows.unit(row),
        reading=shard.reading(row),
        dropped=shard.dropped(row),
        members=shard.members(row),
        learned=Learned(
            cycle=status.cycle, trend_per_hour=status.trend_per_hour, noise=status.noise, level=status.level
        ),
        smallest_change=status.smallest_change,
        statistic=status.statistic,
        forming=status.forming,
    )
