"""How often `edm.detect` is right on generated series, beside the R package's `multi` at its defaults.

python -m benchmarks.library_accuracy [SERIES_OF_EACH_KIND]
"""

import sys
from collections.abc import Callable

import numpy as np

import edm
from benchmarks.library_series import CHANGING, QUIET, Case
from edm.inputs import Floats

FIRST_SEED = 1000
"""The detector's constants were set on lower seeds."""
DETECTORS: dict[str, Callable[[Floats], list[int]]] = {
    "`edm.detect`": lambda values: [found.index for found in edm.detect(values)],
    "`multi`": lambda values: edm.breakout(values, method="multi").locations,
}


def right(case: Case, detector: Callable[[Floats], list[int]]) -> bool:
    """Every breakout is found within the case's tolerance, and nothing else."""
    return edm.score(detector(case.values), case.breakouts, case.tolerance).f_measure == 1


def main(count: int) -> None:
    print(f"Series answered wholly right, of {count} of each kind.")
    quiet = {kind: lambda random, make=make: Case(make(random), []) for kind, make in QUIET.items()}
    for title, kinds in (("no breakout", quiet), ("with breakouts", CHANGING)):
        print(f"\n| {title} | {' | '.join(DETECTORS)} |\n| --- |{' ---: |' * len(DETECTORS)}")
        totals = np.zeros(len(DETECTORS))
        for number, (kind, make) in enumerate(kinds.items()):
            cases = [make(np.random.default_rng([FIRST_SEED + seed, number])) for seed in range(count)]
            counts = [sum(right(case, detector) for case in cases) for detector in DETECTORS.values()]
            totals += counts
            print(f"| {kind} | {' | '.join(map(str, counts))} |", flush=True)
        print(f"| **all** | {' | '.join(f'**{total / count / len(kinds):.1%}**' for total in totals)} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 30)
