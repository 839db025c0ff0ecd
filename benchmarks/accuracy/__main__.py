"""The streaming detector's accuracy: `python -m benchmarks.accuracy [--peers | --sensitivity]`.

`--peers` needs `uv pip install changepoint-online scipy` and `uv pip install --no-deps apache-otava`: Otava's own
requirements would put in an older NumPy and cloud clients, which its algorithm does not use.
"""

import argparse
import math
import sys
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from rich.console import Console
from rich.progress import track
from rich.table import Table

from benchmarks.accuracy.cases import Case, cases
from benchmarks.accuracy.peers import GRIDS, Detector
from benchmarks.accuracy.scores import Alarm, Score, score
from edm.stream.bank import Bank
from edm.stream.policy import SECOND, Policy

SENSITIVITIES = (0.25, 0.5, 1, 1.5, 2, 4)
PEER_STRIDE = 5
"""The peers are slow, so they and the detector beside them get every fifth series of the first seed."""


def breakoutd(policy: Policy, case: Case) -> list[Alarm]:
    bank, times = Bank(), (case.seconds * SECOND).astype(np.int64)
    outcome = bank.update(np.full(len(times), bank.add(policy)), times, case.values)
    once = {
        (found.timestamp, found.detected_at) for _, found in outcome.breakouts
    }  # One that proves major comes twice.
    return [Alarm(*np.searchsorted(times, pair)) for pair in sorted(once)]


def run(name: str, detector: Detector, series: list[Case]) -> Score:
    return score((case, detector(case)) for case in track(series, name, console=Console(stderr=True), transient=True))


def by_group(series: list[Case]) -> dict[str, Score]:
    results = [(case, breakoutd(Policy(), case)) for case in series]
    groups = dict.fromkeys(case.group for case in series)
    from_the_start = score((replace(case, learning=0), alarms) for case, alarms in results)
    totals = {"total": score(results), "total, with the learning periods": from_the_start}
    return {group: score(r for r in results if r[0].group == group) for group in groups} | totals


def by_sensitivity(series: list[Case]) -> dict[str, Score]:
    policies = {f"sensitivity {level}": Policy(sensitivity=level) for level in SENSITIVITIES}
    return {name: run(name, partial(breakoutd, policy), series) for name, policy in policies.items()}


def beside_peers(series: list[Case]) -> dict[str, Score]:
    warnings.simplefilter("ignore", RuntimeWarning)  # Otava's t-test warns on constant stretches.
    scores = {"breakoutd, defaults": run("breakoutd", partial(breakoutd, Policy()), series)}
    for peer, grid in GRIDS.items():
        tried = {f"{peer}, {name}": run(f"{peer}, {name}", detector, series) for name, detector in grid.items()}
        print("F1:", "; ".join(f"{name} {result.f1:.2f}" for name, result in tried.items()), file=sys.stderr)
        best = max(tried, key=lambda name: tried[name].f1)
        scores[best] = tried[best]
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103, 104, 105])
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--peers", action="store_true", help="compare with three peers, each at the best of a small grid")
    mode.add_argument("--sensitivity", action="store_true", help="a row for each of several sensitivities")
    arguments = parser.parse_args()
    if arguments.peers:
        scores = beside_peers(cases(arguments.seeds[0])[::PEER_STRIDE])
    else:
        series = [case for seed in arguments.seeds for case in cases(seed)]
        scores = by_sensitivity(series) if arguments.sensitivity else by_group(series)

    table = Table("", "F1", "recall", "false alarms per 10,000", "median delay", "location error, p90")
    for name, s in scores.items():
        figures = ((s.f1, 2), (s.recall, 2), (s.false_rate, 2), (s.delay, 0), (s.misplacement, 0))
        table.add_row(name, *("" if math.isnan(figure) else f"{figure:.{digits}f}" for figure, digits in figures))
    Console(width=120).print(table)


if __name__ == "__main__":
    main()
