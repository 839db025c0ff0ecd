"""The JSON in which metric stores export whole series. To add one, add a reader and a row to `EXPORTERS`."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import msgspec
import numpy as np

from breakoutd.errors import UserError
from breakoutd.feeds.files.contents import Contents, count_of
from breakoutd.feeds.files.sorting import in_time_order
from breakoutd.feeds.json_items import read_number
from breakoutd.feeds.pending import Pending
from breakoutd.feeds.prometheus import split_name
from breakoutd.feeds.reasons import Refused, quote
from breakoutd.feeds.times import from_stamp

Item = dict[str, Any]
Stamp = int | float | str
Value = float | str | None


class History(NamedTuple):
    metric: str
    """Empty if the query dropped the name, as `rate` does."""
    labels: dict[str, str]
    points: Iterable[Any]
    """Pairs of a time and a value."""


Reader = Callable[[Item, list[str]], Iterator[History]]


def _prometheus_reply(reply: Item, notes: list[str]) -> Iterator[History]:
    if "errorType" in reply:
        raise UserError(f"It is an error from Prometheus: {quote(reply['error'])}.")
    notes += [f"Prometheus warned: {quote(warning)}." for warning in reply.get("warnings", [])]
    if reply.get("isPartial"):
        notes.append("The server says that its reply is partial.")
    data = reply.get("data", reply)
    if data["resultType"] != "matrix":
        raise UserError(f"It holds a {quote(data['resultType'])}, not a history. Save a reply of query_range.")
    for result in data["result"]:
        yield from _prometheus_result(result, notes)


def _prometheus_result(result: Item, notes: list[str]) -> Iterator[History]:
    metric, labels = split_name(result.get("metric", {}))
    if "histograms" in result:
        notes.append(f"Skipped the native histogram {quote(metric)}. Export a histogram_quantile of it.")
    yield History(metric, labels, result.get("values", []))


def _victoria_metrics(line: Item, notes: list[str]) -> Iterator[History]:
    yield History(*split_name(line["metric"]), zip(line["timestamps"], line["values"], strict=True))


def _graphite(result: Item, notes: list[str]) -> Iterator[History]:
    """A target is `path;tag=value`, an alias, or a call of a function, which may hold semicolons of its own."""
    metric, *tags = [result["target"]] if "(" in result["target"] else result["target"].split(";")
    labels = {name: value for name, _, value in (tag.partition("=") for tag in tags)}
    yield History(metric, labels, ((time, value) for value, time in result["datapoints"]))


def _cloudwatch_data(reply: Item, notes: list[str]) -> Iterator[History]:
    """`get-metric-data`. Queries may share a label, and one query's result may come in several pages."""
    results = reply["MetricDataResults"]
    queries = Counter(label for label, _ in {(result.get("Label"), result["Id"]) for result in results})
    for query, status in {result["Id"]: result.get("StatusCode", "Complete") for result in results}.items():
        if status != "Complete":
            notes.append(f"CloudWatch gave {quote(query)} the status {quote(status)}, so samples may be missing.")
    for result in results:
        labels = {"id": result["Id"]} if queries[result.get("Label")] > 1 else {}
        points = zip(result["Timestamps"], result["Values"], strict=True)
        yield History(result.get("Label") or result["Id"], labels, points)


def _cloudwatch_statistics(reply: Item, notes: list[str]) -> Iterator[History]:
    """`get-metric-statistics`, whose points come in no order."""
    statistics: dict[str, list[tuple[Stamp, Value]]] = {}
    for point in sorted(reply["Datapoints"], key=lambda point: from_stamp(point["Timestamp"])):
        for name, value in (point | point.get("ExtendedStatistics", {})).items():
            if isinstance(value, int | float) and name != "Timestamp":
                statistics.setdefault(name, []).append((point["Timestamp"], value))
    for name, points in statistics.items():
        yield History(reply.get("Label", ""), {"statistic": name}, points)


EXPORTERS: list[tuple[str, dict[str, type], Reader]] = [
    ("Prometheus", {"errorType": str}, _prometheus_reply),
    ("Prometheus", {"data.resultType": str}, _prometheus_reply),
    ("Prometheus", {"resultType": str}, _prometheus_reply),
    ("VictoriaMetrics", {"metric": dict, "timestamps": list}, _victoria_metrics),
    ("Prometheus", {"metric": dict, "values": list}, _prometheus_result),
    ("Graphite", {"target": str, "datapoints": list}, _graphite),
    ("CloudWatch", {"MetricDataResults": list}, _cloudwatch_data),
    ("CloudWatch", {"Datapoints": list}, _cloudwatch_statistics),
]
"""Each is known by the fields of the file's first object."""


def read_export(items: list[Any], name: str, notes: list[str]) -> Contents | None:
    """None if no exporter writes such items. `name` is the metric where they name none."""
    for exporter, fields, read in EXPORTERS:
        if all(isinstance(_field(items[0], path), kind) for path, kind in fields.items()):
            try:
                return _samples((history for item in items for history in read(item, notes)), name, notes)
            except Refused as error:
                raise UserError(error.detail) from None
            except (KeyError, TypeError, ValueError, AttributeError, msgspec.ValidationError) as error:
                cause = f"the field {error} is missing" if isinstance(error, KeyError) else str(error)
                raise UserError(f"It looks like an export from {exporter}, but is damaged: {quote(cause)}.") from None
    return None


def _field(item: Any, path: str) -> Any:
    for key in path.split("."):
        item = item.get(key) if isinstance(item, dict) else None
    return item


def _samples(histories: Iterable[History], name: str, notes: list[str]) -> Contents:
    pending = Pending()
    rows: list[int] = []
    lengths: Counter[int] = Counter()
    for metric, labels, points in histories:
        slot = pending.slot(metric or name, msgspec.convert(labels, dict[str, str]))
        pairs = msgspec.convert(list(points), list[tuple[Stamp, Value]])
        timed = [(from_stamp(time), np.nan if value is None else read_number(value)) for time, value in pairs]
        for time, value in sorted(timed, key=lambda point: point[0]):
            pending.add(slot, time, value)
        rows += range(lengths[slot], lengths[slot] + len(pairs))
        lengths[slot] += len(pairs)
    values = np.array(pending.values)
    usable = (np.array(pending.slots) >= 0) & np.isfinite(values)
    batch, skipped = pending.take()
    if skipped:
        notes.append(f"Skipped {count_of(skipped.total(), 'sample')}: {', '.join(skipped)}.")
    contents = in_time_order(batch, np.array(rows, np.int64)[usable], max(rows, default=0), notes)
    return replace(contents, blank=int(np.count_nonzero(~np.isfinite(values))))
