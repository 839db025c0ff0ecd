"""Keeps the gauges of open breakouts up to date. Every replica exports them, from its own index."""

import asyncio
from contextlib import suppress

from breakoutd import telemetry
from breakoutd.errors import Unavailable
from breakoutd.index.open_breakouts import OpenRule
from breakoutd.notify.labels import prometheus_labels
from breakoutd.runtime.service import Service

MAX_SERIES = 1000
"""The major ones and the oldest are kept, so that a flood of breakouts makes no alert that is firing flap."""
REST_SECONDS = 0.5
LOOK_SECONDS = 5


async def export_open_breakouts(service: Service) -> None:
    """Never returns."""
    await service.opened.wait()
    while True:
        with suppress(Unavailable):  # The pipeline reports failures of storage.
            seen, open_rule = await service.index.last_sequence(), OpenRule.now(service.settings)
            count, major = await open_rule.count(service.index)
            oldest = await open_rule.oldest(service.index, MAX_SERIES)
            telemetry.OPEN_COUNT.set(count)
            telemetry.OPEN_MAJOR.set(major)
            telemetry.OPEN.label_sets = [prometheus_labels(event) for event in oldest]
            await service.index.wait_for_arrival(seen, LOOK_SECONDS)
        await asyncio.sleep(REST_SECONDS)
