"""Lifelike generated metrics: history with breakouts in it, and then a live feed."""

import asyncio
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from breakoutd import clock
from breakoutd.pipeline.service import Service
from breakoutd.samples import SECOND, Batch, Series

INTERVAL = 10 * SECOND
HISTORY_SAMPLES = 720
DEPLOY_SAMPLES_AGO = 90
HOSTS = [f"web-{number}" for number in range(1, 7)]

Shape = Callable[[NDArray[np.int64], np.random.Generator], NDArray[np.float64]]


def _latency(age: NDArray[np.int64], random: np.random.Generator) -> NDArray[np.float64]:
    return np.where(age >= -DEPLOY_SAMPLES_AGO, 63, 41) * random.lognormal(0, 0.06, len(age))


def _pauses(age: NDArray[np.int64], random: np.random.Generator) -> NDArray[np.float64]:
    return random.normal(12, 1, len(age)) + (random.random(len(age)) < 0.03) * random.uniform(50, 400, len(age))


SERIES: list[tuple[Series, Shape]] = [
    *((Series.of("api.latency_ms", {"host": host}), _latency) for host in HOSTS),
    (Series.of("jvm.gc_pause_ms", {"host": "search-1"}), _pauses),
]


async def feed_demo(service: Service) -> None:
    """Never returns."""
    random = np.random.default_rng(1)
    start = clock.now() // INTERVAL * INTERVAL
    sent = -HISTORY_SAMPLES
    while True:
        age = np.arange(sent, (clock.now() - start) // INTERVAL + 1)
        batch = Batch(
            [series for series, _ in SERIES],
            np.repeat(np.arange(len(SERIES), dtype=np.int32), len(age)),
            np.tile(start + age * INTERVAL, len(SERIES)),
            np.concatenate([shape(age, random) for _, shape in SERIES]),
        )
        await service.health.persist("demo", lambda: service.ingest(batch, {}))  # noqa: B023
        service.health.forget("demo")
        sent += len(age)
        await asyncio.sleep(1)
