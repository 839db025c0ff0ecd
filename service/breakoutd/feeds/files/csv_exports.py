"""What a table's headings do not say, for exporters that are known by them. To add one, add a row to `EXPORTERS`."""

import re
from collections.abc import Callable
from dataclasses import replace

from breakoutd.feeds.files.column import Column
from breakoutd.feeds.files.options import FileOptions

Reading = tuple[list[Column], FileOptions]
"""The columns to read, and the flags that the user could have given."""


def _perfmon(columns: list[Column], options: FileOptions) -> Reading:
    """The first heading ends with the minutes by which the clock was behind UTC. Dates are American everywhere."""
    name = "time"
    if bias := re.search(r"\((-?)(\d{1,3})\)$", columns[0].name):
        name += f" (UTC{'+' if bias[1] else '-'}{int(bias[2]) // 60:02}:{int(bias[2]) % 60:02})"
    return [replace(columns[0], name=name), *columns[1:]], replace(options, date_order=options.date_order or "mdy")


def _sadf(columns: list[Column], options: FileOptions) -> Reading:
    """A heading in capitals, such as CPU or IFACE, names a device."""
    devices = [column.name for column in columns[3:4] if column.name.isalpha() and column.name.isupper()]
    return [columns[0], *columns[2:]], _with_labels(options, devices)


def _jmeter(columns: list[Column], options: FileOptions) -> Reading:
    """A row for each request. The other columns describe the test, not what it measured."""
    if not options.value_columns and not options.label_columns:
        columns = [each for each in columns if each.name in ("timeStamp", "label", "elapsed", "Latency", "Connect")]
    return columns, _with_labels(options, ["label"])


def _flux(columns: list[Column], options: FileOptions) -> Reading:
    """Each column that is not InfluxDB's own is a tag."""
    columns = [column for column in columns if column.name not in ("", "result", "table", "_start", "_stop")]
    return columns, _with_labels(options, [column.name for column in columns if not column.name.startswith("_")])


def _with_labels(options: FileOptions, names: list[str]) -> FileOptions:
    named = (*options.value_columns, options.metric_column, options.time_column)
    return replace(options, label_columns=options.label_columns or tuple(name for name in names if name not in named))


EXPORTERS: dict[str, Callable[[list[Column], FileOptions], Reading]] = {
    r"\(PDH-[CT]SV ": _perfmon,
    r"hostname,interval,timestamp,": _sadf,
    r"timeStamp,elapsed,label,": _jmeter,
    r",?result,table,(?=(?:.*,)?_time,)(?=(?:.*,)?_value,)": _flux,
}
"""By how the headings start, each with a comma after it."""


def is_exported(names: list[str]) -> bool:
    return any(re.match(pattern, ",".join([*names, ""])) for pattern in EXPORTERS)


def as_exported(columns: list[Column], options: FileOptions) -> Reading:
    names = "".join(f"{column.name}," for column in columns)
    for pattern, read in EXPORTERS.items():
        if re.match(pattern, names):
            return read(columns, options)
    return columns, options
