"""Samples from a table: a column of values, a column per metric, or a row per sample."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from breakoutd.errors import UserError
from breakoutd.feeds.files import headings, numbers
from breakoutd.feeds.files.column import Column
from breakoutd.feeds.files.contents import Contents, check_losses, count_of, untimed
from breakoutd.feeds.files.dates import find_zone, read_times, to_utc
from breakoutd.feeds.files.layout import Layout, find_layout, listed, title
from breakoutd.feeds.files.options import FileOptions
from breakoutd.feeds.files.sorting import in_time_order, is_newest_first
from breakoutd.feeds.files.table import Table
from breakoutd.feeds.names import check_names, guess_kind, is_bucket
from breakoutd.feeds.reasons import Refused, quote
from breakoutd.feeds.times import NO_TIME, latest_allowed
from breakoutd.samples import Batch, Series

Codes = NDArray[np.int64]
Flags = NDArray[np.bool_]

SPLITTING_SHARE = 0.7
"""Of the time that reading takes, for the progress bar."""


def read_csv(
    data: bytes, name: str, options: FileOptions, progress: Callable[[float], None], notes: list[str]
) -> Contents:
    """`name` is the metric where the table names none."""
    zone = find_zone(options.timezone) if options.timezone else None
    table = Table(data, options, lambda done: progress(done * SPLITTING_SHARE))
    if table.doubtful_headings:
        notes.append(f"These are taken as headings, not as data: {listed(table.columns)}.")
    usable = np.ones(len(table.columns[0].cells), np.bool_)
    usable[table.overfull] = False
    hint = "If a comma is the decimal mark, the values need quotes. Otherwise pass --delimiter."
    _report(table.columns[0], ~usable, lambda _: f"there are more than {len(table.columns)} cells", hint, notes)
    layout = find_layout(table.columns, options)
    times, local = _read_times(layout.time, usable, options, notes) if layout.time else (None, usable)
    if layout.metric:
        nameless = usable & (np.strings.strip(layout.metric.cells) == "")
        _report(layout.metric, nameless, lambda _: "the metric has no name", "Pass --metric-column.", notes)
        usable &= ~nameless
    values = _read_values(table, layout, usable, options, notes)
    labels, groups = _group_rows(layout, times, usable, notes)
    if times is not None and zone:
        rows = np.flatnonzero(usable & local)
        rows = rows[::-1] if is_newest_first(groups[rows], times[rows]) else rows
        times[rows] = to_utc(times[rows], groups[rows], zone)

    rows, places = np.nonzero(np.isfinite(values) & usable[:, None])
    first, which = _number(groups[rows] * len(layout.values) + places)
    series = [
        _name_series(layout, labels, row, place, name) for row, place in zip(rows[first], places[first], strict=True)
    ]
    stamps = untimed(groups)[rows] if times is None else times[rows]
    batch = Batch(series, which.astype(np.int32), stamps, values[rows, places])
    batch, rows = _merge_and_drop_buckets(batch, rows, notes)
    if times is None:
        return Contents(batch, rows, False, notes)
    return in_time_order(batch, rows, int(np.flatnonzero(usable).max(initial=0)), notes, table.line)


def _report(column: Column, bad: Flags, problem: Callable[[str], str], hint: str, notes: list[str]) -> None:
    if count := int(np.count_nonzero(bad)):
        row = int(np.argmax(bad))
        check_losses(count, len(bad), f"Line {column.line(row)}: {problem(quote(column.cell(row)))}.", hint, notes)


def _read_times(column: Column, usable: Flags, options: FileOptions, notes: list[str]) -> tuple[Codes, Flags]:
    """Clears `usable` for rows without a time."""
    times, local = read_times(column, options, notes)
    hint = "Check --date-order." if options.date_order else "Name the times with --time-column, or pass none."
    _report(column, usable & (times == NO_TIME), lambda cell: f"{cell} is not a time", hint, notes)
    usable &= times != NO_TIME
    future = usable & (times > latest_allowed())
    if 2 * np.count_nonzero(future) > np.count_nonzero(usable):
        row = int(np.argmax(future))
        notes.append(f"Line {column.line(row)}: {quote(column.cell(row))} is in the future. A service would refuse it.")
    elif future.any():
        row = int(np.argmax(future))
        where = f"Line {column.line(row)}: {quote(column.cell(row))} is in the future."
        notes.append(f"{where} Skipped {count_of(int(np.count_nonzero(future)), 'row')}.")
        usable &= ~future
    return times, local


def _read_values(
    table: Table, layout: Layout, usable: Flags, options: FileOptions, notes: list[str]
) -> NDArray[np.float64]:
    """A row for each row and a column for each column of values."""
    shown = {numbers.shown_mark(map(numbers.parse, column.sample())) for column in layout.values} - {None}
    convention = numbers.Convention(options.decimal, shown.pop() if len(shown) == 1 else None, table.delimiter == ";")
    hint = "Check --decimal." if options.decimal else "Save plain numbers, or choose columns with --value-column."
    columns, empty = [], 0
    for column in layout.values:
        values, bad = numbers.read_numbers(column, convention, notes)
        _report(column, bad & usable, lambda cell: f"{cell} is not a number", hint, notes)
        empty += int(np.count_nonzero(usable & ~bad & ~np.isfinite(values)))
        columns.append(values)
    if empty:
        notes.append(f"Skipped {count_of(empty, 'cell')} with no finite value.")
    return np.stack(columns, axis=1)


def _number(keys: Codes) -> tuple[Codes, Codes]:
    """Number the different keys in order of appearance. Returns where each first appears, and each row's number."""
    _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[codes]


def _split(groups: Codes, column: Column) -> Codes:
    cells, codes = column.distinct()
    tidied: dict[str, int] = {}
    codes = np.array([tidied.setdefault(headings.tidy(cell), len(tidied)) for cell in cells])[codes]
    return _number(groups * len(tidied) + codes)[1] if groups.any() else codes


def _group_rows(layout: Layout, times: Codes | None, usable: Flags, notes: list[str]) -> tuple[list[Column], Codes]:
    """The columns that are labels, and a number for each row that is the same for the same metric and labels."""
    groups = np.zeros(len(usable), np.int64)
    for column in [layout.metric, *layout.labels] if layout.metric else layout.labels:
        groups = _split(groups, column)
    labels, ignored = list(layout.labels), list(layout.unused)
    for column in layout.others:
        finer = _split(groups, column)
        # A status or a remark would cut a series in pieces. A label separates rows that share a time.
        if times is not None and _separates(groups[usable], finer[usable], times[usable]):
            labels.append(column)
            groups = finer
        elif finer.max() > groups.max():
            ignored.append(column)
    if ignored:
        notes.append(f"Ignored {count_of(len(ignored), 'column')}: {listed(ignored)}. See --label-column.")
    return labels, groups


def _separates(groups: Codes, finer: Codes, times: Codes) -> bool:
    moments = _number(times)[1]
    before, after = (len(np.unique(codes * len(times) + moments)) for codes in (groups, finer))
    repeated = len(np.unique(finer)) <= len(finer) / 2
    return repeated and after - before > len(times) / 20


def _name_series(layout: Layout, labels: list[Column], row: int, place: int, file_name: str) -> Series:
    column = layout.values[place]
    generic = headings.plain(column.name) in headings.VALUE or not column.name or column.name == "0"
    several = len(layout.values) > 1
    if layout.metric:
        metric, pairs = headings.split_selector(headings.tidy(layout.metric.cell(row)))
        metric += f"_{column.name or column.number}" if several else ""
    elif generic:
        metric, pairs = f"{file_name}_{column.number}" if several and not column.name else file_name, {}
    else:
        metric, pairs = headings.split_selector(column.name)
    if column in layout.repeated:
        pairs["column"] = str(column.number)  # Grafana repeats a legend for different series.
    for label in labels:
        if text := headings.tidy(label.cell(row)):
            pairs[label.name or f"column{label.number}"] = text
    metric = metric or file_name
    try:
        check_names(metric, pairs)
    except Refused as error:
        raise UserError(f"Line {column.line(row)}, column {title(column)}: {error.detail}") from None
    return Series.of(metric, pairs, guess_kind(metric))


def _merge_and_drop_buckets(batch: Batch, rows: Codes, notes: list[str]) -> tuple[Batch, Codes]:
    """Two spellings may name one series. Buckets go, as they would on the way into a service."""
    wanted = {series.id: series for series in batch.series if not is_bucket(series.metric, series.labels)}
    if len(wanted) == len(batch.series):
        return batch, rows
    places = {number: place for place, number in enumerate(wanted)}
    which = np.array([places.get(series.id, -1) for series in batch.series], np.int32)[batch.which]
    kept = which >= 0
    if not kept.all():
        notes.append(f"Skipped {count_of(int(np.count_nonzero(~kept)), 'sample')} of histogram buckets.")
    return Batch(list(wanted.values()), which[kept], batch.times[kept], batch.values[kept]), rows[kept]
