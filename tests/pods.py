"""A service's pods, as Prometheus would scrape them through a rolling deploy."""

import numpy as np

from breakoutd.feeds.pending import Pending
from breakoutd.feeds.prometheus import series_slot
from breakoutd.samples import SECOND, Batch
from tests.workload import START

INTERVAL = 15
BOUNDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, np.inf]
DEPLOY = 300
"""The scrape at which the first pod is replaced."""


def lives(count, length, pause, gap):
    """Each pod's name, whether it is new, its first scrape and its last but one."""
    for number in range(count):
        end = DEPLOY + number * pause
        yield f"old-{number}", False, 0, end
        yield f"new-{number}", True, end + gap, length


def deploy(count=4, slower=1.0, tail=0.0, length=420, pause=4, gap=0, seed=0, aligned=False):
    """Samples, oldest first, as (metric, labels, time, value). A steady load is shared among the pods that are up.

    New pods are `slower` times as slow. With `tail`, that share of their requests is five times as slow and the others
    are quicker, so that the mean stays.
    """
    random, pods, samples = np.random.default_rng(seed), list(lives(count, length, pause, gap)), []
    up = sum((np.arange(length) >= first) & (np.arange(length) < end) for *_, first, end in pods)
    for name, is_new, first, end in pods:
        labels = {"job": "api", "pod": name, "instance": f"10.0.{is_new:d}.{name[4:]}:80"}
        offset = 0 if aligned else int(random.integers(INTERVAL * 1000)) * 1000
        total, under, born = 0.0, np.zeros(len(BOUNDS)), START + first * INTERVAL
        for scrape in range(first, end):
            waits = random.lognormal(np.log(0.04), 0.3, random.poisson(300 * count / up[scrape]))
            if is_new:
                waits *= slower * np.where(random.random(len(waits)) < tail, 5, (1 - 5 * tail) / (1 - tail))
            total += waits.sum()
            under += (waits[:, None] <= BOUNDS).sum(axis=0)
            values = {
                "wait_sum": total,
                "wait_count": under[-1],
                "requests_total": under[-1],
                "threads": round(random.normal(40, 2)),
                "process_start_time_seconds": born,
                "process_resident_memory_bytes": round(random.normal(1e8 if is_new else 5e8, 1e6)),
            }
            time = (START + scrape * INTERVAL) * SECOND + offset
            samples += [("wait_bucket", labels | {"le": str(le)}, time, n) for le, n in zip(BOUNDS, under, strict=True)]
            samples += [(metric, labels, time, value) for metric, value in values.items()]
    return sorted(samples, key=lambda sample: sample[2])


def batch_of(samples):
    pending, slots = Pending(), {}
    for metric, labels, time, value in samples:
        if (key := (metric, *labels.items())) not in slots:
            slots[key] = series_slot(metric, labels, pending)
        pending.add(slots[key], time, float(value))
    return pending.take()[0]


def part_of(batch, which):
    return Batch(batch.series, batch.which[which], batch.times[which], batch.values[which])


def timed(metric, values, interval=INTERVAL, first=0, **labels):
    return [(metric, labels, (START + step * interval) * SECOND, value) for step, value in enumerate(values, first)]


def scrape_of(moment):
    return int(moment.timestamp() - START) // INTERVAL
