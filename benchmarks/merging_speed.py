"""What merging and quantiles cost: `python -m benchmarks.merging_speed`.

Pods with a histogram, a counter and a gauge each are sent by remote write to two running services, which take turns
at each scrape. One has the defaults, and the other has merging and quantiles off. The figure is the ratio of their CPU
times, once both know every series. Exits with 1 if the target is missed.
"""

import argparse
import struct
import sys
import tempfile
from pathlib import Path

import cramjam
import numpy as np

from tests.breakoutd.feeds.producers import nested, time_series, varint
from tests.process import Replica
from tests.waiting import until
from tests.workload import START

BOUNDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, np.inf]
"""The default of Prometheus' Go client."""
OTHERS = ["wait_sum", "wait_count", "hits_total", "load"]
PODS_A_SERVICE = 20
SAMPLES_A_REQUEST = 2000
"""Prometheus' default."""
UNCOUNTED_SCRAPES = 18
"""Until counters have had their trial."""
MOST = 1.5
DOUBLE = struct.Struct("<d").pack


def labels_of(pod: int) -> dict[str, str]:
    return {"job": f"app-{pod // PODS_A_SERVICE}", "namespace": "prod", "pod": f"app-{pod}", "instance": f"{pod}:80"}


def blank_sample(milliseconds: int) -> bytes:
    """Always as long, with the value in bytes 3 to 10, so that a series' labels need encoding only once."""
    return nested(2, b"\x09" + DOUBLE(0) + b"\x10" + varint(milliseconds))


class Fleet:
    def __init__(self, pods: int) -> None:
        self._random = np.random.default_rng(1)
        self._under, self._sums = np.zeros((pods, len(BOUNDS))), np.zeros(pods)
        names = [("wait_bucket", {"le": str(le)}) for le in BOUNDS] + [(metric, {}) for metric in OTHERS]
        blank = blank_sample(1000 * START)
        self._heads = [
            [time_series(metric, labels_of(pod) | own, blank)[: -len(blank)] for metric, own in names]
            for pod in range(pods)
        ]

    def scrape(self, number: int) -> list[bytes]:
        waits = self._random.lognormal(np.log(0.04), 0.6, (len(self._sums), 50))
        self._under += (waits[:, :, None] <= BOUNDS).sum(axis=1)
        self._sums += waits.sum(axis=1)
        table = np.c_[self._under, self._sums, self._under[:, -1], self._under[:, -1], waits[:, 0]].tolist()
        samples = []
        for pod, (heads, values) in enumerate(zip(self._heads, table, strict=True)):
            blank = blank_sample(1000 * (START + 15 * number) + pod * 15_000 // len(table))
            before, after = blank[:3], blank[11:]
            samples += [head + before + DOUBLE(value) + after for head, value in zip(heads, values, strict=True)]
        pieces = (samples[at : at + SAMPLES_A_REQUEST] for at in range(0, len(samples), SAMPLES_A_REQUEST))
        return [bytes(cramjam.snappy.compress_raw(b"".join(piece))) for piece in pieces]


def cpu_for(service: Replica, requests: list[bytes]) -> float:
    before = service.metric("process_cpu_seconds_total")
    for body in requests:
        service.http.post("/api/v1/write", content=body).raise_for_status()
    until(lambda: service.metric("samples_processed_total") >= service.metric("samples_accepted_total"), "the end", 600)
    return service.metric("process_cpu_seconds_total") - before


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
            scrapes = map(fleet.scrape, range(UNCOUNTED_SCRAPES + options.scrapes))
            seconds = [[cpu_for(service, requests) for service in services] for requests in scrapes]
        finally:
            for service in services:
                service.kill()
    on, off = np.sum(seconds[UNCOUNTED_SCRAPES:], axis=0)
    print(f"{options.pods:,} pods, {options.scrapes} scrapes: {on:.1f} s of CPU by default, {off:.1f} s with both off")
    print(f"{on / off:.2f} times as much; the target is {MOST}")
    return int(on / off > MOST)


if __name__ == "__main__":
    sys.exit(main())
