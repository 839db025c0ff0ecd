"""A reply's series as columns, and columns as a batch."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from breakoutd.samples import Batch, Series


class Histogram(msgspec.Struct):
    """A native one. A bucket is a rule for its edges, the two edges, and a count."""

    count: float = 0
    sum: float = 0
    buckets: list[tuple[int, float, float, float]] = []


class Result(msgspec.Struct):
    metric: dict[str, str] = {}
    values: msgspec.Raw = msgspec.Raw(b"[]")
    histograms: list[tuple[float, Histogram]] = []

    def columns(self) -> "tuple[NDArray[np.int64], NDArray[np.float64]]":
        """Times and values. Raises `ValueError`."""
        try:  # As one flat list of numbers they are read three times as fast.
            numbers = _NUMBERS.decode(b"[%s]" % bytes(self.values).translate(None, b'[]"'))
            pairs = np.fromiter(numbers, np.float64, len(numbers))
        except ValueError:  # NaN and Inf are not JSON.
            pairs = np.array([(time, float(value)) for time, value in _PAIRS.decode(self.values) or ()], np.float64)
        seconds, values = pairs.reshape(-1, 2).T
        return np.rint(seconds * 1000).astype(np.int64) * 1000, values


class Matrix(msgspec.Struct, rename="camel"):
    result_type: Literal["matrix"]
    result: list[Result] | None = None


_NUMBERS = msgspec.json.Decoder(list[float])
_PAIRS = msgspec.json.Decoder(list[tuple[float, str]] | None)


def results(data: msgspec.Raw) -> list[Result]:
    """Raises `ValueError`."""
    return msgspec.json.decode(data, type=Matrix, strict=False).result or []


class Column(NamedTuple):
    """Samples of one series, oldest first."""

    series: Series
    times: NDArray[np.int64]
    values: NDArray[np.float64]

    def pick(self, chosen: NDArray[np.bool_]) -> Self:
        return self if chosen.all() else self._replace(times=self.times[chosen], values=self.values[chosen])


def as_batch(columns: Iterable[Column]) -> Batch:
    """Oldest first across series, as a live feed would bring them. What two queries both select is taken once."""
    numbers: dict[int, int] = {}
    series: list[Series] = []
    newest: dict[int, int] = {}
    which, times, values = [np.empty(0, np.int32)], [np.empty(0, np.int64)], [np.empty(0, np.float64)]
    for column in columns:
        if column.series.id in newest:
            column = column.pick(column.times > newest[column.series.id])
        if len(column.times):
            newest[column.series.id] = column.times[-1]
            if (number := numbers.setdefault(column.series.id, len(series))) == len(series):
                series.append(column.series)
            which.append(np.full(len(column.times), number, np.int32))
            times.append(column.times)
            values.append(column.values)
    order = np.argsort(joined := np.concatenate(times), kind="stable")
    return Batch(series, np.concatenate(which)[order], joined[order], np.concatenate(values)[order])


def joined(batches: list[Batch]) -> Batch:
    """One after another."""
    series = {one.id: one for batch in batches for one in batch.series}
    numbers = {identity: number for number, identity in enumerate(series)}
    which = [np.array([numbers[one.id] for one in batch.series], np.int32)[batch.which] for batch in batches]
    times, values = [batch.times for batch in batches], [batch.values for batch in batches]
    return Batch(list(series.values()), np.concatenate(which), np.concatenate(times), np.concatenate(values))
