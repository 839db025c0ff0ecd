"""Two weeks of many series from Prometheus and VictoriaMetrics: `replay --prometheus` beside fetching alone.

Fetching alone asks for the same samples, one request at a time in ranges of the same size, and throws the replies
away unparsed: compressed, as most clients ask for them, and not, as breakoutd does over plain HTTP.
CPU time counts the server's too, and is the figure to trust on a busy machine.
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np
import psutil

from breakoutd.cli.prometheus import read_contents
from breakoutd.settings import Settings
from tests.process import run
from tests.prometheus import servers

MINUTES = 14 * 1440
SAMPLES_A_REQUEST = 500_000
QUERY = '{job="bench"}'
SERVERS = {"prometheus": servers.prometheus, "victoria-metrics": servers.victoria_metrics}


def fleet(count):
    """Half are gauges with a daily cycle and half counters. One in ten triples at some time."""
    random, minute = np.random.default_rng(0), np.arange(MINUTES)
    end = int(time.time()) * 1000
    stored = []
    for number in range(count):
        level = 100 + 40 * np.sin(2 * np.pi * minute / 1440 + number)
        level *= np.where((number % 10 == 0) & (minute > random.integers(3000, MINUTES - 500)), 3, 1)
        if number % 2:
            metric, values = "requests_total", random.poisson(60 * level).cumsum() * 1.0
        else:
            metric, values = "latency_ms", np.round(level * random.lognormal(0, 0.05, MINUTES), 3)
        times = end - random.integers(60_000) - 60_000 * minute[::-1]
        stored.append(servers.Stored(metric, {"job": "bench", "host": f"host-{number}"}, times, values))
    return stored


def fetch(url, count, encoding):
    now, span = int(time.time()), 60 * max(1, min(SAMPLES_A_REQUEST // count, 10_000))
    first = now - 60 * MINUTES
    with httpx.Client(base_url=url, timeout=600, trust_env=False, headers={"Accept-Encoding": encoding}) as client:
        for start in range(first, now, span):
            end = min(start + span, now)
            parameters = {"query": f"{QUERY}[{end - start}s]", "time": end, "nocache": 1}
            client.get("/api/v1/query", params=parameters).raise_for_status()


def replay(url):
    done = run("replay", "--prometheus", url, "--query", QUERY)
    assert done.returncode == 0, done.stderr
    return done.stderr.splitlines()[-1]


def measured(work):
    """Seconds by the clock, and of CPU in this process, the command and the server."""

    def clocks():
        ended = resource.getrusage(resource.RUSAGE_CHILDREN)
        serving = sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())
        return np.array([time.perf_counter(), time.process_time() + ended.ru_utime + ended.ru_stime + serving])

    before = clocks()
    return work(), clocks() - before


def compare(name, url, count):
    fetch(url, count, "identity")  # Fills the server's caches for all that follow.
    cases = {
        "fetching alone, gzip": lambda: fetch(url, count, "gzip"),
        "fetching alone, plain": lambda: fetch(url, count, "identity"),
        "reading": lambda: f"{len(read_contents(Settings(prometheus_url=url, queries=[QUERY])).batch):,} samples",
        "replay (target: 3)": lambda: replay(url),
    }
    print(f"{name:<26}" + "".join(f"{unit:>8}{'/gzip':>7}{'/plain':>7}" for unit in ("wall s", "CPU s")))
    costs = []
    for case, work in cases.items():
        outcome, cost = measured(work)
        costs.append(cost)
        figures = "".join(
            f"{cost[clock]:8.1f}" + "".join(f"{cost[clock] / alone[clock]:7.2f}" for alone in costs[:2]).ljust(14)
            for clock in range(2)
        )
        print(f"  {case:<24}{figures}  {outcome or ''}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--server", choices=SERVERS, action="append", help="by default, both")
    options = parser.parse_args()
    stored = fleet(options.series)
    with tempfile.TemporaryDirectory() as scratch:
        run("replay", servers.as_file(stored[:2], Path(scratch, "warm-up.jsonl")))  # Compiles the kernels.
        for name in options.server or SERVERS:
            with SERVERS[name](Path(scratch), stored) as url:
                compare(name, url, options.series)


if __name__ == "__main__":
    main()
