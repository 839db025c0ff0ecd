"""The histograms of a shard: the reports that they are sent as, and the quantiles that are read from those."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breakoutd.pipeline.derived.reports import CELL, REPORT, STREAM, Store, assemble, cells_of, quantile_of, same_bounds
from breakoutd.pipeline.derived.tables import Records, fill, free, grown, take_free
from breakoutd.pipeline.flow import SAMPLE, Flow, runs, with_room
from breakoutd.samples import Kind
from edm.kernels.jit import kernel

Counts = tuple[list[float], list[float]]
"""Upper bounds, ascending to infinity, and how many observations were at or under each."""
Quantile = tuple[int, int, int, int, float]
"""A place, a stream, a time, a number among the quantiles, and a value."""

SPARE_CELLS = 4096
"""A store with few reports is not swept for less."""


class Histograms:
    """A report may be held by its stream and by a merged series at once, so none is freed but by `sweep`."""

    def __init__(self, quantiles: list[float]) -> None:
        self.streams, self.reports, self.cells = np.zeros(1, STREAM), np.zeros(1, REPORT), np.zeros(0, CELL)
        self._quantiles = np.array(quantiles, np.float64)
        self._forms: dict[tuple[int, int], tuple[int, ...]] = {}
        """The streams of each histogram."""
        self._sweep_at = SPARE_CELLS

    def add(self, row: int, histogram: tuple[int, int], kind: Kind, alone: bool, merged: bool) -> None:
        self.streams = with_room(self.streams, row)
        fill(self.streams[row], kind=kind, alone=alone, merged=merged)
        self._pair(histogram, (*self._forms.pop(histogram, ()), row))

    def release(self, row: int, histogram: tuple[int, int]) -> None:
        self.streams[row] = 0
        self._pair(histogram, tuple(other for other in self._forms.pop(histogram) if other != row))

    def take(self, flow: Flow, buckets: Records) -> tuple[Flow, list[Quantile]]:
        """The reports that are to be merged, and the streams' own quantiles. `buckets` says what each row is."""
        out, size, quantiles = np.empty(len(flow), SAMPLE), 0, []
        while True:
            store = Store(self.streams, self.reports, self.cells)
            done, size, found = assemble(store, buckets, flow, self._quantiles, out, size)
            quantiles += found
            if done == len(flow):
                return out[:size], quantiles
            flow = flow[done:]
            if self.reports["next"][self.reports["next"][0]]:
                self.cells = with_room(self.cells, len(self.cells) * 5 // 4)
            else:
                self.reports = grown(self.reports)

    def quantiles(self, reports: list[float], quantile: float) -> list[float]:
        """Of each of these reports' new observations, and last of them all together."""
        rows = np.array(reports, np.int64)
        found, alike = _read(self.reports, self.cells, rows, quantile)
        if not alike:
            found[-1] = quantile_of(_cells(_pooled(self.counts(rows, "increase"))), quantile)
        return found

    def counts(self, reports: NDArray[np.int64], field: str) -> list[Counts]:
        sizes = self.reports["size"][reports]
        cells = self.cells.take(runs(self.reports["start"][reports], sizes))
        bounds, counts = cells["bound"].tolist(), cells[field].tolist()
        return [(bounds[start:end], counts[start:end]) for start, end in pairwise([0, *sizes.cumsum().tolist()])]

    def keep(self, counts: Sequence[Sequence[float]], time: int = 0, before: int = 0) -> int:
        """Returns a new report, at the head of the chain `before`."""
        start, size = self.reports["start"][0], len(counts[0])
        if not size:
            return 0
        if not self.reports["next"][0]:
            self.reports = grown(self.reports)
        row, self.cells = take_free(self.reports), with_room(self.cells, start + size)
        self.reports[row], self.cells[start : start + size] = (time, start, size, size, before), _cells(counts)
        self.reports["start"][0] += size
        return row

    def is_crowded(self) -> bool:
        return bool(self.reports["start"][0] > self._sweep_at)

    def sweep(self, held: NDArray[np.int64]) -> None:
        """Free the reports that are not `held` and that no stream needs, and move the others' cells together."""
        used, partial = np.zeros(len(self.reports), np.bool_), self.streams["partial"]
        for rows in (held, self.streams["layout"], self.streams["base"], self.streams["former"], 0):
            used[rows] = True
        while len(partial := partial[partial > 0]):
            used[partial], partial = True, self.reports["next"][partial]
        sizes = self.reports["size"] * used
        starts, total = np.cumsum(sizes) - sizes, sizes.sum()
        self.cells[:total] = self.cells.take(runs(self.reports["start"], sizes))
        self.reports["start"], self.reports["room"], self.reports[0] = starts, sizes, (0, total, 0, 0, 0)
        free(self.reports, np.flatnonzero(~used))
        self._sweep_at = total * 3 // 2 + SPARE_CELLS
        if len(self.cells) > 2 * self._sweep_at:  # As it is after a backlog.
            self.cells = self.cells[: self._sweep_at].copy()

    def _pair(self, histogram: tuple[int, int], rows: tuple[int, ...]) -> None:
        kinds = self.streams["kind"]
        native = next((row for row in reversed(rows) if kinds[row] == Kind.SNAPSHOT), 0)
        for row in rows:
            self._forms[histogram], self.streams["native"][row] = rows, native if kinds[row] == Kind.BUCKET else 0


@kernel
def _read(reports: Any, cells: Any, rows: Any, quantile: float) -> tuple[list[float], bool]:
    """As `Histograms.quantiles`, and whether their bounds are alike. If not, the last is of no use."""
    found, total, alike = [0.0] * 0, cells[:0], True
    for row in rows:
        own = cells_of(reports, cells, row)
        found.append(quantile_of(own, quantile))
        if len(own) < 2:
            continue
        if not len(total):
            total = own.copy()
        elif same_bounds(total, own):
            for place in range(len(own)):
                total[place].increase += own[place].increase
        else:
            alike = False
    found.append(quantile_of(total, quantile))
    return found, alike


def _cells(counts: Sequence[Sequence[float]]) -> Records:
    cells = np.empty(len(counts[0]), CELL)
    cells["bound"], cells["count"], cells["increase"] = counts[0], counts[1], counts[1]
    return cells


def _pooled(histograms: Iterable[Counts]) -> Counts:
    """Of histograms whose bounds differ."""
    alike = defaultdict(list)
    for bounds, counts in histograms:
        if len(bounds) > 1:
            alike[tuple(bounds)].append(counts)
    totals: dict[tuple[float, ...], list[float]] = {
        bounds: list(map(sum, zip(*rows, strict=True))) for bounds, rows in alike.items()
    }
    finite = sorted({bound for bounds in totals for bound in bounds[:-1]})
    under = np.zeros(len(finite))
    for some, counts in totals.items():
        under += np.interp(finite, [min(0.0, some[0]), *some[:-1]], [0.0, *counts[:-1]])
    return [*finite, math.inf], [*under.tolist(), sum(counts[-1] for counts in totals.values())]
