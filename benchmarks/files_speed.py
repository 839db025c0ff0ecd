"""`replay` and `detect` of a large file, beside an earlier release that is installed elsewhere.

python -m benchmarks.files_speed OLD/bin/breakoutd [--series 500] [--rows 5000000] [--cpu]

Exits with 1 if a target is missed.
"""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

START, STEP = 1_704_067_200, 60
TARGETS = {"replay": (2.0, 0.5), "detect": (4.0, None)}
"""How many times as fast, and in what share of the memory."""


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    output: bytes


def write(path: Path, series: int, rows: int) -> None:
    """Time by time, as a store exports it. One series in five has a step, and one in five a daily cycle."""
    random, length = np.random.default_rng(0), rows // series
    at, number = np.arange(length)[:, None], np.arange(series)
    steps = 10 * (number % 5 == 0) * (at >= random.integers(length // 4, 3 * length // 4, series))
    cycles = 10 * (number % 5 == 1) * np.sin(2 * np.pi * at * STEP / 86_400)
    with path.open("w") as file:
        file.write("metric,timestamp,value\n")
        for row, levels in enumerate(random.uniform(50, 500, series) + steps + cycles):
            values = enumerate(random.normal(levels, 2).tolist())
            file.writelines(f"metric_{name},{START + STEP * row},{value:.4f}\n" for name, value in values)


def run(command: list[str], cores: set[int] | None = None) -> Run:
    """Memory is the most that the command and its own processes held together."""
    with tempfile.TemporaryFile() as output:
        before, began, most = os.times(), time.perf_counter(), 0
        pin = (lambda: os.sched_setaffinity(0, cores)) if cores else None
        process = psutil.Popen(command, stdout=output, stderr=subprocess.DEVNULL, preexec_fn=pin)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                most = max(most, sum(each.memory_info().rss for each in [process, *process.children()]))
            time.sleep(0.02)
        seconds, after = time.perf_counter() - began, os.times()
        if process.returncode:
            sys.exit(f"{' '.join(command)} failed with status {process.returncode}")
        output.seek(0)
        cpu = after.children_user + after.children_system - before.children_user - before.children_system
        return Run(seconds, cpu, most / 1e6, output.read())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("old", help="the earlier release's breakoutd command")
    parser.add_argument("--series", type=int, default=500)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--only", choices=TARGETS)
    parser.add_argument("--cpu", action="store_true", help="compare CPU time, which gives no credit for more cores")
    options = parser.parse_args()
    new, missed = str(Path(sys.executable).with_name("breakoutd")), False
    print(f"{options.rows:,} rows in {options.series:,} series, in {'CPU' if options.cpu else 'wall'} time.\n")
    print("| command | old | new | times as fast | share of the memory |\n| --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        write(small, 5, 5000)
        write(large, options.series, options.rows)
        for name in [options.only] if options.only else TARGETS:
            for command in (options.old, new):
                run([command, name, str(small)])  # Compiles the kernels.
            runs = [run([command, name, "--json", str(large)]) for command in (options.old, new)]
            seconds = [each.cpu_seconds if options.cpu else each.seconds for each in runs]
            speed, memory = seconds[0] / seconds[1], runs[1].megabytes / runs[0].megabytes
            fast, lean = TARGETS[name]
            missed |= speed < fast or memory > (lean or memory)
            cells = [f"{took:.1f} s, {each.megabytes:,.0f} MB" for took, each in zip(seconds, runs, strict=True)]
            cells += [f"{speed:.1f} (target {fast:g})", f"{memory:.2f}" + (f" (target {lean})" if lean else "")]
            print(f"| `{name}` | {' | '.join(cells)} |", flush=True)
            if name == "detect" and hasattr(os, "sched_setaffinity"):
                alone = run([new, name, "--json", str(large)], {min(os.sched_getaffinity(0))})
                missed |= (differs := alone.output != runs[1].output)
                print(f"\nOn one core, `detect` gives {'ANOTHER' if differs else 'the same'} answer.")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
