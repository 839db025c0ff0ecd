"""Hindsight on a file: each of its series as the service would see it, with the breakouts in the whole of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

import edm
from breakoutd.feeds.files import Contents
from breakoutd.feeds.files.contents import count_of
from breakoutd.logs import series_name
from breakoutd.pipeline.rates import Rates
from breakoutd.samples import Kind, Series

MOST_STRETCH = 10
"""Gaps are kept, so that cycles stay in phase, unless they would make a series this many times as long."""

Finder = Callable[[NDArray[np.float64]], list[edm.Breakout]]


@dataclass(frozen=True, slots=True)
class Analysed:
    """A series in time order. The index of each breakout is a position in these arrays."""

    series: Series
    times: NDArray[np.int64]
    rows: NDArray[np.int64]
    values: NDArray[np.float64]
    breakouts: list[edm.Breakout]

    @property
    def name(self) -> str:
        return series_name(self.series.metric, self.series.labels)


def columns(contents: Contents, note: Callable[[str], None]) -> Iterator[Analysed]:
    """Each series in time order, each time once, and counters as rates. `note` is told what was changed."""
    batch = contents.batch
    order = np.lexsort((batch.times, batch.which))
    which, times = batch.which[order], batch.times[order]
    is_new = np.ones(len(order), np.bool_)
    is_new[1:] = (which[1:] != which[:-1]) | (times[1:] != times[:-1])
    if repeats := len(order) - int(is_new.sum()):
        note(f"Left out {count_of(repeats, 'sample')} that repeated a timestamp of their series.")
    order = order[is_new]
    rates = _rates(contents, order)
    if rates:
        note(f"Read {count_of(len(rates), 'counter')} as rates per second, or histograms as means.")
    for samples in np.split(order, np.flatnonzero(np.diff(batch.which[order])) + 1) if len(order) else ():
        number = int(batch.which[samples[0]])
        times, values = rates.get(number, (batch.times[samples], batch.values[samples]))
        rows = contents.rows[samples[np.searchsorted(batch.times[samples], times)]]
        yield Analysed(batch.series[number], times, rows, values, [])


def analysed(column: Analysed, find: Finder = edm.detect) -> Analysed:
    if len(column.values) < 2:
        return column
    intervals = np.diff(column.times)
    slots = np.concatenate([[0], np.maximum(np.rint(intervals / np.median(intervals)), 1).cumsum()])
    slots = slots.astype(np.intp) if slots[-1] < MOST_STRETCH * len(slots) else np.arange(len(slots))
    spaced = np.full(slots[-1] + 1, np.nan)
    spaced[slots] = column.values
    return replace(column, breakouts=[replace(b, index=int(np.searchsorted(slots, b.index))) for b in find(spaced)])


def _rates(contents: Contents, order: NDArray[np.intp]) -> dict[int, tuple[NDArray[np.int64], NDArray[np.float64]]]:
    """The times and rates of each series that turns out to be a counter."""
    batch = contents.batch
    if not contents.timed or all(series.kind in (Kind.GAUGE, Kind.RATE) for series in batch.series):
        return {}
    rates = Rates()
    for number, series in enumerate(batch.series):
        rates.add(number, series)
    which, times, values = rates.convert(batch.which[order], batch.times[order], batch.values[order])
    grouped = np.lexsort((times, which))
    bounds = np.searchsorted(which[grouped], np.arange(len(batch.series) + 1))
    return {
        number: (times[samples], values[samples])
        for number, samples in enumerate(np.split(grouped, bounds[1:-1]))
        if batch.series[number].kind != Kind.RATE and rates.describe(number).startswith(("rate", "mean"))
    }
