"""Two feeds that run all through the faults: one over Kafka, and one by pushes."""

import asyncio
import contextlib
import itertools
import json
import random
import threading
import time
from functools import partial

import httpx
from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from tests.waiting import until
from tests.workload import INTERVAL, START

HOSTS, COUNTERS, SERVICES, PODS = 30, 5, 5, 3
HISTORY = 200
"""Rounds that go at once, so that the first fault already meets series that can alert."""
ROUND_SECONDS = 0.1
LEVELS = (50, 56, 62, 130)
"""Moves among the first three are small enough to be minor."""


def rounds(feed, seed):
    """Without end: a sample of every series, a minute after the last. Levels move, and services get new pods."""
    chance = random.Random(f"{feed} {seed}")
    count = HOSTS + COUNTERS + SERVICES
    levels, moves = [LEVELS[0]] * count, [HISTORY + chance.randrange(200) for _ in range(count)]
    totals, releases = [0.0] * count, [0] * count
    for row in itertools.count():
        samples = []
        for n in range(count):
            if row == moves[n]:
                levels[n] = chance.choice([level for level in LEVELS if level != levels[n]])
                moves[n], releases[n] = row + chance.randrange(150, 500), releases[n] + 1
            if n < HOSTS:
                samples.append(("load", {"host": f"host-{n}"}, chance.gauss(levels[n], 1)))
            elif n < HOSTS + COUNTERS:
                totals[n] += INTERVAL * chance.gauss(levels[n], 1)
                samples.append(("requests_total", {"host": f"host-{n}"}, totals[n]))
            else:
                for pod in range(PODS):
                    labels = {"service": f"service-{n}", "pod": f"service-{n}-{releases[n]}-{pod}"}
                    samples.append(("latency", labels, chance.gauss(levels[n], 1)))
        common = {"timestamp": START + row * INTERVAL}
        yield [
            json.dumps(
                common | {"metric": metric, "labels": labels | {"feed": feed}, "value": round(value, 3)}
            ).encode()
            for metric, labels, value in samples
        ]


class Feed(threading.Thread):
    """Sends a round until it is acknowledged, and only then the next, as a producer that keeps its order does."""

    def __init__(self, name, seed):
        super().__init__(name=name, daemon=True)
        self._rounds = rounds(name, seed)
        self.ending = threading.Event()
        self.sent, self.rounds, self.failures = [], 0, 0

    def run(self):
        asyncio.run(self._run())

    async def _run(self):
        count = HISTORY
        while not self.ending.is_set():
            messages = [message for _ in range(count) for message in next(self._rounds)]
            began = time.monotonic()
            while not await self.deliver(messages):
                self.failures += 1
                await asyncio.sleep(ROUND_SECONDS)
            self.sent += messages
            self.rounds, count = self.rounds + count, 1
            await asyncio.sleep(began + ROUND_SECONDS - time.monotonic())
        await self.close()


class KafkaFeed(Feed):
    """Its messages have no key, so after the history each series is scattered over the partitions."""

    def __init__(self, kafka, seed):
        super().__init__("kafka", seed)
        self._kafka, self._producer = kafka, None

    async def deliver(self, messages):
        try:
            async with asyncio.timeout(20):
                if self._producer is None:
                    self._producer = AIOKafkaProducer(bootstrap_servers=self._kafka.address, enable_idempotence=True)
                    await self._producer.start()
                # Across partitions, the many rounds of the history could overtake each other by more than the grace.
                send = partial(self._producer.send, self._kafka.input, partition=None if self.rounds else 0)
                await asyncio.gather(*[await send(one) for one in messages])
        except (KafkaError, OSError):
            await self.close()
            return False
        return True

    async def close(self):
        producer, self._producer = self._producer, None
        with contextlib.suppress(KafkaError, OSError):
            await asyncio.wait_for(producer.stop(), 2)


class PushFeed(Feed):
    """Like a load balancer, it takes in turn the replicas that were ready when it last asked."""

    PROBE_SECONDS = 0.5

    def __init__(self, replicas, seed, patience=2):
        super().__init__("push", seed)
        self.replicas, self._ready, self._probing = replicas, {}, None
        self._client = httpx.AsyncClient(timeout=patience, trust_env=False)

    async def deliver(self, messages):
        self._probing = self._probing or [asyncio.create_task(self._probe(one.url)) for one in self.replicas]
        while not (ready := [one.url for one in self.replicas if self._ready.get(one.url)]):  # noqa: ASYNC110
            await asyncio.sleep(ROUND_SECONDS)
        url = ready[(self.rounds + self.failures) % len(ready)]
        return await self._answers("POST", f"{url}/v1/samples", content=b"\n".join(messages))

    def withdraw(self, replica):
        """Returns once no push is on its way there."""
        self.replicas, rounds = [one for one in self.replicas if one is not replica], self.rounds
        until(lambda: self.rounds > rounds + 1, "pushes to the other replicas")

    async def close(self):
        for task in self._probing:
            task.cancel()
        await self._client.aclose()

    async def _probe(self, url):
        while True:
            self._ready[url] = await self._answers("GET", f"{url}/readyz")
            await asyncio.sleep(self.PROBE_SECONDS)

    async def _answers(self, method, url, **options):
        try:
            return (await self._client.request(method, url, **options)).is_success
        except httpx.TransportError:
            return False
