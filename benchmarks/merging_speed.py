"""What merging and quantiles cost: `python -m benchmarks.merging_speed`.

Pods with a histogram, a counter and a gauge each are sent by remote write to two running services, which take turns.
One has the defaults, and the other has merging and quantiles off. The figure is the ratio of their CPU times, once
both know every series. Exits with 1 if the target is missed.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import cramjam
import numpy as np

from breakoutd.samples import SECOND
from tests.breakoutd.feeds.producers import remote_write
from tests.process import Replica
from tests.waiting import until
from tests.workload import START

BOUNDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, np.inf]
"""The default of Prometheus' Go client."""
PODS_A_SERVICE = 20
SAMPLES_A_REQUEST = 2000
"""Prometheus' default."""
UNCOUNTED_SCRAPES = 18
"""Until counters have had their trial."""
MOST = 1.5


class Fleet:
    def __init__(self, pods: int) -> None:
        self._random = np.random.default_rng(1)
        self._under, self._sums = np.zeros((pods, len(BOUNDS))), np.zeros(pods)
        self._labels = [
            {"job": f"app-{pod // PODS_A_SERVICE}", "namespace": "prod", "pod": f"app-{pod}", "instance": f"{pod}:80"}
            for pod in range(pods)
        ]

    def scrape(self, number: int) -> list[bytes]:
        waits = self._random.lognormal(np.log(0.04), 0.6, (len(self._sums), 50))
        self._under += (waits[:, :, None] <= BOUNDS).sum(axis=1)
        self._sums += waits.sum(axis=1)
        samples = []
        for pod, (labels, under) in enumerate(zip(self._labels, self._under.tolist(), strict=True)):
            time = (START + 15 * number) * SECOND + pod * 15_000 // len(self._sums) * 1000
            samples += [("wait_bucket", labels | {"le": str(le)}, time, n) for le, n in zip(BOUNDS, under, strict=True)]
            others = {
                "wait_sum": self._sums[pod],
                "wait_count": under[-1],
                "hits_total": under[-1],
                "load": waits[pod, 0],
            }
            samples += [(metric, labels, time, float(value)) for metric, value in others.items()]
        pieces = (samples[at : at + SAMPLES_A_REQUEST] for at in range(0, len(samples), SAMPLES_A_REQUEST))
        return [bytes(cramjam.snappy.compress_raw(remote_write(piece))) for piece in pieces]


def cpu_after(service: Replica, requests: list[bytes]) -> float:
    for body in requests:
        service.http.post("/api/v1/write", content=body).raise_for_status()
    until(lambda: service.metric("samples_processed_total") >= service.metric("samples_accepted_total"), "the end", 600)
    return service.metric("process_cpu_seconds_total")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pods", type=int, default=10_000)
    parser.add_argument("--scrapes", type=int, default=12)
    options = parser.parse_args()
    fleet = Fleet(options.pods)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "off.toml").write_text("process_labels = []\nquantiles = []\n")
        services = [Replica(Path(folder, "on")), Replica(Path(folder, "off"), "--config", Path(folder, "off.toml"))]
        try:
            for service in services:
                service.start()
            seconds = []
            for count, first in ((UNCOUNTED_SCRAPES, 0), (options.scrapes, UNCOUNTED_SCRAPES)):
                requests = [body for number in range(first, first + count) for body in fleet.scrape(number)]
                seconds.append([(cpu_after(service, []), cpu_after(service, requests)) for service in services])
        finally:
            for service in services:
                service.kill()
    on, off = (after - before for before, after in seconds[-1])
    print(f"{options.pods:,} pods, {options.scrapes} scrapes: {on:.1f} s of CPU by default, {off:.1f} s with both off")
    print(f"{on / off:.2f} times as much; the target is {MOST}")
    return int(on / off > MOST)


if __name__ == "__main__":
    sys.exit(main())
