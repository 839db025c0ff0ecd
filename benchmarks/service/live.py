"""The service on a live feed: its delay, a storm of breakouts, and a soak."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import numpy as np

from benchmarks.service import feed, rig
from benchmarks.service.rig import Row
from tests.kafka.client import Kafka
from tests.waiting import until

SERIES = 10_000
WARM = 160
SLICE = 1000
"""Messages written at once by the paced producer."""


def _sleep_until(moment: float) -> None:
    time.sleep(max(0, moment - time.monotonic()))


def latency(broker: str, rate: float) -> Iterator[Row]:
    """Each sample's clock starts when it is due, so a producer that falls behind counts against the service."""
    kafka, moments = rig.topics(broker), round(60 * rate / SERIES) + 40
    steps_at = feed.some_stepping(SERIES, 10, range(WARM, WARM + moments - 40))
    slices = []
    for moment in range(WARM, WARM + moments):
        lines = feed.lines(range(SERIES), moment, moment >= steps_at)
        slices += [b"".join(lines[start : start + SLICE]) for start in range(0, SERIES, SLICE)]
    with rig.service(kafka) as replica:
        rig.wait_for(replica, "samples_processed_total", feed.send(kafka, steps_at, range(WARM)))
        with rig.subscriber(kafka) as received, feed.producer(kafka) as pipe:
            started = time.monotonic() + 1
            for number, piece in enumerate(slices):
                _sleep_until(started + number * SLICE / rate)
                pipe.write(piece)
                pipe.flush()
            until(lambda: len(received) >= SERIES // 10, "every event")
    delays = []
    for at, event in received:
        moment = (datetime.fromisoformat(event["detected_at"]).timestamp() - feed.START) / feed.INTERVAL
        place = (moment - WARM) * SERIES + int(event["labels"]["host"].removeprefix("web-"))
        delays.append(at - started - place // SLICE * SLICE / rate)
    middle, high = np.percentile(delays, [50, 99])
    measured = f"p50 {middle:.2f} s, p99 {high:.2f} s, at {rate:,.0f} a second"
    yield Row("Confirming sample to event, at half the top rate", measured, "p99 under 2 s", high < 2)


def storm(broker: str) -> Iterator[Row]:
    kafka, steps_at = rig.topics(broker), np.full(SERIES, WARM)
    burst = b"".join(line for at in range(WARM, WARM + 40) for line in feed.lines(range(SERIES), at, at >= steps_at))
    with rig.service(kafka) as replica:
        rig.wait_for(replica, "samples_processed_total", feed.send(kafka, steps_at, range(WARM)))
        rebalances, probes = replica.metric("rebalances_total"), []
        with rig.subscriber(kafka) as received, ThreadPoolExecutor(1) as sender:
            started = time.monotonic()
            sender.submit(_write, kafka, burst)
            while len({event["series_id"] for _, event in received}) < SERIES and time.monotonic() < started + 300:
                probes.append(replica.http.get("/healthz").raise_for_status().elapsed.total_seconds())
                time.sleep(0.02)
        rebalances = replica.metric("rebalances_total") - rebalances
    took, slow = received[-1][0] - started, 1000 * np.percentile(probes, 99)
    measured = f"{len(received):,} events in {took:.1f} s, {rebalances:.0f} rebalances, `/healthz` p99 {slow:.0f} ms"
    met = len(received) >= SERIES and took < 60 and not rebalances and slow < 250
    yield Row("10,000 series break out together", measured, "60 s, none, 250 ms", met)


def _write(kafka: Kafka, messages: bytes) -> None:
    with feed.producer(kafka) as pipe:
        pipe.write(messages)


def soak(broker: str, minutes: float) -> Iterator[Row]:
    """10,000 live series send twice a second. Each lives 100 s, one in fifty steps, and idle ones expire after 30 s."""
    kafka, life, sizes = rig.topics(broker), 200, []
    with rig.service(kafka, series_idle="30s", checkpoint_interval="10s") as replica, feed.producer(kafka) as pipe:
        replica.wait_for("/readyz")
        started = time.monotonic()
        for moment in range(round(120 * minutes)):
            _sleep_until(started + moment / 2)
            oldest = moment * SERIES // life
            series = range(oldest, oldest + SERIES)
            stepped = (np.array(series) % 50 == 0) & (np.arange(SERIES) < SERIES // 4)
            pipe.write(b"".join(feed.lines(series, moment, stepped)))
            pipe.flush()
            sizes.append(rig.resident_bytes(replica) / 1e6)
        expired, events = replica.metric("series_expired_total"), replica.metric("breakouts_total")
    fifths = [float(np.median(part)) for part in np.array_split(sizes, 5)]
    shown = ", ".join(f"{size:.0f}" for size in fifths)
    measured = f"{shown} MB by fifths; {expired:,.0f} series expired, {events:,.0f} events"
    yield Row(
        f"Soak of {minutes:g} minutes", measured, "within 5% after the first fifth", fifths[-1] < 1.05 * fifths[1]
    )
