"""python -m benchmarks.service [throughput] [scale] [latency] [storm] [soak]: prints a Markdown table."""

import argparse
import functools
import tempfile

from benchmarks.service import backlog, live
from breakoutd.runtime.kernels import compile_pipeline
from tests.kafka.broker import ApacheKafka


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["throughput", "scale", "latency", "storm", "soak"])
    parser.add_argument("--soak-minutes", type=float, default=15)
    arguments = parser.parse_args()
    compile_pipeline()
    with tempfile.TemporaryDirectory() as folder:
        broker = ApacheKafka(folder).start()
        top = functools.cache(lambda: backlog.top_pace(broker.address))
        parts = {
            "throughput": lambda: backlog.throughput(*top()),
            "scale": lambda: backlog.scale(broker.address, top()[0]),
            "latency": lambda: live.latency(broker.address, top()[0].rate / 2),
            "storm": lambda: live.storm(broker.address),
            "soak": lambda: live.soak(broker.address, arguments.soak_minutes),
        }
        try:
            print("| work | measured | target | met |\n| --- | --- | --- | --- |")
            for name in arguments.parts:
                for row in parts[name]():
                    verdict = "" if row.met is None else "yes" if row.met else "**no**"
                    print(f"| {row.work} | {row.measured} | {row.target} | {verdict} |", flush=True)
        finally:
            broker.stop()


main()
