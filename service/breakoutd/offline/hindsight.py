"""Hindsight on a file: each of its series as the service would see it, with the breakouts in the whole of it."""

import multiprocessing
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
from breakoutd.samples import Kind, Series
from breakoutd.threads import cores

WORTH_A_PROCESS = 150_000
"""Samples that take about as long to analyse as a process takes to start."""
SERIES_COST = 1000
"""However short a series is, it takes about as long as this many samples more."""
CLIMB = 16
"""Rises with no fall between. Noise never has so many, and a counter whose name gives no hint needs more."""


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


def columns(contents: Contents, note: Callable[[str], None]) -> list[Analysed]:
    """Each series in time order, each time once, and counters as rates. `note` is told what was changed."""
    batch, found = contents.batch, []
    ends = np.bincount(batch.which, minlength=len(batch.series)).cumsum()
    buckets = repeats = 0
    # Each series of a file is in time order already.
    for series, samples in zip(batch.series, np.split(by_series(batch.which), ends)[:-1], strict=True):
        if series.bound is not None:
            buckets += len(samples)
        elif len(samples):
            times = batch.times[samples]
            is_new = np.concatenate([[True], times[1:] != times[:-1]])
            kept = samples[is_new]
            repeats += len(samples) - len(kept)
            stamps = None if contents.stamps is None else contents.stamps[kept]
            found.append(Analysed(series, times[is_new], contents.rows[kept], batch.values[kept], [], stamps))
    if buckets:
        note(f"Skipped {count_of(buckets, 'sample')} of histogram buckets; replay reads their quantiles.")
    if repeats:
        note(f"Left out {count_of(repeats, 'sample')} that repeated a timestamp of their series.")
    families: dict[int, list[Analysed]] = {}
    for column in filter(_may_count, found) if contents.timed else ():
        families.setdefault(column.series.route, []).append(column)
    if rates := {column.series.id: column for family in families.values() for column in _as_rates(family)}:
        note(f"Read {count_of(len(rates), 'counter')} as rates per second, or histograms as means.")
    return [rates.get(column.series.id, column) for column in found]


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
    work = sum(len(column.values) + SERIES_COST for column in columns)
    workers = min(cores(), len(columns), work // WORTH_A_PROCESS)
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


def _may_count(column: Analysed) -> bool:
    """A quick sieve, which spares a file of gauges the wait for Numba."""
    series = column.series
    if series.kind in (Kind.GAUGE, Kind.RATE):
        return False
    if series.kind != Kind.UNTYPED or series.route != series.id:
        return True
    later, earlier = column.values[1:], column.values[:-1]
    rises_between_falls = np.bincount((later < earlier).cumsum(), later > earlier)
    return bool(rises_between_falls.max(initial=0) >= CLIMB)


def _as_rates(family: list[Analysed]) -> Iterator[Analysed]:
    """Those that turn out to be counters, among series that are routed together as a sum and its count are."""
    from breakoutd.pipeline.counters.rates import Rates

    rates = Rates()
    for number, column in enumerate(family):
        rates.add(number, column.series)
    which, times, values = rates.convert(
        np.arange(len(family), dtype=np.int32).repeat([len(column.times) for column in family]),
        np.concatenate([column.times for column in family]),
        np.concatenate([column.values for column in family]),
    )
    for number, column in enumerate(family):
        if rates.describe(number).startswith(("rate", "mean")):
            own = np.flatnonzero(which == number)
            own = own[np.argsort(times[own], kind="stable")]
            kept = np.searchsorted(column.times, times[own])
            stamps = None if column.stamps is None else column.stamps[kept]
            yield Analysed(column.series, times[own], column.rows[kept], values[own], [], stamps)
