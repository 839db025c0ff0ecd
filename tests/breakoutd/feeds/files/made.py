"""Two short series, and the means to write them as files and read them back."""

import json
from datetime import UTC, datetime, timedelta

from breakoutd.clock import from_datetime
from breakoutd.feeds.files import FileOptions, read_bytes
from breakoutd.logs import series_name

COUNT = 30
TIMES = [datetime(2024, 3, 14, 9, tzinfo=UTC) + timedelta(minutes=at) for at in range(COUNT)]
ISO, UNIX = [time.isoformat() for time in TIMES], [int(time.timestamp()) for time in TIMES]
LOW, HIGH = ([level + at * 7 % 11 / 4 for at in range(COUNT)] for level in (20, 80))
A, B = (list(zip(map(from_datetime, TIMES), values, strict=True)) for values in (LOW, HIGH))


def read(content, **options):
    if not isinstance(content, str | bytes):
        content = json.dumps(content)
    return read_bytes(content.encode() if isinstance(content, str) else content, "file", FileOptions(**options))


def series(content, **options):
    batch, found = read(content, **options).batch, {}
    for number, time, value in zip(batch.which, batch.times.tolist(), batch.values.tolist(), strict=True):
        found.setdefault(name(batch.series[number].metric, **batch.series[number].labels), []).append((time, value))
    return found


def name(metric, /, **labels):
    return series_name(metric, dict(sorted(labels.items())))


def rows(pattern, *columns):
    return "".join(pattern.format(*cells) + "\n" for cells in zip(*columns or (ISO, LOW, HIGH), strict=True))


def json_lines(items, **options):
    return "".join(json.dumps(item, **options) + "\n" for item in items)


def later(samples, seconds):
    return [(time + seconds * 10**6, value) for time, value in samples]


CPU, MEM = "time,cpu\n" + rows("{0},{1}"), "time,mem\n" + rows("{0},{2}")
BOTH = {"cpu": A, "mem": B}
RECORDS = [{"at": time, "cpu": low, "mem": high} for time, low, high in zip(ISO, LOW, HIGH, strict=True)]
LOCAL = rows("{:%m/%d/%Y %H:%M},{}", TIMES, LOW)
