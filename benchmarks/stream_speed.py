"""What a sample, a series and a breakout cost the streaming detector: `python -m benchmarks.stream_speed`.

Times are CPU time. The peer and the detector take turns, and the mean of the rounds counts.
It needs about 2 GB of memory.
"""

import time
from collections.abc import Callable

import numpy as np
import psutil
from rich.console import Console
from rich.table import Table

from benchmarks.accuracy.peers import twitter_multi
from edm.stream.bank import Bank, compile_kernels
from edm.stream.policy import DAY, HOUR, SECOND, Policy

START, INTERVAL = 1_704_067_200 * SECOND, 300 * SECOND
PEER_WINDOW, PEER_EVERY = 240, 24
ROUNDS = 8
TICKS_A_ROUND = 72
"""Every series has one review in a round, and at least one fit of its cycle in all the rounds."""
SLICE = 500


class Fleet:
    """Quiet series that all report at every tick, in a scattered order. They share a few hundred histories."""

    def __init__(self, count: int, history: int, cycle: float = 0.0, interval: int = INTERVAL) -> None:
        self.rng, self.tick, self.cycle, self.interval = np.random.default_rng(count), history, cycle, interval
        originals, ticks = Bank(), np.arange(history)
        for _ in range(SLICE):
            rows = np.full(history, originals.add(Policy()))
            originals.update(rows, START + ticks * interval, self._values(ticks, history))
        self.bank, data = Bank(), originals.dump(np.arange(SLICE))
        self.rows = self.rng.permutation(np.concatenate([self.bank.load(data) for _ in range(count // SLICE)]))
        self.run(1)

    def _values(self, tick: int | np.ndarray, count: int) -> np.ndarray:
        return self.rng.normal(50 + self.cycle * np.sin(tick * self.interval * 2 * np.pi / DAY), 1, count)

    def run(self, ticks: int, shift: float = 0.0) -> tuple[float, int]:
        """CPU seconds and breakouts."""
        spent, breakouts = 0.0, 0
        for tick in range(self.tick, self.tick + ticks):
            times, values = (
                np.full(len(self.rows), START + tick * self.interval),
                self._values(tick, len(self.rows)) + shift,
            )
            began = time.process_time()
            breakouts += len(self.bank.update(self.rows, times, values).breakouts)
            spent += time.process_time() - began
        self.tick += ticks
        return spent, breakouts

    def cost(self) -> float:
        return self.run(TICKS_A_ROUND)[0] / TICKS_A_ROUND / len(self.rows)


def peer_cost() -> float:
    windows = np.random.default_rng(1).normal(50, 1, (60, PEER_WINDOW))
    return timed(lambda: [twitter_multi(window, PEER_EVERY, 0.008) for window in windows]) / len(windows) / PEER_EVERY


def timed(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def main() -> None:
    compile_kernels()
    resident = psutil.Process().memory_info().rss
    large = Fleet(100_000, 300)
    memory = (psutil.Process().memory_info().rss - resident) / len(large.rows)
    young = Fleet(10_000, 300)
    fleets = {
        "10,000 series": young,
        "… with three weeks of history": Fleet(10_000, 6200),
        "… and a daily cycle": Fleet(10_000, 6200, cycle=10),
        "… sampled hourly": Fleet(10_000, 600, cycle=10, interval=HOUR),
    }
    rounds = [[peer_cost(), large.cost(), *(fleet.cost() for fleet in fleets.values())] for _ in range(ROUNDS)]
    peer, at_100k, *costs = np.mean(rounds, axis=0) * 1e6

    dumps: list[bytes] = []
    aged, each = fleets["… and a daily cycle"], 1e6 / 10_000
    dumping = timed(lambda: dumps.extend(map(aged.bank.dump, aged.rows.reshape(-1, SLICE))))
    restored = Bank()
    loading = timed(lambda: list(map(restored.load, dumps)))
    table = Table("work", "measured")
    table.add_row(f"breakout-detection, multi on {PEER_WINDOW} every {PEER_EVERY}", f"{peer:.0f} µs a sample")
    for name, cost in zip([*fleets, "100,000 series"], [*costs, at_100k], strict=True):
        table.add_row(name, f"{cost:.2f} µs, 1/{peer / cost:.0f}")
    table.add_row("Resident memory", f"{memory:,.0f} bytes a series")
    table.add_row("Dump", f"{dumping * each:.0f} µs, {sum(map(len, dumps)) / len(aged.rows):,.0f} bytes a series")
    table.add_row("Load", f"{loading * each:.0f} µs a series")
    Console(width=120).print(table)


if __name__ == "__main__":
    main()
