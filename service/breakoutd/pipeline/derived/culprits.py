"""Which members of a merged series changed: from a thin record of its latest rounds."""

from array import array
from collections import defaultdict
from collections.abc import Mapping
from math import isnan
from statistics import median
from typing import NamedTuple, Protocol

import msgspec

from breakoutd.events import MOST_MEMBERS
from breakoutd.pipeline.paging import told_at
from edm.stream.results import LiveBreakout

EVERY, KEPT = 4, 16
"""Every fourth round is noted, and 16 are looked at. By default a breakout is confirmed in about 20 rounds."""
LEAST_SHARE = 1 / 3
"""Of the largest member's change, for another to be named."""
REMEMBERED = 4
"""Breakouts whose members are kept, for when they prove major."""


class Labelled(Protocol):
    labels: dict[str, str]


class Changed(NamedTuple):
    members: list[dict[str, str]]
    replaced: bool
    """Whether most of the members are new since it began."""


class Culprits(msgspec.Struct, array_like=True):
    rounds: list[tuple[int, bytes, bytes]] = []
    """A time, members' numbers and their values."""
    labels: dict[int, dict[str, str]] = {}
    count: int = 0
    told: dict[int, Changed] = {}

    def note(self, time: int, numbers: list[int], values: list[float], members: Mapping[int, Labelled]) -> None:
        self.count += 1
        if self.count % EVERY:
            return
        if found := {number: value for number, value in zip(numbers, values, strict=True) if not isnan(value)}:
            self.rounds.append((time, array("Q", found).tobytes(), array("d", found.values()).tobytes()))
            self.labels |= {number: members[number].labels for number in found.keys() - self.labels.keys()}

    def trim(self) -> None:
        """Call it only once the detector has taken every round, so that `changed` does not depend on batching."""
        if len(self.rounds) > KEPT + EVERY:
            del self.rounds[: -KEPT - 1]
            named = {number for _, numbers, _ in self.rounds for number in array("Q", numbers)}
            self.labels = {number: labels for number, labels in self.labels.items() if number in named}

    def changed(self, breakout: LiveBreakout, adds_up: bool) -> Changed:
        if breakout.timestamp not in self.told:
            self.told[breakout.timestamp] = self._compare(breakout, adds_up)
            if len(self.told) > REMEMBERED:
                del self.told[next(iter(self.told))]
        return self.told[breakout.timestamp]

    def undoes_replacement(self, breakout: LiveBreakout) -> bool:
        undone = self.told.get(breakout.reverts[0]) if breakout.reverts else None
        return undone is not None and undone.replaced

    def _compare(self, breakout: LiveBreakout, adds_up: bool) -> Changed:
        rounds = [one for one in self.rounds if one[0] <= told_at(breakout)][-KEPT:]
        began = max(breakout.timestamp, rounds[min(EVERY, len(rounds) - 1)][0]) if rounds else 0
        sides: tuple[dict[int, list[float]], ...] = defaultdict(list), defaultdict(list)
        for time, numbers, values in rounds:
            for number, value in zip(array("Q", numbers), array("d", values), strict=True):
                sides[time >= began][number].append(value)
        figure = (lambda values: max(values) - min(values)) if breakout.kind == "spread" else median
        before, after = ({number: figure(values) for number, values in side.items()} for side in sides)
        first, last = (set(array("Q", rounds[at][1])) if rounds else set() for at in (0, -1))
        # The first pods of a rolling deploy may be up before the whole has moved.
        before = {number: value for number, value in before.items() if number in first}
        if not before:
            return Changed([], False)
        # A new member is compared with those before it, unless it came on top of them all.
        usual = 0.0 if adds_up and before.keys() <= after.keys() else median(before.values())
        moves = {number: value - before.get(number, usual) for number, value in after.items()}
        if adds_up and len(after) < len(before):
            moves |= {number: -before[number] for number in before.keys() - after.keys()}
        sign = 1 if breakout.direction == "up" else -1
        ranked = sorted((-sign * move, number) for number, move in moves.items() if sign * move > 0)[:MOST_MEMBERS]
        return Changed(
            [self.labels[number] for move, number in ranked if move <= ranked[0][0] * LEAST_SHARE],
            2 * len(last - first) > len(last),
        )
