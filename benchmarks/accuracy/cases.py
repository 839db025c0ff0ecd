"""The generated series: thirteen kinds of noise, five shapes of cycle, and intervals from 15 seconds to an hour."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MINUTE, HOUR, DAY = 60, 3600, 86_400
MONDAY = 1_740_960_000
LENGTH = 2000


@dataclass(frozen=True)
class Case:
    group: str
    name: str
    seconds: Floats
    values: Floats
    changes: tuple[tuple[int, int], ...] = ()
    """The first and last sample of each change."""
    learning: int = 0
    """Alarms placed before this sample are not counted: nothing can know a cycle before it has repeated."""


def autoregressive(rng: Generator, count: int, memory: float) -> Floats:
    return np.convolve(rng.normal(size=count + 200), memory ** np.arange(201), "valid")


def with_bursts(rng: Generator, count: int, every: int, longest: int, height: float) -> Floats:
    values = rng.normal(size=count)
    for start in rng.choice(count, count // every, replace=False):
        values[start : start + rng.integers(1, longest + 1)] += height * rng.lognormal(0, 0.4)
    return values


NOISES: dict[str, Callable[[Generator, int], Floats]] = {
    "gaussian": lambda rng, n: rng.normal(size=n),
    "laplace": lambda rng, n: rng.laplace(size=n),
    "pareto": lambda rng, n: rng.pareto(2.5, n),
    "mildly correlated": lambda rng, n: autoregressive(rng, n, 0.5),
    "strongly correlated": lambda rng, n: autoregressive(rng, n, 0.9),
    "small counts": lambda rng, n: rng.poisson(0.8, n) * 1.0,
    "rounded": lambda rng, n: np.round(rng.normal(0.4, 0.7, n)),
    "held for six samples": lambda rng, n: rng.normal(size=n)[np.arange(n) // 6],
    "spikes": lambda rng, n: with_bursts(rng, n, 80, 4, 100),
    "habitual bursts": lambda rng, n: with_bursts(rng, n, 150, 20, 12),
    "garbage collection": lambda rng, n: np.arange(n) % rng.integers(25, 60) / 10 + rng.normal(0, 0.1, n),
    "mostly zeros": lambda rng, n: rng.exponential(1, n) * (rng.random(n) < 0.08),
    "constant": lambda rng, n: np.zeros(n),
}

CYCLES: dict[str, Callable[[Floats], Floats]] = {
    "smooth": lambda hour: 10 - 10 * np.cos(hour * np.pi / 12),
    "two peaks": lambda hour: 15 * np.exp(-((hour - 10) ** 2) / 6) + 25 * np.exp(-((hour - 18.5) ** 2) / 4),
    "office hours": lambda hour: 20.0 * ((hour >= 8.5) & (hour < 17.25)),
    "idle nights": lambda hour: np.interp(hour, [0, 7, 17, 24], [0, 0, 40, 0]),
    "nightly job": lambda hour: 30.0 * ((hour >= 2) & (hour < 2.45)),
}


def cases(seed: int) -> list[Case]:
    rng = np.random.default_rng(seed)
    return [*_flat(rng), *_trending(rng), *_cyclic(rng), *_clocks(rng)]


def _clock(rng: Generator, count: int) -> Floats:
    """Regular samples, uneven ones, or regular ones with gaps of hours."""
    steps = np.full(count, rng.choice([15.0, MINUTE, 5 * MINUTE, HOUR]))
    style = rng.integers(4)
    if style == 0:
        steps *= rng.uniform(0.3, 1.7, count)
    elif style == 1:
        steps[rng.choice(count, 3)] += rng.uniform(2, 9, 3) * HOUR
    return MONDAY + np.cumsum(steps)


def _rise(count: int, start: int, length: int = 0) -> Floats:
    return np.interp(np.arange(count), [start - 1, start + length], [0, 1])


def _flat(rng: Generator) -> Iterator[Case]:
    for name, noise in NOISES.items():
        sigma = float(np.ptp(np.quantile(noise(rng, 5000), [0.16, 0.84]))) / 2 or 1.0
        plans = [("quiet", 0, 0)] * 3 + [("step", 3, 0), ("step", 5, 0), ("step", 12, 0)]
        for group, size, length in [*plans, ("ramp", 8, 30), ("ramp", 10, 120), ("return", 8, 0)]:
            at, jump = int(rng.integers(400, LENGTH - 600)), size * sigma * rng.choice([-1, 1])
            values = 100 + noise(rng, LENGTH) + jump * _rise(LENGTH, at, length)
            changes = [(at, at + length)] if size else []
            if group == "return":
                back = at + int(rng.integers(60, 400))
                values -= jump * _rise(LENGTH, back)
                changes.append((back, back))
            yield Case(group, name, _clock(rng, LENGTH), values, tuple(changes))
    for drift in (0.03, 0.1, 0.2):
        for size in (0, 0, 10, -10):
            at = int(rng.integers(400, LENGTH - 400))
            values = np.cumsum(rng.normal(0, drift, LENGTH)) + rng.normal(size=LENGTH) + size * _rise(LENGTH, at)
            yield Case("drift", "random walk", _clock(rng, LENGTH), values, ((at, at),) if size else ())
    for name in ("gaussian", "laplace", "mildly correlated", "spikes"):
        for factor in (4, 1 / 4):
            at = int(rng.integers(400, LENGTH - 400))
            values = 100 + NOISES[name](rng, LENGTH) * factor ** _rise(LENGTH, at)
            yield Case("spread", name, _clock(rng, LENGTH), values, ((at, at),))


def _trending(rng: Generator) -> Iterator[Case]:
    for slope in (0.005, 0.03, -0.2, 50):
        for name in ("steady", "levelling off", "with a step"):
            seconds, at = _clock(rng, LENGTH), int(rng.integers(400, LENGTH - 400))
            elapsed = (seconds - seconds[0]) / np.median(np.diff(seconds))
            values = slope * np.minimum(elapsed, elapsed[at] if name == "levelling off" else np.inf)
            values += NOISES["laplace"](rng, LENGTH)
            step = max(8, abs(slope)) * (name == "with a step")
            yield Case("trend", name, seconds, values + step * _rise(LENGTH, at), ((at, at),) if step else ())


def _cyclic(rng: Generator) -> Iterator[Case]:
    for name, shape in CYCLES.items():
        for interval, weekly in ((MINUTE, False), (5 * MINUTE, False), (15 * MINUTE, True), (HOUR, True)):
            for change in ("none", "added", "scaled"):
                learning, days = (15, 26) if weekly else (3, 7 if interval == MINUTE else 10)
                elapsed = np.arange(0, days * DAY, interval) + rng.uniform(0, interval)
                weekend = weekly & (elapsed // DAY % 7 >= 5)
                level = 30 + shape(elapsed % DAY / HOUR) * np.where(weekend, 0.3, 1)
                at = int(rng.uniform(learning + 1, days - 2.5) * DAY / interval)
                if change == "added":
                    level += rng.choice([-6, 6]) * _rise(len(level), at)
                elif change == "scaled":
                    level *= rng.choice([0.5, 2]) ** _rise(len(level), at)
                values = level + with_bursts(rng, len(level), 200, 3, 50) * np.sqrt(level / 30)
                changes = () if change == "none" else ((at, at),)
                group = "weekly" if weekly else "daily"
                yield Case(group, f"{name}, {change}", MONDAY + elapsed, values, changes, learning * DAY // interval)


def _clocks(rng: Generator) -> Iterator[Case]:
    """Daylight saving: from one night on, everything happens an hour earlier or later."""
    for name, shape in CYCLES.items():
        for interval in (5 * MINUTE, HOUR):
            elapsed = np.arange(0, 20 * DAY, interval, dtype=np.float64)
            local = elapsed + rng.choice([-HOUR, HOUR]) * (elapsed >= 12 * DAY + HOUR)
            values = 30 + shape(local % DAY / HOUR) + rng.normal(size=len(local))
            yield Case("clock change", name, MONDAY + elapsed, values, (), 3 * DAY // interval)
