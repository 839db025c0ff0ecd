"""python -m benchmarks.chaos [--faults 200] [--seed 1]. It needs Java and Maven, as the Kafka tests do."""

import argparse
import logging
import shutil
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.chaos.run import run
from tests.kafka.broker import kafka_jars

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--faults", type=int, default=200)
parser.add_argument("--seed", type=int, default=1)
arguments = parser.parse_args()
if not kafka_jars():
    sys.exit("Apache Kafka needs Java 17 and Maven")

logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # The load's own clients complain of each lost broker.
began, folder = time.monotonic(), Path(tempfile.mkdtemp(prefix="breakoutd-chaos-"))
print(f"Logs and samples are in {folder}, which is kept if the run fails.")
problems, counts = run(arguments.faults, arguments.seed, folder, partial(print, flush=True))
print(
    f"{arguments.faults} faults in {time.monotonic() - began:.0f} s;",
    ", ".join(f"{k}: {v:,}" for k, v in counts.items()),
)
if problems:
    sys.exit("\n".join([*problems[:20], f"{len(problems)} differences from replay"]))
print("The topic and every replica have the events of replay.")
shutil.rmtree(folder)
