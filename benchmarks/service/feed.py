"""Load: one JSON sample a message, with no key, scattered over six partitions by kcat."""

import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import numpy as np
from numpy.typing import NDArray

from tests.kafka.client import Kafka

START = 1_704_067_200
INTERVAL = 10
STEP = 10.0
NEVER = 10**9


def lines(series: Sequence[int], moment: int, stepped: NDArray[np.bool]) -> list[bytes]:
    """One sample of each series: noise of 1 around 50, and higher by `STEP` where `stepped` is true."""
    values = np.random.default_rng(moment).normal(50, 1, len(series)) + STEP * stepped
    template = (
        b'{"metric":"api.latency_ms","labels":{"host":"web-%%d","zone":"eu-1"},"timestamp":%d,"value":%%.3f}\n'
        % (START + moment * INTERVAL)
    )
    return [template % sample for sample in zip(series, values.tolist(), strict=True)]


@contextmanager
def producer(kafka: Kafka) -> Iterator[IO[bytes]]:
    """Gives a pipe whose lines become messages. All are delivered by the end of the block."""
    options = ["-X", "sticky.partitioning.linger.ms=0", "-X", "enable.idempotence=true", "-X", "linger.ms=20"]
    command = ["kcat", "-P", "-b", kafka.address, "-t", kafka.input, *options]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as kcat:
        assert kcat.stdin
        yield kcat.stdin
    assert kcat.returncode == 0


def send(kafka: Kafka, steps_at: NDArray[np.int64], moments: range) -> int:
    """Send these moments of series that step at `steps_at`, as fast as can be. Returns how many messages."""
    with producer(kafka) as pipe:
        for moment in moments:
            pipe.write(b"".join(lines(range(len(steps_at)), moment, moment >= steps_at)))
    return len(steps_at) * len(moments)


def some_stepping(count: int, every: int, moments: range) -> NDArray[np.int64]:
    """When each series steps: one in `every` does, at a random one of these moments."""
    steps_at = np.full(count, NEVER)
    steps_at[::every] = np.random.default_rng(0).choice(moments, len(steps_at[::every]))
    return steps_at
