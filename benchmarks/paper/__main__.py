"""Print time to detect, precision, recall and run time for each method, with and without spikes."""

import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import ruptures

import edm
from benchmarks.paper import corpus
from benchmarks.paper.cleaning import rolling_median, without_anomalies
from benchmarks.paper.corpus import Labelled
from edm.inputs import Floats, present

MIN_SIZE = 30
TOLERANCE = 10


class Estimate(NamedTuple):
    index: int | None
    significant: bool


def by_paper(method: str, values: Floats, refined: bool = False) -> Estimate:
    split = edm.find_split(values, method, min_size=MIN_SIZE, threads=1)
    return Estimate(split.index if refined else split.raw_index, split.significant) if split else Estimate(None, False)


def by_pelt(values: Floats) -> Estimate:
    """Changes of mean under the BIC penalty. Of several, the one that explains most, since the paper takes one."""
    kept, rows = present(values)
    pelt = ruptures.KernelCPD("linear", min_size=MIN_SIZE).fit((kept - kept.mean()) / kept.std())
    parts = np.split(kept, pelt.predict(pen=2 * np.log(len(kept)))[:-1])
    gains = [(a.mean() - b.mean()) ** 2 * len(a) * len(b) / (len(a) + len(b)) for a, b in pairwise(parts)]
    if not gains:
        return Estimate(None, False)
    return Estimate(int(rows[sum(map(len, parts[: np.argmax(gains) + 1]))]), True)


def by_detect(values: Floats) -> Estimate:
    largest = max(edm.detect(values, min_size=MIN_SIZE), key=lambda found: abs(found.change), default=None)
    return Estimate(largest.index, True) if largest else Estimate(None, False)


E_DIVISIVE = partial(by_paper, "e-divisive")
METHODS: dict[str, Callable[[Labelled], Estimate]] = {
    "EDM-X": lambda series: by_paper("edm-x", series.values),
    "EDM-X, refined": lambda series: by_paper("edm-x", series.values, refined=True),
    "EDM head": lambda series: by_paper("edm-head", series.values),
    "EDM tail": lambda series: by_paper("edm-tail", series.values),
    "E-Divisive": lambda series: E_DIVISIVE(series.values),
    "E-Divisive, rolling median": lambda series: E_DIVISIVE(rolling_median(series.values)),
    "E-Divisive, S-H-ESD": lambda series: E_DIVISIVE(without_anomalies(series.values, series.period)),
    "PELT": lambda series: by_pelt(series.values),
    "PELT, rolling median": lambda series: by_pelt(rolling_median(series.values)),
    "PELT, S-H-ESD": lambda series: by_pelt(without_anomalies(series.values, series.period)),
    "`edm.detect`": lambda series: by_detect(series.values),
}


def row(name: str, collection: list[Labelled]) -> str:
    METHODS[name](collection[1])  # Compiles.
    began = time.process_time()
    estimates = [METHODS[name](series) for series in collection]
    milliseconds = (time.process_time() - began) / len(collection) * 1e3

    # End to end and far apart, the series are scored as one.
    found, truth, distances = [], [], []
    for number, (series, estimate) in enumerate(zip(collection, estimates, strict=True)):
        if estimate.significant:
            found.append(number * 100_000 + estimate.index)
        if series.change:
            nearest = int(np.clip(estimate.index or 0, *series.change))
            truth.append(number * 100_000 + nearest)
            distances += [] if estimate.index is None else edm.score([estimate.index], [nearest]).ttd
    score = edm.score(found, truth, TOLERANCE)
    ttd = f"{np.median(distances):.0f} | {np.mean(distances):.1f}" if distances else "none | none"
    shares = f"{score.precision:.2f} | {score.recall:.2f} | {score.f_measure:.2f}"
    return f"| {name} | {ttd} | {shares} | {milliseconds:.1f} |"


def main() -> None:
    for source, plain in (("Generated", list(corpus.generated())), ("NAB", list(corpus.nab()))):
        if not plain:
            print("../shared/data/nab is absent, so its tables are left out.")
            continue
        for title, collection in ((source, plain), (f"{source}, spikes added", corpus.with_spikes(plain))):
            changing = sum(series.change is not None for series in collection)
            print(f"### {title}\n\n{changing} series with a breakout and {len(collection) - changing} without.\n")
            print("| method | median TTD | mean TTD | precision | recall | F | ms a series |")
            print(f"| --- |{' ---: |' * 6}")
            for name in METHODS:
                print(row(name, collection), flush=True)
            print()


main()
