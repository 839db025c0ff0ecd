"""Reading a backlog as fast as the service can: its top rate, its memory and its restart."""

import subprocess
import sys
import time
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from benchmarks.service import feed, rig
from benchmarks.service.rig import Row
from edm.stream.policy import Policy
from tests.kafka.client import Kafka
from tests.process import Replica

FULL_WINDOWS = Policy().capacity + 20
LONG_RUN = 500
"""Samples a series where the rate is measured, so that start-up and the last second's wait count for little."""
REPEATS = 3


class Pace(NamedTuple):
    rate: float
    cpu_per_sample: float


def _backlog(broker: str, series: int, moments: int) -> tuple[Kafka, int]:
    """One series in a hundred has a step."""
    kafka = rig.topics(broker)
    return kafka, feed.send(kafka, feed.some_stepping(series, 100, range(150, moments - 40)), range(moments))


def _drain(replica: Replica, series: int, count: int) -> Pace:
    """From the first samples taken until the last is detected on and the events are out."""
    rig.wait_for(replica, "samples_accepted_total", 1)
    started, cpu, left = time.monotonic(), rig.cpu_seconds(replica), count - replica.metric("samples_accepted_total")
    rig.wait_for(replica, "samples_processed_total", count)
    rig.wait_for(replica, "breakouts_total", series // 100)
    return Pace(left / (time.monotonic() - started), (rig.cpu_seconds(replica) - cpu) / left)


def top_pace(broker: str) -> tuple[Pace, float]:
    """The service's pace with 10,000 series and the bare loop's rate: medians of runs that take turns."""
    kafka, count = _backlog(broker, 10_000, LONG_RUN)
    paces, bare_rates = [], []
    for _ in range(REPEATS):
        bare = [sys.executable, "-m", "benchmarks.service.bare", broker, kafka.input, str(count)]
        bare_rates.append(float(subprocess.check_output(bare)))
        fresh = Kafka(broker)
        fresh.settings["input_topics"] = kafka.input
        with rig.service(fresh) as replica:
            paces.append(_drain(replica, 10_000, count))
    return Pace(*map(median, zip(*paces, strict=True))), median(bare_rates)


def throughput(pace: Pace, bare_rate: float) -> Iterator[Row]:
    share = pace.rate / bare_rate
    measured = f"{pace.rate:,.0f} a second, {share:.2f} of the bare loop's {bare_rate:,.0f}"
    yield Row("Kafka to events, 10,000 series", measured, "0.5 or more", share >= 0.5)


def scale(broker: str, small: Pace) -> Iterator[Row]:
    series = 100_000
    kafka, count = _backlog(broker, series, FULL_WINDOWS)
    with rig.service(kafka) as replica:
        started = time.monotonic()
        pace = _drain(replica, series, count)
        rebuilt = time.monotonic() - started
        size = rig.resident_bytes(replica) / series / 1000
        stopping = time.monotonic()
        assert replica.stop() == 0
        starting = time.monotonic()
        replica.start()
        restarted = time.monotonic() - starting
        assert (replica.metric("series"), replica.metric("samples_processed_total")) == (series, 0)
    yield Row("Memory, 100,000 full windows", f"{size:.1f} KB a series, the whole process counted", "16 KB", size <= 16)
    costs = pace.cpu_per_sample / small.cpu_per_sample
    measured = f"{1e6 * pace.cpu_per_sample:.1f} µs of CPU, {costs:.2f} times that at 10,000; {pace.rate:,.0f} a second"
    yield Row("A sample, 100,000 series", measured, "2 times or less", costs <= 2)
    measured = f"{restarted:.1f} s, {restarted / rebuilt:.3f} of the {rebuilt:.0f} s to read the samples again"
    yield Row("Restart to ready, 100,000 series", measured, "under 0.1", restarted < rebuilt / 10)
    yield Row("Clean stop, 100,000 series", f"{starting - stopping:.1f} s")
