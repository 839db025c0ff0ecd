"""Samples from a table: a column of values, a column per metric, or a row per sample."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from breakoutd.errors import UserError
from breakoutd.feeds.files import grouping, headings, numbers
from breakoutd.feeds.files.column import Codes, Column
from breakoutd.feeds.files.contents import Contents, check_losses, count_of, untimed
from breakoutd.feeds.files.csv_exports import as_exported
from breakoutd.feeds.files.dates import Flags, Times, find_zone, read_times
from breakoutd.feeds.files.layout import Layout, find_layout, listed, title
from breakoutd.feeds.files.options import FileOptions
from breakoutd.feeds.files.sorting import in_time_order, is_newest_first
from breakoutd.feeds.files.zones import is_utc, to_utc, zone_of_cell, zone_of_heading, zone_of_note
from breakoutd.feeds.names import bound_of, check_names, guess_kind, is_bucket
from breakoutd.feeds.reasons import Refused, quote
from breakoutd.feeds.times import NO_TIME, latest_allowed
from breakoutd.samples import Batch, Kind, Series

Floats = NDArray[np.float64]
Places = NDArray[np.int64]

PASS_A_ZONE = "Pass --timezone, such as America/Chicago."


@dataclass(slots=True)
class Table:
    """Rows of data from CSV, JSON or Parquet."""

    columns: list[Column]
    overfull: list[int] = field(default_factory=list)
    """Rows with more cells than there are columns."""
    semicolons: bool = False
    notes: list[str] = field(default_factory=list)
    sections: Column | None = None
    """If the headings repeat, under which of them each row stands."""
    titled: bool = False
    """Whether the sections have titles of their own."""
    zones: list[tuple[str, slice]] = field(default_factory=list)
    """For each section, the time zone that a note above it states, or "", and its rows."""


def read_samples(table: Table, name: str, options: FileOptions, notes: list[str]) -> Contents:
    """`name` is the metric where the table names none."""
    given = find_zone(options.timezone) if options.timezone else None
    notes += table.notes
    usable = np.ones(len(table.columns[0]), np.bool_)
    usable[table.overfull] = False
    hint = "If a comma is the decimal mark, the values need quotes. Otherwise pass --delimiter."
    _report(table.columns[0], ~usable, lambda _: f"there are more than {len(table.columns)} cells", hint, notes)
    columns, options = as_exported(table.columns, options)
    if table.sections and table.sections.name in options.label_columns:
        columns = [*columns, table.sections]
    layout = find_layout(columns, options)
    times, local = _read_times(layout.time, usable, options, notes) if layout.time else (None, usable)
    if layout.metric:
        nameless = usable & layout.metric.blank()
        _report(layout.metric, nameless, lambda _: "the metric has no name", "Pass --metric-column.", notes)
        usable &= ~nameless
    if 2 * np.count_nonzero(usable) < len(usable):
        raise UserError(" ".join(["Most of its rows cannot be read.", *notes]))
    values = _read_values(table, layout, usable, options, notes)
    layout, groups = _group_rows(table, layout, times, values[layout.values[-1]], usable, notes)
    if times is not None and local.any():
        for zone, among in [(given, local)] if given else _find_zones(table, layout, local, usable, notes):
            rows = np.flatnonzero(usable & among)
            rows = rows[::-1] if is_newest_first(groups[rows], times[rows]) else rows
            times[rows] = to_utc(times[rows], groups[rows], zone)

    stamps = untimed(groups) if times is None else times
    batch, rows = _as_batch(layout, groups, stamps, [values[column] for column in layout.values], usable, name)
    batch, rows = _merge_and_drop_buckets(batch, rows, notes)
    commit = layout.commit.cell if layout.commit else None
    filled = np.any([np.isfinite(values[column]) for column in layout.values], axis=0)
    blank = int(np.count_nonzero(usable & ~filled)) * len(layout.values)
    if times is None:
        return Contents(batch, rows, False, notes, commit=commit, blank=blank)
    last_row = len(usable) - 1 - int(usable[::-1].argmax())
    return replace(in_time_order(batch, rows, last_row, notes, columns[0].place, commit), blank=blank)


def _as_batch(
    layout: Layout, groups: Codes, times: Times, columns: list[Floats], usable: Flags, name: str
) -> tuple[Batch, Places]:
    """The samples, row by row, and the row of each."""
    width = len(columns)
    present = np.stack([np.isfinite(values) & usable for values in columns], axis=1)
    if width == 1 and present.all():  # The longest files are like this, and need no copies.
        first, which = grouping.numbered(groups)
        rows, values, places = np.arange(len(times)), columns[0], np.zeros(len(first), np.int64)
    else:
        rows, places = np.nonzero(present)
        first, which = grouping.numbered(groups[rows].astype(np.int64) * width + places)
        times, values, places = times[rows], np.stack(columns, axis=1)[present], places[first]
    series = [_name_series(layout, row, place, name) for row, place in zip(rows[first], places.tolist(), strict=True)]
    return Batch(series, which, times, values), rows


def _report(column: Column, bad: Flags, problem: Callable[[str], str], hint: str, notes: list[str]) -> None:
    if count := int(np.count_nonzero(bad)):
        row = int(np.argmax(bad))
        check_losses(count, len(bad), f"{column.place(row)}: {problem(quote(column.cell(row)))}.", hint, notes)


def _read_times(column: Column, usable: Flags, options: FileOptions, notes: list[str]) -> tuple[Times, Flags]:
    """Clears `usable` for rows without a time."""
    times, local = read_times(column, options, notes)
    hint = "Check --date-order." if options.date_order else "Name the times with --time-column, or pass none."
    _report(column, usable & (times == NO_TIME), lambda cell: f"{cell} is not a time", hint, notes)
    usable &= times != NO_TIME
    future = usable & (times > latest_allowed())
    if 2 * np.count_nonzero(future) > np.count_nonzero(usable):
        row = int(np.argmax(future))
        notes.append(f"{column.place(row)}: {quote(column.cell(row))} is in the future. A service would refuse it.")
    elif future.any():
        row = int(np.argmax(future))
        where = f"{column.place(row)}: {quote(column.cell(row))} is in the future."
        notes.append(f"{where} Skipped {count_of(int(np.count_nonzero(future)), 'row')}.")
        usable &= ~future
    return times, local


def _find_zones(
    table: Table, layout: Layout, local: Flags, usable: Flags, notes: list[str]
) -> Iterator[tuple[tzinfo, Flags]]:
    """Each zone other than UTC that the file gives its local times, with its rows."""
    found: Iterable[tuple[tzinfo, Flags, str]]
    if own := zone_of_heading(layout.time.name if layout.time else ""):
        found = [(own, local, f"{own}, as their heading says")]
    elif any(text for text, _ in table.zones):
        found = _stated_zones(table, local)
    else:
        found = _zones_in(layout.zone, local, usable, notes) if layout.zone else []
    for zone, rows, words in found:
        if not is_utc(zone):
            note = f"Times are read in {words}. If that is wrong, pass --timezone."
            notes += [note] * (note not in notes)
            yield zone, rows


def _stated_zones(table: Table, local: Flags) -> Iterator[tuple[tzinfo, Flags, str]]:
    among: dict[str, Flags] = defaultdict(lambda: np.zeros_like(local))
    for text, rows in table.zones:
        among[text][rows] = local[rows]
    for text in filter(None, among):
        if not (zone := zone_of_note(text)):
            raise UserError(f"Its note {quote(text)} does not name one time zone. {PASS_A_ZONE}")
        yield zone, among[text], f"{zone}, as a note above them says"


def _zones_in(column: Column, local: Flags, usable: Flags, notes: list[str]) -> Iterator[tuple[tzinfo, Flags, str]]:
    """Clears `usable` for rows whose zone is unclear."""
    cells, codes = column.distinct()
    zones = list(map(zone_of_cell, cells))
    unclear = usable & local & np.array([zone is None for zone in zones])[codes]
    _report(column, unclear, lambda cell: f"{cell} does not name one time zone", PASS_A_ZONE, notes)
    usable &= ~unclear
    for at, zone in enumerate(zones):
        if zone:
            yield zone, local & (codes == at), f"the zones of column {title(column)}"


def _read_values(
    table: Table, layout: Layout, usable: Flags, options: FileOptions, notes: list[str]
) -> dict[Column, Floats]:
    shown = {numbers.shown_mark(map(numbers.parse, column.sample())) for column in layout.values} - {None}
    convention = numbers.Convention(options.decimal, shown.pop() if len(shown) == 1 else None, table.semicolons)
    hint = "Check --decimal." if options.decimal else "Save plain numbers, or choose columns with --value-column."
    columns, empty = {}, 0
    for column in layout.values:
        values, bad = numbers.read_numbers(column, convention, notes)
        _report(column, bad & usable, lambda cell: f"{cell} is not a number", hint, notes)
        empty += int(np.count_nonzero(usable & ~bad & ~np.isfinite(values)))
        columns[column] = values
    if empty:
        notes.append(f"Skipped {count_of(empty, 'cell')} with no finite value.")
    return columns


def _group_rows(
    table: Table, layout: Layout, times: Times | None, values: Floats, usable: Flags, notes: list[str]
) -> tuple[Layout, Codes]:
    """The layout with all of its labels, and a number for each row that is the same for the same metric and labels."""
    groups = np.zeros(len(usable), np.int32)
    labels, ignored = list(layout.labels), list(layout.unused)
    for column in [layout.metric, *labels] if layout.metric else labels:
        groups = grouping.split(groups, column)
    sections = table.sections if table.sections not in labels else None
    if layout.others or layout.numerals or sections:
        if times is None:
            times = layout.commit.distinct()[1].astype(np.int64) if layout.commit else np.arange(len(usable))
        rows = grouping.Rows(groups, usable, times, values)
        labels += rows.take_texts(layout.others)
        labels += rows.take_numbers(layout.numerals, layout.values)
        labels += [sections] if sections and rows.take_sections(sections) else []
        texts = [each for each in layout.others if each is not layout.zone]
        texts += [sections] if sections and table.titled else []
        ignored = [column for column in ignored + list(filter(rows.varies, texts)) if column not in labels]
        groups = rows.groups
    if ignored:
        notes.append(f"Ignored {count_of(len(ignored), 'column')}: {listed(ignored)}. See --label-column.")
    return replace(layout, labels=labels, values=[each for each in layout.values if each not in labels]), groups


def _name_series(layout: Layout, row: int, place: int, file_name: str) -> Series:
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
    for label in layout.labels:
        if text := headings.tidy(label.cell(row)):
            pairs[label.name or f"column{label.number}"] = text
    metric = metric or file_name
    try:
        check_names(metric, pairs)
    except Refused as error:
        raise UserError(f"{column.place(row)}, column {title(column)}: {error.detail}") from None
    if is_bucket(metric, pairs) and (bound := bound_of(pairs)) is not None:
        return Series.of(metric, {name: text for name, text in pairs.items() if name != "le"}, Kind.BUCKET).bucket(
            bound
        )
    return Series.of(metric, pairs, guess_kind(metric))


def _merge_and_drop_buckets(batch: Batch, rows: Places, notes: list[str]) -> tuple[Batch, Places]:
    """Two spellings may name one series. Buckets with no bound go, as they would on the way into a service."""
    wanted = {series.id: series for series in batch.series if not is_bucket(series.metric, series.labels)}
    if len(wanted) == len(batch.series):
        return batch, rows
    places = {number: place for place, number in enumerate(wanted)}
    which = np.array([places.get(series.id, -1) for series in batch.series], np.int32)[batch.which]
    kept = which >= 0
    if not kept.all():
        notes.append(f"Skipped {count_of(int(np.count_nonzero(~kept)), 'sample')} of histogram buckets.")
    return Batch(list(wanted.values()), which[kept], batch.times[kept], batch.values[kept]), rows[kept]
