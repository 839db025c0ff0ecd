"""Series for the tests, and breakouts with their times turned back into sample numbers."""

from dataclasses import replace

import numpy as np

from edm.stream.bank import Bank
from edm.stream.policy import SECOND, Policy

MONDAY = 1_740_960_000 * SECOND
MINUTE, HOUR, DAY = 60, 3600, 86_400


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def step(count, at, length=0):
    """0 before `at`, and 1 from `at + length` on."""
    return np.interp(np.arange(count), [at - 1, at + length], [0, 1])


def clock(count, interval=5 * MINUTE):
    return MONDAY + np.round(np.arange(count) * interval * SECOND).astype(np.int64)


def feed(bank, row, times, values):
    outcome = bank.update(np.full(len(times), row), times, values)
    for _, error in outcome.failed:
        raise error
    return [found for _, found in outcome.breakouts]


def latest(found):
    """Each breakout once, in its latest form."""
    return list({(each.timestamp, each.kind): each for each in found}.values())


def watch(values, interval=5 * MINUTE, times=None, **options):
    """The breakouts of one series, and its status at the end."""
    bank = Bank()
    row = bank.add(Policy(**options))
    times = clock(len(values), interval) if times is None else times

    def number(time):
        return None if time is None else int(np.searchsorted(times, time))

    breakouts = [
        replace(
            found,
            timestamp=number(found.timestamp),
            detected_at=number(found.detected_at),
            major_at=number(found.major_at),
            reverts=found.reverts and (number(found.reverts[0]), found.reverts[1]),
        )
        for found in latest(feed(bank, row, times, values))
    ]
    return breakouts, bank.status(row)


def breakouts(values, interval=5 * MINUTE, times=None, **options):
    return watch(values, interval, times, **options)[0]


def places(values, interval=5 * MINUTE, times=None, since=0, **options):
    return [found.timestamp for found in breakouts(values, interval, times, **options) if found.timestamp >= since]
