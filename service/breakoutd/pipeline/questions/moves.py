"""Which series moved at a moment: the question behind suspects, put to the windows of every shard."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from breakoutd.index.suspects import MoveKind
from breakoutd.pipeline.questions.base import Question
from breakoutd.pipeline.shard import Shard
from breakoutd.samples import Series
from edm.stream.movement import DISTANCE, STRENGTH, movements

ROWS_AT_ONCE = 1024
"""A few milliseconds under the shard's lock."""
MOST_MOVES = 1000
LEAST_DISTANCE = 0.5
"""In units of the noise. Anything less is no evidence."""
SAMPLED = 200
"""Series enough to tell which labels nearly all have."""


class Move(NamedTuple):
    id: int
    metric: str
    labels: dict[str, str]
    strength: float
    distance: float
    before: float
    after: float
    unit: str | None = None
    kind: MoveKind = "shift"


class Moves(BaseModel):
    selected: int = 0
    compared: int = 0
    """Those of the selected series that have enough samples on both sides of the moment."""
    moves: list[Move] = []
    """The strongest first."""
    sample: list[tuple[int, dict[str, str]]] = []
    """The labels of the selected series with the lowest ids. Ids are hashes, so this is fair, and always the same."""


class MoveQuery(Question[Moves], BaseModel):
    name = "moves"
    reply = Moves

    at: int
    by: str | None = None
    """Only series that have this label."""
    labels: list[tuple[str, str]] = []

    def put_to(self, shard: Shard) -> Moves:
        with shard.lock:
            chosen, ignored = list(shard.series_at.values()), {shard.series_at[row].id for row in shard.ignored}
        if ignored or self.by:
            chosen = [one for one in chosen if one.id not in ignored and (not self.by or self.by in one.labels)]
        for name, value in self.labels:
            chosen = [one for one in chosen if one.labels.get(name) == value]
        series, results = measure(shard, chosen, self.at)
        ids = np.array([one.id for one in series], np.uint64)
        moved = np.flatnonzero(results[:, DISTANCE] >= LEAST_DISTANCE)
        strongest = moved[np.lexsort((ids[moved], -results[moved, STRENGTH]))[:MOST_MOVES]]
        with shard.lock:
            moves = [
                Move(one.id, one.metric, one.labels, *results[i].tolist())._replace(unit=shard.windows.unit(row))
                for i in strongest
                if (row := shard.row_of.get((one := series[i]).id)) is not None
            ]
        return Moves.model_construct(
            selected=len(series),
            compared=int(np.isfinite(results[:, DISTANCE]).sum()),
            moves=moves,
            sample=[(series[i].id, series[i].labels) for i in np.argsort(ids)[:SAMPLED]],
        )

    def merge(self, replies: list[Moves]) -> Moves:
        return Moves.model_construct(
            selected=sum(reply.selected for reply in replies),
            compared=sum(reply.compared for reply in replies),
            moves=sorted((move for reply in replies for move in reply.moves), key=strongest_first)[:MOST_MOVES],
            sample=heapq.nsmallest(SAMPLED, (one for reply in replies for one in reply.sample), lambda one: one[0]),
        )


def strongest_first(move: Move) -> tuple[float, int]:
    return -move.strength, move.id


def measure(shard: Shard, chosen: Sequence[Series], at: int | None) -> tuple[list[Series], NDArray[np.float64]]:
    """The series that the shard still holds, and their `movements`. Takes its lock for a few at a time."""
    series, results = [], [np.empty((0, 4))]
    for start in range(0, len(chosen), ROWS_AT_ONCE):
        with shard.lock:
            held = [one for one in chosen[start : start + ROWS_AT_ONCE] if one.id in shard.row_of]
            results.append(movements(shard.bank, np.array([shard.row_of[one.id] for one in held], np.int32), at))
        series += held
    return series, np.concatenate(results)
