"""Reading a backlog as fast as the service can: its top rate, its memory and its restart."""

import subprocess
import sys
import time
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from benchmarks.service import feed, rig
from benchmarks.service.rig import Row
from breakoutd.runtime.server import COLLECT_SECONDS
from edm.stream.policy import Policy
from edm.stream.state.rows import blank
from edm.stream.thresholds import DEFAULTS
from tests.kafka.client import Kafka
from tests.process import Replica

FULL_WINDOWS = Policy().capacity + 20
WARM, CONFIRMING = 150, 40
"""Samples before and after a step."""
ROW_KB = len(blank(Policy(), DEFAULTS)) / 1000
LEAST_SHARE, MOST_KB = 0.7, 14


class Pace(NamedTuple):
    rate: float
    cpu_per_sample: float


def _backlog(broker: str, series: int, moments: int) -> tuple[Kafka, int]:
    """One series in a hundred has a step, where they are long enough."""
    kafka, steps = rig.topics(broker), range(WARM, max(WARM + 1, moments - CONFIRMING))
    return kafka, feed.send(kafka, feed.some_stepping(series, 100, steps), range(moments))


def _drain(replica: Replica, series: int, count: int) -> Pace:
    """From the first samples taken until the last is detected on and the events are out."""
    rig.wait_for(replica, "samples_accepted_total", 1)
    started, cpu, left = time.monotonic(), rig.cpu_seconds(replica), count - replica.metric("samples_accepted_total")
    rig.wait_for(replica, "samples_processed_total", count)
    rig.wait_for(replica, "breakouts_total", series // 100 if count > series * (WARM + CONFIRMING) else 0)
    return Pace(left / (time.monotonic() - started), (rig.cpu_seconds(replica) - cpu) / left)


def top_pace(broker: str, samples: int, repeats: int) -> tuple[Pace, float]:
    """The service's pace with 10,000 series and the bare loop's rate: medians of runs that take turns.

    With few `samples`, start-up and the last second's wait count against the service.
    """
    kafka, count = _backlog(broker, 10_000, samples)
    paces, bare_rates = [], []
    for _ in range(repeats):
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
    yield Row("Kafka to events, 10,000 series", measured, f"{LEAST_SHARE} or more", share >= LEAST_SHARE)
    yield Row("A sample, 10,000 series", f"{1e6 * pace.cpu_per_sample:.1f} µs of CPU")


def memory(broker: str, series: int, samples: int) -> Iterator[Row]:
    """A window's memory is all taken with its first sample, so a few give nearly the figure of full windows."""
    kafka, count = _backlog(broker, series, samples)
    with rig.service(kafka) as replica:
        _drain(replica, series, count)
        yield _memory(replica, series, samples)


def _memory(replica: Replica, series: int, samples: int) -> Row:
    """The whole process, as the backlog ends and once the service has had a turn to give its buffers back."""
    size = rig.resident_bytes(replica) / series / 1000
    time.sleep(COLLECT_SECONDS + 1)
    rested = rig.resident_bytes(replica) / series / 1000
    measured = f"{size:.1f} KB a series, and {rested:.1f} at rest; the detector's row is {ROW_KB:.1f}"
    return Row(f"Memory, {series:,} series of {samples} samples", measured, f"{MOST_KB} KB", size <= MOST_KB)


def scale(broker: str, series: int, small: Pace) -> Iterator[Row]:
    kafka, count = _backlog(broker, series, FULL_WINDOWS)
    with rig.service(kafka) as replica:
        started = time.monotonic()
        pace = _drain(replica, series, count)
        rebuilt = time.monotonic() - started
        yield _memory(replica, series, FULL_WINDOWS)
        stopping = time.monotonic()
        assert replica.stop() == 0
        starting = time.monotonic()
        replica.start()
        restarted = time.monotonic() - starting
        assert (replica.metric("series"), replica.metric("samples_processed_total")) == (series, 0)
    costs = pace.cpu_per_sample / small.cpu_per_sample
    measured = f"{1e6 * pace.cpu_per_sample:.1f} µs of CPU, {costs:.2f} times that at 10,000; {pace.rate:,.0f} a second"
    yield Row(f"A sample, {series:,} series", measured, "2 times or less", costs <= 2)
    measured = f"{restarted:.1f} s, {restarted / rebuilt:.3f} of the {rebuilt:.0f} s to read the samples again"
    yield Row(f"Restart to ready, {series:,} series", measured, "under 0.1", restarted < rebuilt / 10)
    yield Row(f"Clean stop, {series:,} series", f"{starting - stopping:.1f} s")
