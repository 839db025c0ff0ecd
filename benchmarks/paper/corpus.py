"""Series with one known breakout or none. The paper's own data are not public."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.library_series import correlated
from edm.inputs import Floats

NAB = Path(__file__).parents[3] / "shared/data/nab"
GENERATED_LENGTH, NAB_LENGTH = 500, 900
NAB_DAY = 288
SPIKE_SHARE = 0.02


class Labelled(NamedTuple):
    values: Floats
    change: tuple[int, int] | None
    """The first and the last row at which the breakout may be placed."""
    period: int | None = None


def generated() -> Iterator[Labelled]:
    """Normal, heavy-tailed, skewed and mildly correlated noise; two series in three have a step of 1.5σ to 4σ."""
    random, count = np.random.default_rng(0), GENERATED_LENGTH
    for number in range(60):
        values = [
            random.normal(size=count),
            random.standard_t(3, count),
            random.lognormal(0, 0.7, count),
            correlated(random, count, 0.3),
        ][number % 4]
        yield _with_step(random, values, random.uniform(1.5, 4), None) if number % 3 else Labelled(values, None)


def nab() -> Iterator[Labelled]:
    """Windows on the model-labelled changes, and quiet windows both as they are and with a step added."""
    if not NAB.exists():
        return
    random = np.random.default_rng(0)
    for name, labels in json.loads((NAB / "labels.json").read_text()).items():
        if name.startswith("_"):
            continue
        values = np.loadtxt(NAB / f"{name}.csv", delimiter=",", skiprows=1, usecols=1)
        changes = labels.get("changes", [])
        spans = changes + labels.get("unclear", [])
        for first, last in changes:
            start = max([first - 2 * NAB_LENGTH // 3, 0] + [end + 1 for _, end in spans if end < first])
            stop = min([first + NAB_LENGTH // 3] + [begin for begin, _ in spans if begin > last])
            if first - start >= 60:  # Twice `min_size`, or no method could place it.
                yield Labelled(values[start:stop], (first - start, last - start), NAB_DAY)
        starts = range(0, len(values) - NAB_LENGTH, NAB_LENGTH) if labels.get("inject") else ()
        clear = [start for start in starts if all(end < start or begin >= start + NAB_LENGTH for begin, end in spans)]
        for start in clear[:3]:
            window = values[start : start + NAB_LENGTH]
            yield Labelled(window, None, NAB_DAY)
            yield _with_step(random, window, np.subtract(*np.percentile(window, [90, 10])), NAB_DAY)


def with_spikes(corpus: list[Labelled]) -> list[Labelled]:
    """Add spikes of 5 to 50 times each series' range between its 10th and 90th percentiles."""
    random, spiked = np.random.default_rng(1), []
    for series in corpus:
        heights = random.uniform(5, 50, len(series.values)) * np.subtract(*np.percentile(series.values, [90, 10]))
        spiked.append(series._replace(values=series.values + heights * (random.random(len(heights)) < SPIKE_SHARE)))
    return spiked


def _with_step(random: np.random.Generator, values: Floats, size: float, period: int | None) -> Labelled:
    at = int(random.integers(len(values) // 5, 4 * len(values) // 5))
    return Labelled(values + random.choice([-size, size]) * (np.arange(len(values)) >= at), (at, at), period)
