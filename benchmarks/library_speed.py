"""The library's speed beside `breakout-detection`, Twitter's C++ behind a Python call, in one run.

python -m benchmarks.library_speed
"""

import os
import platform
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from breakout import breakout as peer

import edm
from benchmarks.library_series import noise, sine
from edm.inputs import Floats

NAB = Path(__file__).parents[2] / "shared/data/nab/rds_cpu_utilization_cc0c53.csv"
REPEATS = 3
SCANS_IN_A_TEST = 200


def seconds(
    work: Callable[[], object], repeats: int = REPEATS, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The best time of a few runs."""
    times = []
    for _ in range(repeats):
        began = clock()
        work()
        times.append(clock() - began)
    return min(times)


def series(count: int) -> dict[str, Floats]:
    quiet = noise(np.random.default_rng(count), count)
    made = {"3σ step": quiet + 3 * (np.arange(count) >= 0.6 * count), "noise": quiet}
    if NAB.exists() and count <= 4032:
        made["real step (NAB)"] = np.loadtxt(NAB, delimiter=",", skiprows=1, usecols=1)[-count:]
    return made


def compared(work: str, count: int, target: int, permutations: int = 0, **arguments: object) -> Iterator[str]:
    for name, values in series(count).items():
        if permutations and name == "noise":
            continue  # There the test stops early, which would flatter it.
        ours = partial(edm.breakout, values, nperm=permutations, seed=0, **arguments)
        theirs = partial(peer, values.tolist(), **arguments)
        result = ours()  # Also compiles.
        if permutations and result.p_value != 1 / (permutations + 1):
            name += f", p = {result.p_value:.2g}"
        if arguments.get("exact", True) and result.locations != theirs():
            raise SystemExit(f"{work} on {name}: the locations differ")
        mine, peers = seconds(ours), seconds(theirs) * (SCANS_IN_A_TEST if permutations else 1)
        ratio = peers / mine
        verdict = "met" if ratio >= target else "MISSED"
        figures = f"{mine * 1e3:,.2f} | {peers * 1e3:,.0f} | {ratio:,.0f} | {target:,}"
        yield f"| {work}, n = {count:,} | {name} | {figures} | {verdict} |"


def growth(name: str, make: Callable[[int], Floats]) -> str:
    times, peaks = [], []
    for count in (100_000, 1_000_000):
        values = make(count)
        tracemalloc.start()
        found = edm.detect(values)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
        # It runs on one thread, whose processor time other work disturbs less than it does the wall clock.
        times.append(seconds(partial(edm.detect, values), 2, time.thread_time))
    slower, larger = times[1] / times[0], peaks[1] / peaks[0]
    verdict = "met" if slower <= 15 and larger <= 11 else "MISSED"
    figures = f"{times[0]:.2f} → {times[1]:.2f} | {slower:.1f} | {peaks[0]:.0f} → {peaks[1]:.0f} | {larger:.1f}"
    return f"| {name} | {len(found):,} | {figures} | {verdict} |"


def main() -> None:
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}. Best of a few runs.")
    print(f"For a test, the peer's time is {SCANS_IN_A_TEST} times that of one of its scans.\n")
    print("| work | series | edm (ms) | peer (ms) | times as fast | target | |")
    print("| --- | --- | ---: | ---: | ---: | ---: | --- |")
    for rows in (
        compared("One EDM-X scan", 2000, 50, method="amoc"),
        compared("Test, 199 permutations", 2000, 300, 199, method="amoc"),
        compared("Test, 199 permutations", 10_000, 1000, 199, method="amoc"),
        compared("`multi`", 2000, 50, method="multi"),
        compared("EDM tail", 2000, 10, method="amoc", exact=False),
    ):
        for row in rows:
            print(row, flush=True)

    print("\n`edm.detect` from 100,000 to 1,000,000 values. Time may grow 15 times, and memory about 10.\n")
    print("| series | breakouts in the longer | processor seconds | grows | peak MB | grows | |")
    print("| --- | ---: | --- | ---: | --- | ---: | --- |")
    random = np.random.default_rng(0)
    for name, make in {
        "noise": lambda count: noise(random, count),
        "a step every 5,000": lambda count: (
            noise(random, count) + np.repeat(random.choice([-4, 4], count // 5000).cumsum(), 5000)
        ),
        "a step on a daily cycle": lambda count: sine(random, count, 1440, 5) + 3 * (np.arange(count) >= 0.6 * count),
    }.items():
        print(growth(name, make), flush=True)


if __name__ == "__main__":
    main()
