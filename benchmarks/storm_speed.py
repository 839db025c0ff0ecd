"""10,000 series break out together, in the detector, beside the first release: `python -m benchmarks.storm_speed`.

The two take turns, and the median of their CPU times counts. Exits with 1 if the target is missed.
"""

import os
import subprocess
import sys
from statistics import median

from tests.needs import ROOT
from tests.stored import releases

TURNS, TIMES_AS_FAST = 3, 3
STORM = """
from benchmarks.stream_speed import Fleet, Policy, compile_kernels
compile_kernels()
seconds, found = Fleet(10_000, 300).run(2 * Policy().min_size, shift=10)
assert found >= 10_000, found
print(seconds)
"""


def storm(checkout: os.PathLike[str]) -> float:
    environment = os.environ | {"PYTHONPATH": f"{checkout}/detectors"}
    return float(subprocess.check_output([sys.executable, "-c", STORM], cwd=ROOT, env=environment))


def main() -> int:
    if not (release := releases.unpacked(releases.FIRST)):
        sys.exit(f"Commit {releases.FIRST} is not in this checkout's history.")
    before, now = map(median, zip(*((storm(release), storm(ROOT)) for _ in range(TURNS)), strict=True))
    print(f"{now:.1f} s; {releases.FIRST} takes {before:.1f}. {before / now:.2f} times as fast, target {TIMES_AS_FAST}")
    return int(before / now < TIMES_AS_FAST)


if __name__ == "__main__":
    sys.exit(main())
