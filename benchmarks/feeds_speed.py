"""Samples a second for each format, and rows a second for files: `python -m benchmarks.feeds_speed`.

Every format carries the same samples, one field a line, and is recognised rather than configured. Times are CPU time,
the best of several rounds that take turns, with the series already known. Exits with 1 if a target is missed.
"""

import argparse
import random
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from rich.console import Console
from rich.table import Table

from breakoutd.feeds.decoder import Decoder
from breakoutd.feeds.files import read_file
from breakoutd.samples import SECOND
from tests.breakoutd.feeds.producers import WRITERS

START = 1_704_067_200
ROUNDS = 7
SAMPLES_A_ROUND = 50_000
SAMPLES_A_FETCH = 5_000
BATCH = 100

LEAST_SHARE = 1 / 3
"""Of native JSON's rate, for messages of the same number of samples."""
SENT_IN_BATCHES = ("otlp", "otlp-json", "remote-write")
"""Their producers send hundreds of samples a message. Their figure for one a message is shown but sets no status."""
MOST_GROWTH = 12
"""In time, for ten times the rows."""


class Record(NamedTuple):
    value: bytes
    timestamp: int


def make_samples(series: int) -> list[tuple[str, dict[str, str], int, float]]:
    """Each host reports 5 metrics of 10 disks."""
    rng = random.Random(1)
    return [
        (
            f"disk_field{number // 10 % 5}",
            {"host": f"web-{number // 50}", "plugin_instance": f"sd{number % 10}", "type_instance": "used"},
            (START + 10 * step + number // 50 % 10) * SECOND,
            round(rng.gauss(50, 5), 3),
        )
        for step in range(max(1, SAMPLES_A_ROUND // series))
        for number in range(series)
    ]


def format_rates(series: int, size: int) -> dict[str, float]:
    """Samples a second for each format, in messages of `size` samples."""
    samples = make_samples(series)
    work = {}
    for format, write in WRITERS.items():
        records = [Record(write(samples[i : i + size]), 0) for i in range(0, len(samples), size)]
        step = SAMPLES_A_FETCH // size
        work[format] = Decoder(), [records[i : i + step] for i in range(0, len(records), step)]
    best = dict.fromkeys(WRITERS, 0.0)
    for _ in range(ROUNDS):
        for format, (decoder, fetches) in work.items():
            taken, began = 0, time.process_time()
            for fetch in fetches:
                decoder.decode_records(fetch, format if format == "remote-write" else None)  # Its route names it.
                taken += len(decoder.take()[0])
            best[format] = max(best[format], taken / (time.process_time() - began))
            assert taken == len(samples), f"{format} lost samples"
    return best


def file_seconds(rows: int) -> float:
    rng = random.Random(1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "series.csv")
        with path.open("w") as file:
            file.write("metric,timestamp,value\n")
            file.writelines(f"s{i // 4000},{START + i % 4000 * 300},{rng.gauss(50, 5):.9g}\n" for i in range(rows))
        seconds = []
        for _ in range(3):
            began = time.process_time()
            assert len(read_file(str(path)).batch) == rows
            seconds.append(time.process_time() - began)
    return min(seconds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=10_000)
    series = parser.parse_args().series
    columns = [format_rates(series, 1), format_rates(series, BATCH)]
    table = Table("format", "1 a message", "of native", f"{BATCH} a message", "of native", title="Samples a second")
    missed = False
    for format in WRITERS:
        cells = []
        for rates, counts in zip(columns, (format not in SENT_IN_BATCHES, True), strict=True):
            share = rates[format] / rates["native"]
            missed |= counts and share < LEAST_SHARE
            cells += [f"{rates[format]:,.0f}", f"{share:.2f}" + (" (low)" if share < LEAST_SHARE else "")]
        table.add_row(format, *cells)
    Console().print(table)
    small, large = file_seconds(130_000), file_seconds(1_300_000)
    print(f"CSV: 130,000 rows in {small:.2f} s, 1,300,000 in {large:.2f} s: {large / small:.1f} times as long")
    return int(missed or large / small > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
