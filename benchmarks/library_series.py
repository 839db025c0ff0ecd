"""Generated series with known breakouts, for judging `edm.detect`. Noise has a standard deviation of about 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from edm.inputs import Floats


class Case(NamedTuple):
    values: Floats
    breakouts: list[int]
    tolerance: int = 5


def correlated(random: Generator, count: int, memory: float) -> Floats:
    values = random.normal(size=count)
    for i in range(1, count):
        values[i] = memory * values[i - 1] + np.sqrt(1 - memory**2) * values[i]
    return values


def spiked(random: Generator, values: Floats, share: float = 0.02, longest: int = 1) -> Floats:
    values = values.copy()
    for at in random.integers(0, len(values), int(share * len(values))):
        values[at : at + random.integers(1, longest + 1)] += random.uniform(8, 200)
    return values


def noise(random: Generator, count: int) -> Floats:
    return random.normal(size=count)


def sine(random: Generator, count: int, period: float, height: float) -> Floats:
    return height * np.sin(2 * np.pi * (np.arange(count) / period + random.random())) + noise(random, count)


def working_days(random: Generator, days: int, period: int, weekends: bool = False) -> Floats:
    """Idle nights, a climb until late afternoon and a fall by midnight."""
    day = np.arange(days * period) / period
    shape = np.interp(day % 1 * 24, [0, 7, 17, 24], [0, 0, 30, 0])
    return shape * np.where(weekends & (day % 7 >= 5), 0.3, 1) + noise(random, len(day))


def office_hours(random: Generator, days: int, period: int) -> Floats:
    hour = np.arange(days * period) / period % 1 * 24
    return 10.0 * ((hour >= 9) & (hour < 18)) + noise(random, len(hour))


def sawtooth(random: Generator, teeth: int) -> Floats:
    values = np.concatenate([np.arange(random.integers(60, 140)) * 0.3 for _ in range(teeth)])
    return values + noise(random, len(values))


def gappy(random: Generator, values: Floats) -> Floats:
    values = np.where(random.random(len(values)) < 0.05, np.nan, values)
    values[len(values) // 8 : len(values) // 6] = np.nan
    return values


def stepped(random: Generator, values: Floats, size: float, tolerance: int = 5) -> Case:
    at = int(random.integers(len(values) // 4, 3 * len(values) // 4 + 1))
    return Case(values + random.choice([-size, size]) * (np.arange(len(values)) >= at), [at], tolerance)


def joined(*parts: Floats, tolerance: int = 5) -> Case:
    return Case(np.concatenate(parts).astype(float), np.cumsum([len(part) for part in parts[:-1]]).tolist(), tolerance)


def many_steps(random: Generator, lengths: list[int], sizes: Floats) -> Case:
    return joined(*(level + noise(random, length) for level, length in zip(sizes.cumsum(), lengths, strict=True)))


def ramp(random: Generator, flat: int, length: int, height: float) -> Case:
    shape = np.interp(np.arange(2 * flat + length), [flat, flat + length], [0, height])
    return Case(shape + noise(random, len(shape)), [flat + length // 2], length // 2 + 5)


def scaled_cycle(random: Generator) -> Case:
    at = int(random.integers(1500, 2500))
    return Case((30 + sine(random, 4032, 288, 10)) * np.where(np.arange(4032) >= at, 1.5, 1), [at])


QUIET: dict[str, Callable[[Generator], Floats]] = {
    "noise, 15 values": lambda r: noise(r, 15),
    "noise, 60 values": lambda r: noise(r, 60),
    "noise, 300 values": lambda r: noise(r, 300),
    "noise, 5,000 values": lambda r: noise(r, 5000),
    "Cauchy noise": lambda r: r.standard_cauchy(1000),
    "log-normal noise": lambda r: r.lognormal(0, 1, 1000),
    "10% spikes": lambda r: spiked(r, noise(r, 1000), 0.1),
    "bursts of up to 8": lambda r: spiked(r, noise(r, 2000), 0.01, 8),
    "habitual bursts of up to 25": lambda r: spiked(r, noise(r, 4000), 0.005, 25),
    "autocorrelation 0.6": lambda r: correlated(r, 300, 0.6),
    "autocorrelation 0.9": lambda r: correlated(r, 1000, 0.9),
    "slow wander under noise": lambda r: correlated(r, 2000, 0.99) + noise(r, 2000),
    "random walk": lambda r: noise(r, 1000).cumsum(),
    "counts": lambda r: r.poisson(r.uniform(0.3, 4), 1000).astype(float),
    "mostly zeros": lambda r: r.exponential(50, 2000) * (r.random(2000) < r.uniform(0.02, 0.45)),
    "zeros and ones": lambda r: 1.0 * (r.random(1000) < r.uniform(0.1, 0.5)),
    "each value repeated": lambda r: np.repeat(noise(r, 200), r.integers(3, 11)),
    "change of spread": lambda r: noise(r, 1000) * np.repeat([1, 6, 1], [400, 200, 400]),
    "gentle trend": lambda r: np.linspace(0, r.uniform(1, 4), 500) + noise(r, 500),
    "steep trend": lambda r: np.linspace(0, r.uniform(10, 1000), 1000) + noise(r, 1000),
    "trend of any slope": lambda r: np.arange(600) * 10 ** r.uniform(-2.3, -0.5) + noise(r, 600),
    "short trend": lambda r: np.linspace(0, r.uniform(5, 50), 40) + noise(r, 40),
    "trend with gaps": lambda r: gappy(r, np.linspace(0, 300, 1000) + noise(r, 1000)),
    "exponential growth": lambda r: np.exp(np.linspace(0, 5, 1000)) * (1 + 0.03 * noise(r, 1000)),
    "flat, then a trend": lambda r: np.maximum(np.linspace(-20, 20, 1000), 0) + noise(r, 1000),
    "sine, 1 to 3 repeats": lambda r: sine(r, 1000, r.uniform(333, 1000), r.uniform(2, 30)),
    "sine, many repeats": lambda r: sine(r, 2000, r.uniform(20, 400), r.uniform(1, 30)),
    "working days, hourly": lambda r: working_days(r, 30, 24),
    "working weeks": lambda r: working_days(r, 28, 96, weekends=True),
    "office hours": lambda r: office_hours(r, 7, 288),
    "uneven sawtooth": lambda r: sawtooth(r, 12),
}

CHANGING: dict[str, Callable[[Generator], Case]] = {
    "5σ step in 15 values": lambda r: joined(noise(r, 8), 5 + noise(r, 7), tolerance=1),
    "3σ step in 60 values": lambda r: stepped(r, noise(r, 60), 3),
    "1σ step in 400 values": lambda r: stepped(r, noise(r, 400), 1, 20),
    "0.5σ step in 5,000 values": lambda r: stepped(r, noise(r, 5000), 0.5, 80),
    "step near the end": lambda r: joined(noise(r, 1000), 5 + noise(r, 20)),
    "step in Cauchy noise": lambda r: stepped(r, r.standard_cauchy(600), 3, 10),
    "step among bursts": lambda r: stepped(r, spiked(r, noise(r, 1000), 0.01, 6), 3, 8),
    "step in autocorrelation 0.6": lambda r: stepped(r, correlated(r, 600, 0.6), 2, 15),
    "step in autocorrelation 0.9": lambda r: stepped(r, correlated(r, 1000, 0.9), 4, 10),
    "step in a random walk": lambda r: stepped(r, noise(r, 1000).cumsum(), 25),
    "step in counts": lambda r: joined(r.poisson(2, 300), r.poisson(5, 300), tolerance=10),
    "zeros, then counts": lambda r: joined(r.poisson(0.05, 300), r.poisson(3, 200)),
    "ten times the level and noise": lambda r: joined(r.lognormal(0, 0.3, 500), r.lognormal(2.3, 0.3, 100)),
    "step on a gentle trend": lambda r: stepped(r, np.linspace(0, 8, 1000) + noise(r, 1000), 3),
    "step on a steep trend": lambda r: stepped(r, np.linspace(0, 200, 1000) + noise(r, 1000), 6),
    "step on a slow sine": lambda r: stepped(r, sine(r, 1000, r.uniform(400, 900), 10), 6),
    "step on a cycle": lambda r: stepped(r, sine(r, 2000, r.uniform(20, 300), 10), 3),
    "step on a cycle with gaps": lambda r: stepped(r, gappy(r, sine(r, 2000, 96, 10)), 4),
    "step on working days": lambda r: stepped(r, working_days(r, 30, 24), 8),
    "step on working weeks": lambda r: stepped(r, working_days(r, 35, 48, weekends=True), 8),
    "step on office hours": lambda r: stepped(r, office_hours(r, 10, 144), 5),
    "cycle grows by half": scaled_cycle,
    "30 steps": lambda r: many_steps(r, r.integers(30, 200, 31), r.choice([-1, 1], 31) * r.uniform(3, 8, 31)),
    "20 steps of 2σ": lambda r: many_steps(r, r.integers(60, 200, 21), r.choice([-2.0, 2.0], 21))._replace(
        tolerance=10
    ),
    "staircase": lambda r: many_steps(r, [100] * 8, np.full(8, 4.0)),
    "up and down in turn": lambda r: many_steps(r, [200] * 10, np.tile([5.0, -5.0], 5)),
    "three levels in 30 values": lambda r: many_steps(r, [10] * 3, np.full(3, 5.0)),
    "pulse of 30 in 20,000": lambda r: joined(noise(r, 12000), 4 + noise(r, 30), noise(r, 7970)),
    "short ramp": lambda r: ramp(r, 300, int(r.integers(8, 40)), r.uniform(5, 50)),
    "long ramp": lambda r: ramp(r, 200, int(r.integers(60, 200)), r.uniform(5, 30)),
}
