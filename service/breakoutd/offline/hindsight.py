"""Hindsight on a file: each of its series as the service would see it, with the breakouts in the whole of it."""

import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

import edm
from breakoutd.errors import UserError
from breakoutd.feeds.files import Contents
from breakoutd.feeds.files.contents import by_series, count_of
from breakoutd.logs import series_name
from breakoutd.offline.finding import Finder, find_in_time, follow_parent
from breakoutd.pipeline.rates import Rates
from breakoutd.samples import Kind, Series

WORTH_A_PROCESS = 150_000
"""Samples that take about as long to analyse as a process takes to start."""
SERIES_COST = 1000
"""However short a series is, it takes about as long as this many samples more."""


@dataclass(frozen=True, slots=True)
class Analysed:
    """A series in time order. The index of each breakout is a position in these arrays."""

    series: Series
    times: NDArray[np.int64]
    rows: NDArray[np.int64]
    values: NDArray[np.float64]
    breakouts: list[edm.Breakout]
    stamps: NDArray[np.int64] | None = None
    """The times as written, if samples that shared one were spread out in `times`."""

    def written_time(self, index: int) -> int:
        return int((self.times if self.stamps is None else self.stamps)[index])

    @property
    def name(self) -> str:
        return series_name(self.series.metric, self.series.labels)


def columns(contents: Contents, note: Callable[[str], None]) -> Iterator[Analysed]:
    """Each series in time order, each time once, and counters as rates. `note` is told what was changed."""
    batch = contents.batch
    order = by_series(batch.which)  # Each series of a file is in time order already.
    if any(is_bucket := [series.bound is not None for series in batch.series]):
        order = order[~np.array(is_bucket)[batch.which[order]]]
        note(
            f"Skipped {count_of(len(batch) - len(order), 'sample')} of histogram buckets; replay reads their quantiles."
        )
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
        kept = samples[np.searchsorted(batch.times[samples], times)] if number in rates else samples
        stamps = None if contents.stamps is None else contents.stamps[kept]
        yield Analysed(batch.series[number], times, contents.rows[kept], values, [], stamps)


def check_lengths(columns: list[Analysed], fewest: int, note: Callable[[str], None]) -> None:
    """Raise `UserError` if most samples are in series too short to judge, since "no breakouts" would mislead."""
    lengths = np.array([len(column.values) for column in columns], np.intp)
    short = lengths[lengths < fewest]
    needs = f"a series needs at least {fewest} samples"
    hint = " Choose what tells series apart with --metric-column or --value-column." if len(lengths) > 1 else ""
    if len(short) == len(lengths):
        longest = f"the longest of {len(lengths):,}" if len(lengths) > 1 else "this one"
        raise UserError(f"No series is long enough to judge: {needs}, and {longest} has {short.max(initial=0)}.{hint}")
    if 2 * short.sum() > lengths.sum():
        raise UserError(f"Most samples are in {len(short):,} series that are too short to judge: {needs}.{hint}")
    if len(short):
        note(f"{len(short):,} of the {len(lengths):,} series could not be judged: {needs}.")


def analysed(column: Analysed, find: Finder = edm.detect) -> Analysed:
    return replace(column, breakouts=find_in_time(find, column.times, column.values))


def analysed_on_every_core(columns: list[Analysed], find: Finder) -> Iterator[Analysed]:
    """As `analysed` for each, in order. `edm.detect` holds the GIL, so it takes processes, and `find` must pickle."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    work = sum(len(column.values) + SERIES_COST for column in columns)
    workers = min(cores, len(columns), work // WORTH_A_PROCESS)
    pool = None
    with suppress(OSError, NotImplementedError):  # A sandbox may have no semaphores.
        if workers > 1 and not multiprocessing.current_process().daemon:
            pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), follow_parent)
    if pool is None:
        yield from (analysed(column, find) for column in columns)
        return
    try:
        found = pool.map(
            partial(find_in_time, find), *zip(*((each.times, each.values) for each in columns), strict=True)
        )
        yield from (replace(column, breakouts=breakouts) for column, breakouts in zip(columns, found, strict=True))
        pool.shutdown()
    except BrokenExecutor:
        raise UserError("A process that analysed series was ended, perhaps for lack of memory.") from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for the rest.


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
