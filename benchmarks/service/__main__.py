"""python -m benchmarks.service [throughput] [memory] [scale] [latency] [storm] [soak]: prints a Markdown table."""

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
    parser.add_argument("--samples", type=int, default=500, help="of each series, for throughput; at least 200")
    parser.add_argument("--repeats", type=int, default=3, help="of throughput")
    parser.add_argument("--series", type=int, default=100_000, help="for memory and scale")
    parser.add_argument("--filled", type=int, default=backlog.FULL_WINDOWS, help="samples of each, for memory")
    arguments = parser.parse_args()
    compile_pipeline()
    with tempfile.TemporaryDirectory() as folder:
        broker = ApacheKafka(folder).start()
        top = functools.cache(lambda: backlog.top_pace(broker.address, arguments.samples, arguments.repeats))
        parts = {
            "throughput": lambda: backlog.throughput(*top()),
            "memory": lambda: backlog.memory(broker.address, arguments.series, arguments.filled),
            "scale": lambda: backlog.scale(broker.address, arguments.series, top()[0]),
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
