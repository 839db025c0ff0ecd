"""Samples from JSON that is no feed: a known export, or records that are read as the same table in CSV would be."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from breakoutd.errors import UserError
from breakoutd.feeds.files import headings
from breakoutd.feeds.files.column import ColumnBuilder
from breakoutd.feeds.files.contents import Contents, check_losses
from breakoutd.feeds.files.json_exports import read_export
from breakoutd.feeds.files.options import FileOptions
from breakoutd.feeds.files.tabular import Table, read_samples
from breakoutd.feeds.json_items import is_object
from breakoutd.feeds.reasons import quote
from breakoutd.feeds.recognise import HEAD

Record = dict[Any, Any]
"""Its keys are the fields' names, or numbers for cells that have only a place."""

START = re.compile(rb'\s*+(?:\[\s*+[{\[]|\[\s*+\]\s*+$|\{\s*+["}])')
SPACE = re.compile(r"\s*")
LABELS = re.compile(r"(?:^|.*\.)(?:labels|tags|dimensions)\.(.+)", re.IGNORECASE)
"""Fields that are labels by their own word."""

LONG = 10
"""A list inside a record holds rows of its own if it is this long. A shorter one only describes the record."""
SPARSEST, SMALL = 20, 1_000_000
"""Records that share few fields would make a huge table. Beyond a small one, it may have this many cells to a field."""


def is_json(data: bytes) -> bool:
    return bool(START.match(data)) or _has_object_lines(data)


def _has_object_lines(data: bytes) -> bool:
    return any(map(is_object, [line.rstrip() for line in data[:HEAD].splitlines() if line.strip()][:3]))


def read_json(data: bytes, name: str, options: FileOptions, notes: list[str]) -> Contents:
    try:
        documents = _documents(data, notes)
        items = [item for each in documents for item in (each if isinstance(each, list) else [each])]
        if not items:
            raise UserError("It holds no samples.")
        if contents := read_export(items, name, notes):
            return contents
        table, labels = _table(list(_records(items, {}, 1 if len(items) == 1 else LONG)))
    except RecursionError:
        raise UserError("Its JSON is nested too deeply.") from None
    except UnicodeError:
        raise UserError("Its JSON holds half of a character.") from None
    return read_samples(table, name, replace(options, label_columns=options.label_columns or labels), notes)


def _documents(data: bytes, notes: list[str]) -> list[Any]:
    """One document, several in a row as `jq` prints them, or one a line, where a damaged line costs only itself."""
    text, documents = data.decode(errors="replace"), []
    decoder, at = json.JSONDecoder(), 0
    try:
        while (at := SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            document, at = decoder.raw_decode(text, at)
            documents.append(document)
        return documents
    except ValueError as error:
        problem = f"Line {getattr(error, 'lineno', 1)} is not valid JSON: {getattr(error, 'msg', 'too many digits')}."
    if not _has_object_lines(data):
        raise UserError(problem)
    lines, documents = [line for line in text.split("\n") if line.strip()], []
    for line in lines:
        try:
            documents.append(json.loads(line))
        except ValueError:
            continue
    check_losses(len(lines) - len(documents), len(lines), problem, "", notes)
    return documents


def _records(items: list[Any], context: Record, long: int, names: list[str] | None = None) -> Iterator[Record]:
    """The rows in a list. `context` has the text of the objects around it, such as the name of a series."""
    if len(items) > 1 and _are_names(items[0]) and not _are_names(items[-1]):
        names, items = items[0], items[1:]
    for item in items:
        if isinstance(item, dict):
            yield from _rows_of(item, context, long)
        elif isinstance(item, list):
            yield dict(zip(names or range(len(item)), item, strict=False)) | context
        else:
            yield {"value": item} | context


def _are_names(item: Any) -> bool:
    return isinstance(item, list) and all(isinstance(cell, str) and not cell[:1].isdigit() for cell in item)


def _rows_of(item: Record, context: Record, long: int) -> Iterator[Record]:
    """An object is one row, unless it holds lists of rows or a list for each column."""
    if _is_indexed(item):
        for index, row in item.items():
            yield {"": index} | (dict(_flat(row, "")) if isinstance(row, dict) else {"value": row}) | context
        return
    if not any(isinstance(value, list | dict) for value in item.values()):
        yield item | context
        return
    if all(map(_is_indexed, item.values())):
        for index in dict.fromkeys(index for cells in item.values() for index in cells):
            yield {"": index} | {name: cells.get(index) for name, cells in item.items()} | context
        return
    fields = dict(_flat(item, ""))
    names = next((fields.pop(key) for key in list(fields) if key.endswith("columns") and _are_names(fields[key])), None)
    lists = {key: value for key, value in fields.items() if isinstance(value, list) and len(value) >= long}
    nested = {key: value for key, value in lists.items() if isinstance(value[0], list | dict)}
    inner = context | {key: value for key, value in fields.items() if isinstance(value, str)}
    # The number of a shard or a core goes in as text, which is a label only if it tells series apart.
    if "section" not in fields and (
        numerals := [f"{key}={value}" for key, value in fields.items() if type(value) is int]
    ):
        inner["section"] = " ".join([context.get("section", ""), *numerals]).strip()
    if nested:
        longest = max(map(len, nested.values()))
        nested = {key: rows for key, rows in nested.items() if len(rows) >= min(longest, LONG)}
        for key, rows in nested.items():
            own = inner | ({"series": key} if len(nested) > 1 else {})
            yield from _records(rows, own, long if len(rows) == 1 else LONG, names)
    elif lists:
        longest = max(map(len, lists.values()))
        columns = {key: cells for key, cells in lists.items() if len(cells) == longest}
        for key, cells in lists.items():
            if longest / 2 < len(cells) < longest and not isinstance(cells[0], str):
                raise UserError(f"The list {quote(key)} has {len(cells):,} values, but another has {longest:,}.")
        yield from (dict(zip(columns, row, strict=True)) | inner for row in zip(*columns.values(), strict=True))
    else:
        yield fields | context


def _is_indexed(item: Any) -> bool:
    """Whether its keys are times or row numbers, as pandas writes them."""
    return isinstance(item, dict) and len(item) >= LONG and all(key[:1].isdigit() for key in item)


def _flat(item: Record, prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in item.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _table(records: list[Record]) -> tuple[Table, tuple[str, ...]]:
    """The table, and the columns that are labels."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    if not keys:
        raise UserError("It holds no samples.")
    if len(keys) * len(records) > max(SMALL, SPARSEST * sum(map(len, records))):
        raise UserError(f"Its {len(records):,} records have {len(keys):,} different fields, so they make no table.")
    columns, labels, taken = [], [], set(keys)
    for number, key in enumerate(keys, 1):
        name = key if isinstance(key, str) else ""
        label = LABELS.fullmatch(name)
        short = label[1] if label else name.rpartition(".")[2]
        # "data.time" is a time. But "latency.value" has no other name, unless the records name their metric.
        known = headings.is_known(short) and (headings.plain(short) not in headings.VALUE or "metric" in taken)
        if short not in taken and (label or known):
            taken.add(name := short)
        builder = ColumnBuilder(len(keys))
        builder.add([_cell(record.get(key)) for record in records])
        columns.append(builder.column(headings.tidy(name), number, lambda row: f"Record {row + 1}"))
        if label:
            labels.append(name)
    return Table(columns), tuple(labels)


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    return "" if value is None or isinstance(value, list | dict) else str(value)
