"""Lifelike generated metrics that tell a story, once an hour.

Some 20 minutes before the start, a rolling deploy replaced six pods with slower ones under new names. Beside them,
a spiky series and a daily cycle raise nothing. A queue is just starting to back up, which is reported live, and later
the deploy is rolled back.
"""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import NamedTuple
from zlib import crc32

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
# After a later deploy, the merged series would wait ten seconds for the old pods, and the page would be empty.
DEPLOY, ROLLBACK = -23 * MINUTE, 12 * MINUTE
BACKLOG, DRAINED = -1 * MINUTE, 25 * MINUTE
"""From the start of each telling. They are far enough apart to make an incident each."""
ROLLOUT = 10 * SECOND
"""From one pod to the next."""
LATENCIES, SLOWED = (41, 39, 44, 42, 40, 43), 3
HISTORY, FOR_EVER = 2 * HOUR, 2**60
API = {"env": DEMO, "service": "api"}

Times = NDArray[np.int64]
Values = NDArray[np.float64]


class Signal(NamedTuple):
    series: Series
    values: Callable[[Times, np.random.Generator], Values]
    """Takes times counted from the start of the story."""
    interval: int = 10 * SECOND
    history: int = HISTORY
    life: tuple[int, int] = (-FOR_EVER, FOR_EVER)


def _during(times: Times, start: int, end: int) -> NDArray[np.bool_]:
    return (times >= start) & ((times - start) % STORY < end - start)


def _pods(first: int, last: int) -> Iterator[Signal]:
    """The API's pods that are up between these times. Each deploy and each rollback replaces them, one by one."""
    tellings = range(max(0, first // STORY - 1), last // STORY + 3)
    changes = [-FOR_EVER, *(telling * STORY + offset for telling in tellings for offset in (DEPLOY, ROLLBACK))]
    for number, (born, replaced) in enumerate(pairwise(changes)):
        for pod, usual in enumerate(LATENCIES):
            life = (born + pod * ROLLOUT, replaced + pod * ROLLOUT)
            if life[0] <= last and life[1] > first:
                name = f"api-{crc32(b'%d' % born):08x}-{crc32(b'%d' % life[0]) % 16**5:05x}"
                series = Series.of("api.latency_ms", API | {"pod": name})
                yield Signal(series, partial(_latency, usual * (SLOWED if number % 2 else 1)), life=life)


def _latency(usual: float, times: Times, random: np.random.Generator) -> Values:
    return usual * random.lognormal(0, 0.045, len(times))


def _pauses(times: Times, random: np.random.Generator) -> Values:
    spikes = (random.random(len(times)) < 0.06) * random.uniform(40, 300, len(times))
    return random.normal(12, 1, len(times)) + spikes


def _orders(times: Times, random: np.random.Generator) -> Values:
    angle = 2 * np.pi * times / DAY
    usual: Values = 520 + 330 * np.sin(angle) + 70 * np.sin(2 * angle + 1)
    return usual * random.lognormal(0, 0.04, len(times))


def _queue(times: Times, random: np.random.Generator) -> Values:
    return random.poisson(np.where(_during(times, BACKLOG, DRAINED), 320, 80)).astype(np.float64)


SIGNALS = [
    Signal(Series.of("jvm.gc_pause_ms", {"env": DEMO, "service": "search"}), _pauses),
    Signal(Series.of("shop.orders_per_minute", {"env": DEMO, "service": "shop"}), _orders, 15 * MINUTE, 10 * DAY),
    Signal(Series.of("mail.queue_depth", {"env": DEMO, "service": "mail"}), _queue),
]


def samples(start: int, since: int | None, until: int, random: np.random.Generator) -> Batch:
    """Those after `since` and up to `until`, of a story that starts at `start`. Without `since`, all history too."""
    signals, times = [*_pods(max(since or 0, until - HISTORY) - start, until - start), *SIGNALS], []
    for signal in signals:
        first = until - signal.history if since is None else max(since, until - signal.history)
        some = np.arange(first // signal.interval + 1, until // signal.interval + 1) * signal.interval
        times.append(some[(some - start >= signal.life[0]) & (some - start < signal.life[1])])
    return Batch(
        [signal.series for signal in signals],
        np.repeat(np.arange(len(signals), dtype=np.int32), [len(some) for some in times]),
        np.concatenate(times),
        np.concatenate([signal.values(some - start, random) for signal, some in zip(signals, times, strict=True)]),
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
