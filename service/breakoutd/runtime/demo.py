"""Lifelike generated metrics that tell a story, once an hour.

A quarter of an hour before the start, a deploy slowed six hosts. Beside them, a spiky series and a daily cycle raise
nothing. A queue is just starting to back up, which is reported live, and later the deploy is rolled back.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from breakoutd import clock
from breakoutd.events import Event
from breakoutd.index import markers
from breakoutd.index.markers import Marker
from breakoutd.index.store import Note
from breakoutd.samples import SECOND, Batch, Series
from breakoutd.sources.base import Intake

MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

DEMO = "demo"
"""The `env` label of its series, and the kind of the note that holds when the story began."""
STORY = HOUR
DEPLOY, ROLLBACK = -15 * MINUTE, 12 * MINUTE
BACKLOG, DRAINED = -1 * MINUTE, 26 * MINUTE
"""From the start of each telling. They are far enough apart to make an incident each."""
ROLLOUT = 10 * SECOND
"""From one host to the next."""
API = {"env": DEMO, "service": "api"}

Times = NDArray[np.int64]
Values = NDArray[np.float64]


class Signal(NamedTuple):
    series: Series
    values: Callable[[Times, np.random.Generator], Values]
    """Takes times counted from the start of the story."""
    interval: int = 10 * SECOND
    history: int = 2 * HOUR


def _during(times: Times, start: int, end: int) -> NDArray[np.bool_]:
    return (times >= start) & ((times - start) % STORY < end - start)


def _latency(host: int, usual: float, slowed: float) -> Signal:
    def values(times: Times, random: np.random.Generator) -> Values:
        deployed = _during(times - host * ROLLOUT, DEPLOY, ROLLBACK)
        return np.where(deployed, slowed, usual) * random.lognormal(0, 0.045, len(times))

    return Signal(Series.of("api.latency_ms", API | {"host": f"web-{host}"}), values)


def _pauses(times: Times, random: np.random.Generator) -> Values:
    spikes = (random.random(len(times)) < 0.06) * random.uniform(40, 300, len(times))
    return random.normal(12, 1, len(times)) + spikes


def _orders(times: Times, random: np.random.Generator) -> Values:
    angle = 2 * np.pi * times / DAY
    usual: Values = 520 + 330 * np.sin(angle) + 70 * np.sin(2 * angle + 1)
    return usual * random.lognormal(0, 0.04, len(times))


def _queue(times: Times, random: np.random.Generator) -> Values:
    return random.poisson(np.where(_during(times, BACKLOG, DRAINED), 190, 80)).astype(np.float64)


SIGNALS = [
    *(
        _latency(host, usual, slowed)
        for host, (usual, slowed) in enumerate([(41, 63), (39, 62), (44, 64), (42, 61), (40, 59), (43, 66)], 1)
    ),
    Signal(Series.of("jvm.gc_pause_ms", {"env": DEMO, "service": "search"}), _pauses),
    Signal(Series.of("shop.orders_per_minute", {"env": DEMO, "service": "shop"}), _orders, 15 * MINUTE, 10 * DAY),
    Signal(Series.of("mail.queue_depth", {"env": DEMO, "service": "mail"}), _queue),
]


def samples(start: int, since: int | None, until: int, random: np.random.Generator) -> Batch:
    """Those after `since` and up to `until`, of a story that starts at `start`. Without `since`, all history too."""
    times = []
    for signal in SIGNALS:
        first = until - signal.history if since is None else max(since, until - signal.history)
        times.append(np.arange(first // signal.interval + 1, until // signal.interval + 1) * signal.interval)
    return Batch(
        [signal.series for signal in SIGNALS],
        np.repeat(np.arange(len(SIGNALS), dtype=np.int32), [len(some) for some in times]),
        np.concatenate(times),
        np.concatenate([signal.values(some - start, random) for signal, some in zip(SIGNALS, times, strict=True)]),
    )


def deploys(start: int, since: int | None, until: int) -> list[Marker]:
    """The markers of the same stretch of time. Made again, they have the same ids."""
    first = max(since or 0, until - 2 * STORY)
    found = []
    for telling in range(max(0, (first - start) // STORY), (until - start) // STORY + 2):
        for offset, text in ((DEPLOY, f"Deploy api 2.{4 + telling}.0"), (ROLLBACK, f"Roll back api 2.{4 + telling}.0")):
            if first < (time := start + telling * STORY + offset) <= until:
                found.append(Marker.of(time, text, API))
    return found


class Demo:
    """A source. Among replicas, one feeds."""

    name = DEMO
    keeps_clock = False

    def __init__(self, intake: Intake) -> None:
        self._intake = intake
        self._launched = clock.now()
        self._random = np.random.default_rng(1)
        self._sent: int | None = None

    def is_history(self, event: Event) -> bool:
        """Whether the event comes of the past that the demo made up, for which nobody is to be paged."""
        return event.labels.get("env") == DEMO and clock.from_datetime(event.detected_at) <= self._launched

    async def run(self) -> None:
        while not self._intake.stopping.is_set():
            if self._intake.leading():
                await self._catch_up()
            self._intake.health.forget(self.name)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._intake.stopping.wait(), 0.1 if self._sent is None else 1)

    async def _catch_up(self) -> None:
        now, start = clock.now(), await self._start()
        for marker in deploys(start, self._sent, now):
            await markers.record(self._intake.backend, marker)
        await self._intake.ingest(samples(start, self._sent, now, self._random), {})
        self._sent = now

    async def _start(self) -> int:
        """After a restart the same story goes on."""
        if note := await self._intake.index.note(DEMO, "start"):
            return note.time
        start = self._launched // ROLLOUT * ROLLOUT
        await self._intake.backend.put_notes([Note(DEMO, "start", start, b"")])
        await self._intake.backend.sync()
        return start
