"""Does once what several test processes would each do at the same time: `python -m tests.prepare kernels|outside`."""

import compileall
import os
import subprocess
import sys

import numpy as np

from tests import needs
from tests.kafka.broker import kafka_jars
from tests.stored import releases


def kernels():
    """In one process, since the two detectors share kernels, and Numba does not lock its cache."""
    import edm
    from breakoutd.runtime.kernels import compile_pipeline

    _byte_compile(needs.ROOT)
    compile_pipeline()
    edm.detect(np.random.default_rng(0).normal(np.repeat([10, 20], 200)))


def outside():
    """Fetch Kafka, and compile the first release. A test that needs either says so if it cannot be had."""
    kafka_jars()
    if folder := releases.unpacked(releases.FIRST):
        _byte_compile(folder)
        environment = os.environ | {"PYTHONPATH": f"{folder}/service{os.pathsep}{folder}/detectors"}
        subprocess.run([sys.executable, "-m", "breakoutd.pipeline.kernels"], env=environment, check=True)


def _byte_compile(root):
    """Under PYTHONDONTWRITEBYTECODE, each of the hundreds of processes that the tests start would do this anew."""
    for package in ("detectors", "service"):
        compileall.compile_dir(root / package, quiet=1)


if __name__ == "__main__":
    {"kernels": kernels, "outside": outside}[sys.argv[1]]()
