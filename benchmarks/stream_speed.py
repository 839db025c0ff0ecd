"""What a sample, a series and a breakout cost the streaming detector: `python -m benchmarks.stream_speed`.

Times are CPU time. The peer and the detector take turns, and the best round of each counts. Exits with 1 if a target is
missed. It needs about 1.3 GB of memory.
"""

import sys
import time
from collections.abc import Callable

import numpy as np
import psutil
from rich.console import Console
from rich.table import Table

from benchmarks.accuracy.peers import twitter_multi
from edm.stream.bank import Bank, compile_kernels
from edm.stream.policy import SECOND, Policy

START, INTERVAL = 1_704_067_200 * SECOND, 300 * SECOND
PEER_WINDOW, PEER_EVERY = 240, 24
ROUNDS = 3
TICKS_A_ROUND = 72
"""Every series has one review, and one fit of its cycle, in this many samples."""
SLICE = 1000


class Fleet:
    """Quiet series that all report at every tick, in a scattered order."""

    def __init__(self, count: int, history: int, cycle: float = 0.0) -> None:
        self.bank, self.rng, self.tick, self.cycle = Bank(), np.random.default_rng(count), history, cycle
        self.rows = self.rng.permutation([self.bank.add(Policy()) for _ in range(count)]).astype(np.int32)
        ticks = np.arange(history)
        for row in self.rows:
            self.bank.update(np.full(history, row), START + ticks * INTERVAL, self._values(ticks, history))

    def _values(self, tick: int | np.ndarray, count: int) -> np.ndarray:
        return self.rng.normal(50 + self.cycle * np.sin(tick * 2 * np.pi / 288), 1, count)

    def run(self, ticks: int, shift: float = 0.0) -> tuple[float, int]:
        """CPU seconds and breakouts."""
        spent, breakouts = 0.0, 0
        for tick in range(self.tick, self.tick + ticks):
            times, values = np.full(len(self.rows), START + tick * INTERVAL), self._values(tick, len(self.rows)) + shift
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


def main() -> int:
    compile_kernels()
    resident = psutil.Process().memory_info().rss
    large = Fleet(100_000, 300)
    memory = (psutil.Process().memory_info().rss - resident) / len(large.rows)
    young, small, cyclic = Fleet(10_000, 300), Fleet(10_000, 6200), Fleet(2_000, 6200, cycle=10)
    rounds = [[peer_cost(), young.cost(), large.cost(), small.cost(), cyclic.cost()] for _ in range(ROUNDS)]
    peer, at_10k, at_100k, aged, on_cycle = np.min(rounds, axis=0) * 1e6

    dumps: list[bytes] = []
    dumping = timed(lambda: dumps.extend(map(small.bank.dump, small.rows.reshape(-1, SLICE))))
    loading = timed(lambda: list(map(Bank().load, dumps)))
    storm, found = young.run(Policy().min_size + 6, shift=10)
    each = 1e6 / len(small.rows)
    lines = [
        (f"breakout-detection, multi on {PEER_WINDOW} every {PEER_EVERY}", f"{peer:.0f} µs a sample", "", True),
        ("10,000 series", f"{at_10k:.2f} µs, 1/{peer / at_10k:.0f}", "1/100", peer / at_10k >= 100),
        ("10,000 series, three weeks old", f"{aged:.2f} µs, 1/{peer / aged:.0f}", "1/100", peer / aged >= 100),
        ("2,000 with a daily cycle", f"{on_cycle:.2f} µs, 1/{peer / on_cycle:.0f}", "1/100", peer / on_cycle >= 100),
        ("100,000 series", f"{at_100k:.2f} µs, {at_100k / at_10k:.2f} times", "2 times", at_100k <= 2 * at_10k),
        ("Resident memory", f"{memory:,.0f} bytes a series", "10 KB", memory <= 10_240),
        ("10,000 break out together", f"{found:,} found in {storm:.1f} s", "all", found == len(young.rows)),
        ("Dump", f"{dumping * each:.0f} µs, {sum(map(len, dumps)) / len(small.rows):,.0f} bytes a series", "", True),
        ("Load", f"{loading * each:.0f} µs a series", "", True),
    ]
    table = Table("work", "measured", "target", "")
    for *cells, met in lines:
        table.add_row(*cells, "" if met else "MISSED")
    Console(width=120).print(table)
    return 0 if all(met for *_, met in lines) else 1


if __name__ == "__main__":
    sys.exit(main())
