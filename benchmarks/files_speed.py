"""`replay` and `detect` of a large file, beside the first release, which is taken from this repository's history.

python -m benchmarks.files_speed [--rows 5000000] [--series 500] [--only replay|detect|first]

Run it on an idle machine. Exits with 1 if a target is missed.
"""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from tests.stored import releases

START, STEP = 1_704_067_200, 60
NEW = [sys.executable, "-m", "breakoutd"]
TIMES_AS_FAST = {"replay": 2, "detect": 4, "first": 2}
SHARE_OF_MEMORY = {"replay": 0.5}
MOST_GROWTH = 11
"""Of the time, for ten times the rows or the series."""


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    output: bytes


def write(path: Path, series: int, rows: int) -> Path:
    """Time by time, as a store exports it. One series in five has a step, and one in five a daily cycle."""
    random, length = np.random.default_rng(0), rows // series
    levels, number = random.uniform(50, 500, series), np.arange(series)
    splits = np.where(number % 5 == 0, random.integers(length // 4, 3 * length // 4, series), length)
    with path.open("w") as file:
        file.write("metric,timestamp,value\n")
        for row in range(length):
            moves = 10 * (row >= splits) + 10 * (number % 5 == 1) * np.sin(2 * np.pi * row * STEP / 86_400)
            values = enumerate(random.normal(levels + moves, 2).tolist())
            file.writelines(f"metric_{name},{START + STEP * row},{value:.4f}\n" for name, value in values)
    return path


def run(command: list[str], cores: set[int] | None = None) -> Run:
    """Memory is the most that the command and its own processes held together."""
    together, ended = [0], threading.Event()

    def watch(process: psutil.Process) -> None:
        while not ended.wait(0.25):
            with contextlib.suppress(psutil.Error):
                together.append(sum(each.memory_info().rss for each in [process, *process.children()]))

    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        began, pin = time.perf_counter(), (lambda: os.sched_setaffinity(0, cores)) if cores else None
        process = subprocess.Popen(command, stdout=output, stderr=errors, preexec_fn=pin)
        threading.Thread(target=watch, args=[psutil.Process(process.pid)], daemon=True).start()
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        ended.set()
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            sys.exit(f"{' '.join(command)} failed:\n{errors.read().decode()}")
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Run(seconds, usage.ru_utime + usage.ru_stime, max(peak, *together) / 1e6, output.read())


def measure(name: str, old: list[str], files: dict[str, Path]) -> bool:
    """Prints each run, and then each target. Returns whether all are met."""

    def shown(title: str, command: list[str], file: str, cores: set[int] | None = None) -> Run:
        done = run([*command, name, "--json", str(files[file])], cores)
        figures = f"{done.seconds:6.1f} s {done.cpu_seconds:6.1f} s of CPU {done.megabytes:6,.0f} MB"
        print(f"  {title:<26}{figures} {len(done.output.splitlines()):6,} breakouts", flush=True)
        return done

    print(f"\n{name}")
    for command in (old, NEW):
        run([*command, name, str(files["warm-up"])])
    before, now = shown(releases.FIRST, old, "whole"), shown("this checkout", NEW, "whole")
    speed, memory = before.seconds / now.seconds, now.megabytes / before.megabytes
    by_cpu = f"{before.cpu_seconds / now.cpu_seconds:.2f} by CPU time"
    targets = {f"{speed:.2f} times as fast ({by_cpu}), target {TIMES_AS_FAST[name]}": speed >= TIMES_AS_FAST[name]}
    if share := SHARE_OF_MEMORY.get(name):
        targets[f"{memory:.2f} of the memory, target {share}"] = memory <= share
    for part in ("rows", "series"):
        growth = now.seconds / (tenth := shown(f"a tenth of the {part}", NEW, part)).seconds
        targets[f"ten times the {part} take {growth:.1f} times as long, at most {MOST_GROWTH}"] = growth <= MOST_GROWTH
    if hasattr(os, "sched_setaffinity"):
        alone = shown("the same on one core", NEW, "series", {min(os.sched_getaffinity(0))})
        targets["the same answer on one core"] = alone.output == tenth.output
    for target, met in targets.items():
        print(f"  {'met' if met else 'MISSED':<7}{target}", flush=True)
    return all(targets.values())


def measure_first(old: list[str], file: Path, folder: str) -> bool:
    """With no kernel in the cache."""
    before, now = (
        run(["env", f"NUMBA_CACHE_DIR={tempfile.mkdtemp(dir=folder)}", *command, "replay", str(file)])
        for command in (old, NEW)
    )
    speed, target = before.seconds / now.seconds, TIMES_AS_FAST["first"]
    print(f"\nfirst replay: {now.seconds:.1f} s, {now.cpu_seconds:.1f} s of CPU; it was {before.seconds:.1f} s")
    print(f"  {'met' if speed >= target else 'MISSED':<7}{speed:.2f} times as fast, target {target}", flush=True)
    return speed >= target


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--series", type=int, default=500)
    parser.add_argument("--only", choices=TIMES_AS_FAST)
    options = parser.parse_args()
    rows, series = options.rows, options.series
    if series < 10 or rows < 2000 * series:
        parser.error("it takes 10 series and 2,000 rows for each, so that a tenth of either can still be judged")
    if not (release := releases.unpacked(releases.FIRST)):
        sys.exit(f"Commit {releases.FIRST} is not in this checkout's history.")
    print(f"{rows:,} rows in {series:,} series, on {os.cpu_count()} cores.")
    # The warm-up has series of the same length, so that it compiles all that they need.
    sizes = {"whole": (series, rows), "rows": (series, rows // 10), "series": (series // 10, rows // 10)}
    sizes["warm-up"] = 10, 10 * rows // series
    with tempfile.TemporaryDirectory() as folder:
        files = {name: write(Path(folder, f"{name}.csv"), *size) for name, size in sizes.items()}
        old = [sys.executable, str(release / "launch.py")]
        met = [
            measure_first(old, files["warm-up"], folder) if name == "first" else measure(name, old, files)
            for name in ([options.only] if options.only else TIMES_AS_FAST)
        ]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
