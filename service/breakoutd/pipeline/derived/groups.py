"""The merged series of a shard, in groups that share a queue. Kernels take the samples; this class keeps their tables,
and turns the rounds that they close into values."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from breakoutd.pipeline.counters.readings import GAUGE, ON_TRIAL
from breakoutd.pipeline.derived.histograms import Histograms
from breakoutd.pipeline.derived.rounds import MEMBER, NEW_MEMBER, UNCHANGED, USUAL_INTERVAL, WHOLE, Closed, Tables
from breakoutd.pipeline.derived.tables import Records, Table, chain, free, grown
from breakoutd.pipeline.derived.turns import GROUP, SENDER, WAITING, take_turns
from breakoutd.pipeline.derived.whole import FUNCTIONS, Member, Output, Quantiles, Whole
from breakoutd.pipeline.flow import NEVER, RESTART, Flow, with_room
from breakoutd.rules import Function
from breakoutd.samples import Kind, Series

COUNT = 0
"""The number of a histogram's count, which has its turn before the sum of the same time."""
CODES = (None, *FUNCTIONS)
"""Kernels know a function by its place here."""
NONE_DUE = np.zeros(0, np.int64)


@dataclass(slots=True)
class Group:
    row: int
    wholes: dict[int, Whole] = field(default_factory=dict)
    """By `number_of` their series."""
    sources: int = 0


class Groups:
    def __init__(
        self,
        histograms: Histograms,
        quantiles_of: Callable[[Series], Quantiles],
        failed: Callable[[Series, Exception], None],
    ) -> None:
        self.histograms, self._quantiles_of, self._failed = histograms, quantiles_of, failed
        self.by_route: dict[int, Group] = {}
        """By the route of their wholes."""
        self._groups, self._wholes, self._senders = Table[int](GROUP), Table[Whole](WHOLE), Table[Whole](SENDER)
        self._members, self.waiting = np.array([NEW_MEMBER], MEMBER), np.zeros(1, WAITING)
        self._serials = count(1)
        self._closed: set[Whole] = set()

    def tables(self) -> Tables:
        """They hold until something is added."""
        return Tables(self._groups.records, self._wholes.records, self._senders.records, self._members, self.waiting)

    def group(self, route: int) -> Group:
        """Like `whole` and `member`, it adds one that is not there."""
        if route not in self.by_route:
            self.by_route[route] = Group(self._groups.add(route, head=NEVER, previous=NEVER, done=NEVER, wake=NEVER))
        return self.by_route[route]

    def whole(self, series: Series, function: Function | None) -> Whole:
        group, number = self.by_route[series.route], number_of(series)
        if (whole := group.wholes.get(number)) is None:
            whole = group.wholes[number] = Whole(series, self._quantiles_of(series), self.tables)
            heads = self._groups.records["wholes"]
            whole.row = heads[group.row] = self._wholes.add(
                whole,
                number=number,
                group=group.row,
                next=heads[group.row],
                began=NEVER,
                interval=USUAL_INTERVAL,
                reading=GAUGE if whole.has_buckets else ON_TRIAL,
                former_reading=UNCHANGED,
                has_buckets=whole.has_buckets,
                is_mean=whole.is_mean,
                likely_counter=series.kind == Kind.LIKELY_COUNTER,
            )
        whole.function, self._wholes.records["function"][whole.row] = function, CODES.index(function)
        return whole

    def member(self, whole: Whole, number: int, labels: dict[str, str]) -> int:
        if number not in whole.members:
            group, heads = self.by_route[whole.series.route], self._groups.records["senders"]
            row = heads[group.row] = self._senders.add(
                whole, newest=NEVER, number=number, serial=next(self._serials), whole=whole.row, next=heads[group.row]
            )
            self._members = with_room(self._members, row)
            self._members[row], whole.members[number] = NEW_MEMBER, Member(row, labels)
            self._pair(group, number)
        return whole.members[number].row

    def release(self, route: int) -> None:
        group = self.by_route.pop(route)
        waiting = np.array(chain(self.waiting, self._groups.records["waiting"][group.row]), np.intp)
        self.waiting[waiting] = 0
        free(self.waiting, waiting)
        for whole in group.wholes.values():
            for member in whole.members.values():
                self._release_member(member.row)
            self._wholes.release(whole.row)
        self._groups.release(group.row)

    def heard(self, route: int) -> int:
        return int(self._groups.records["heard"][self.by_route[route].row])

    def due(self, clock: int, routes: Iterable[int] | None) -> list[int]:
        """The rows of the groups, among these or all, that may have waited long enough."""
        records = self._groups.records
        rows = np.flatnonzero((records["wholes"] > 0) & (records["wake"] != NEVER) & (records["wake"] <= clock))
        due = set(map(self._groups.items.__getitem__, rows.tolist()))
        return [self.by_route[route].row for route in sorted(due if routes is None else due.intersection(routes))]

    def take(
        self, flow: Flow, sources: Records, due: list[int], clock: int
    ) -> tuple[int, list[tuple[int, list[Output]]]]:
        """As `take_turns`. Returns how much of `flow` is done, and the outputs by the place that completed them."""
        if not self.waiting["next"][0]:
            self.waiting = grown(self.waiting)
        done, closed = take_turns(self.tables(), sources, flow, np.array(due, np.int64) if due else NONE_DUE, clock)
        outputs = list(self._outputs(closed))
        for row in closed.gone:
            number = int(self._senders.records["number"][row])
            whole = self._release_member(row)
            del whole.members[number]
            self._pair(self.by_route[whole.series.route], number)
        return done, outputs

    def settle(self) -> None:
        """The detector has taken every output."""
        while self._closed:
            for culprits in self._closed.pop().culprits.values():
                culprits.trim()
        if self.histograms.is_crowded():
            self.histograms.sweep(np.concatenate([self._members["report"], self.waiting["report"]]))

    def _outputs(self, closed: Closed) -> Iterator[tuple[int, list[Output]]]:
        rounds, all_numbers, all_values, weights, _ = closed
        start = 0
        for place, row, time, reading, former_reading, weighed, end in rounds:
            whole, numbers, values = self._wholes.items[row], all_numbers[start:end], all_values[start:end]
            self._closed.add(whole)
            try:
                if whole.has_buckets:
                    yield place, whole.of_reports(time, numbers, values, self.histograms)
                elif former_reading != UNCHANGED:
                    yield place, [Output(whole.series, time, former_reading, RESTART)]
                else:
                    yield place, [whole.of_values(time, reading, weighed, numbers, values, weights[start:end])]
            except Exception as error:  # The kernels have run on, so only what Python keeps can start afresh here.
                self._failed(whole.series, error)
                whole.culprits.clear()
            start = end

    def _release_member(self, row: int) -> Whole:
        self._members[row] = NEW_MEMBER
        return self._senders.release(row)

    def _pair(self, group: Group, number: int) -> None:
        """Tell a member of each whole where its count is."""
        counted = group.wholes[COUNT].members.get(number) if COUNT in group.wholes else None
        for whole in group.wholes.values():
            if (member := whole.members.get(number)) and member is not counted:
                self._senders.records["counted_by"][member.row] = counted.row if counted else 0


def number_of(whole: Series) -> int:
    return COUNT if whole.metric.endswith("_count") else whole.id
