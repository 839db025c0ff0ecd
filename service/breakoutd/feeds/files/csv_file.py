"""Samples from CSV text, which may hold several tables."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from breakoutd.errors import UserError
from breakoutd.feeds.files.contents import Contents
from breakoutd.feeds.files.delimiters import blocks, delimited, head
from breakoutd.feeds.files.layout import NoSuchColumn
from breakoutd.feeds.files.options import FileOptions
from breakoutd.feeds.files.sections import find_tables
from breakoutd.feeds.files.table import read_table
from breakoutd.feeds.files.tabular import Table, read_samples
from breakoutd.feeds.files.zones import stated_zone
from breakoutd.feeds.limits import MAX_CELLS
from breakoutd.samples import Batch, Series

SPLITTING_SHARE = 0.7
"""Of the time that reading takes, for the progress bar."""
MOST_TABLES = 1000


class Split(NamedTuple):
    """One of a file's tables, or why it cannot be read."""

    table: Table | UserError
    line: int
    size: int
    """In bytes."""


def split_csv(data: bytes, options: FileOptions, progress: Callable[[float], None]) -> list[Split]:
    data, delimiter = delimited(data, options)
    tables = find_tables(data, delimiter)
    if len(tables) > MOST_TABLES:
        raise UserError(f"It has more than {MOST_TABLES:,} tables under different headings. Split it.")
    splits = []
    done = cells = 0
    zone = stated_zone(head(blocks(data, 0, tables[0][0].start), delimiter))

    def advance(size: int) -> None:
        nonlocal done
        progress(SPLITTING_SHARE * (done := done + size) / len(data))

    for sections in tables:
        table: Table | UserError
        try:
            table = read_table(data, sections, delimiter, zone, advance)
            zone = table.zones[-1][0]
            cells += len(table.columns) * len(table.columns[0])
        except UserError as error:
            table = error
        if cells > MAX_CELLS:
            raise UserError(f"It has more than {MAX_CELLS:,} cells. Split it.")
        splits.append(Split(table, sections[0].lines_before + 1, sum(each.end - each.start for each in sections)))
    return splits


def read_csv(splits: list[Split], name: str, options: FileOptions, notes: list[str]) -> Contents:
    """A small table that cannot be read, such as a summary, is skipped with a note."""
    read: list[tuple[Split, Contents]] = []
    failed: list[tuple[Split, UserError]] = []
    for split in splits:
        try:
            if isinstance(split.table, UserError):
                raise split.table
            read.append((split, read_samples(split.table, name, options, [])))
        except UserError as error:
            failed.append((split, error))
    if any(contents.timed for _, contents in read):
        untimed = UserError("It has no times, though another table has.")
        failed += [(split, untimed) for split, contents in read if not contents.timed]
        read = [(split, contents) for split, contents in read if contents.timed]
    lost = sum(split.size for split, error in failed if not isinstance(error, NoSuchColumn))
    if not read or lost > sum(split.size for split, _ in read):
        split, cause = max(failed, key=lambda failure: failure[0].size)
        raise UserError(f"The table at line {split.line}: {cause}") if len(splits) > 1 else cause
    if len(read) > 1:
        notes.append(f"Read {len(read):,} tables, each under its own headings.")
    notes += [f"Skipped the table at line {split.line}: {error}" for split, error in failed]
    notes += dict.fromkeys(note for _, contents in read for note in contents.notes)
    return replace(_joined([contents for _, contents in read]) if len(read) > 1 else read[0][1], notes=notes)


def _joined(tables: list[Contents]) -> Contents:
    """A series goes on in a later table if its times do. Otherwise that is another series of the same name."""
    series: list[Series] = []
    latest: dict[int, tuple[int, int]] = {}
    which = []
    for number, table in enumerate(tables, 1):
        batch, places = table.batch, []
        firsts, lasts = np.full(len(batch.series), 2**63 - 1), np.full(len(batch.series), -(2**63))
        np.minimum.at(firsts, batch.which, batch.times)
        np.maximum.at(lasts, batch.which, batch.times)
        for one, first, last in zip(batch.series, firsts, lasts, strict=True):
            if one.id in latest and first < latest[one.id][1]:
                one = one.labelled(one.labels | {"table": str(number)})
            if (place := latest.get(one.id, (len(series),))[0]) == len(series):
                series.append(one)
            latest[one.id] = place, last
            places.append(place)
        which.append(np.array(places, np.int32)[batch.which])
    starts = [0, *accumulate(int(table.rows.max(initial=-1)) + 1 for table in tables[:-1])]

    def commit(row: int) -> str:
        at = bisect_right(starts, row) - 1
        return found(row - starts[at]) if (found := tables[at].commit) else ""

    times = np.concatenate([table.batch.times for table in tables])
    batch = Batch(series, np.concatenate(which), times, np.concatenate([table.batch.values for table in tables]))
    rows = np.concatenate([table.rows + start for table, start in zip(tables, starts, strict=True)])
    stamps = np.concatenate([table.batch.times if table.stamps is None else table.stamps for table in tables])
    commits = commit if any(table.commit for table in tables) else None
    return Contents(batch, rows, tables[0].timed, [], stamps, commits, sum(table.blank for table in tables))
